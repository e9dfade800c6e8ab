package roster

import (
	"bytes"
	"maps"
	"math/bits"
	"slices"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/canon"
	"github.com/shardmint/shardmint/internal/seating"
)

const (
	// wholeSeat is one seat as a lottery's weight: small enough that all seats add up in 63 bits.
	wholeSeat = 1 << 40
	// refillPasses bounds the work of a block in which most of the registry has left.
	refillPasses = 8
)

// place is a seat's position in a plan.
type place struct{ shard, seat int }

// rotation returns the seats that the nth resharding redraws: in each committee those that have
// waited longest, and few enough that the rest make a quorum.
func (p *Plan) rotation(n int64) (places []place) {
	for shard, seats := range p.Seats {
		size := int64(len(seats))
		turn := max(1, (size-1)/3)
		for i := range turn {
			places = append(places, place{shard, int((n%size*turn + i) % size)})
		}
	}
	return places
}

// refill redraws the seats of miners that have left the registry, among the candidates.
//
// A leader knows its block's seed. If every departure changed the draw, it could try which of its
// own small miners to remove until it won. So a candidate that has left stays in the draw, and is
// struck out only if it holds or wins a seat.
func (p *Plan) refill(candidates, registry Registry, seed crypto.Hash) *Plan {
	left := func(m Miner) bool { return registry.Power(m.Key) == 0 }
	for pass := uint32(0); ; pass++ {
		var places []place
		holders := map[crypto.PublicKey]bool{}
		for shard, seats := range p.Seats {
			for i, seat := range seats {
				if registry.Power(seat.Miner) == 0 {
					places, holders[seat.Miner] = append(places, place{shard, i}), true
				}
			}
		}
		if len(places) == 0 {
			return p
		}
		candidates = slices.DeleteFunc(slices.Clone(candidates), func(m Miner) bool {
			return holders[m.Key] || pass == refillPasses && left(m)
		})
		if len(candidates) == 0 {
			candidates = registry
		}
		p = p.redraw(places, candidates, canon.For("refill").Hash(seed).Uint32(pass).Sum())
	}
}

// redraw gives some seats anew.
//
// A miner's share of all seats has a whole part and a fraction. A seat that it held for the whole
// part comes back to it, in any of the freed places, so equal miners keep one seat each where a
// plain draw would give some two and others none. The other seats are sampled by what is left of
// each share. A miner whose whole part has grown has to win the difference like anybody else: were
// it served first, it would get its share a second time on top of the lottery seats that it holds.
func (p *Plan) redraw(places []place, registry Registry, seed crypto.Hash) *Plan {
	next := &Plan{Epoch: p.Epoch + 1, Seats: make([][]Seat, len(p.Seats))}
	freed := make(map[place]bool, len(places))
	for _, at := range places {
		freed[at] = true
	}
	owed, fractions := shares(registry, len(p.Seats)*len(p.Seats[0]))
	for shard, seats := range p.Seats {
		next.Seats[shard] = slices.Clone(seats)
		for i, seat := range seats {
			if !seat.Lottery && !freed[place{shard, i}] {
				owed[seat.Miner]--
			}
		}
	}
	var drawn []Seat
	give := func(miner crypto.PublicKey) {
		drawn = append(drawn, Seat{Miner: miner, Epoch: next.Epoch, Lottery: owed[miner] <= 0})
		owed[miner]--
	}
	for _, at := range places {
		if seat := p.Seats[at.shard][at.seat]; !seat.Lottery && owed[seat.Miner] > 0 {
			give(seat.Miner)
		}
	}
	if rest := len(places) - len(drawn); rest > 0 {
		// The weights add up to the seats that nobody holds for a whole part, so there are some.
		var lottery []seating.Miner
		for _, m := range registry {
			if weight := max(0, owed[m.Key])*wholeSeat + fractions[m.Key]; weight > 0 {
				lottery = append(lottery, seating.Miner{Key: m.Key, Power: weight})
			}
		}
		for _, miner := range seating.Draw(lottery, rest, canon.For("redraw").Hash(seed).Sum()) {
			give(miner)
		}
	}
	for i, at := range shuffled(places, seed) {
		next.Seats[at.shard][at.seat] = drawn[i]
	}
	return next
}

// shares splits each miner's share of the seats into its whole part and its fraction of wholeSeat.
func shares(registry Registry, seats int) (whole, fractions map[crypto.PublicKey]int64) {
	total := uint64(registry.TotalPower())
	scale := func(n, by uint64) (quotient, remainder uint64) {
		high, low := bits.Mul64(n, by)
		return bits.Div64(high, low, total)
	}
	whole, fractions = make(map[crypto.PublicKey]int64, len(registry)), make(map[crypto.PublicKey]int64, len(registry))
	for _, m := range registry {
		owed, rest := scale(uint64(m.Power), uint64(seats))
		fraction, _ := scale(rest, wholeSeat)
		whole[m.Key], fractions[m.Key] = int64(owed), int64(fraction)
	}
	return whole, fractions
}

func shuffled(places []place, seed crypto.Hash) []place {
	rank := make(map[place]crypto.Hash, len(places))
	for _, at := range places {
		rank[at] = canon.For("place").Hash(seed).Uint32(uint32(at.shard)).Uint32(uint32(at.seat)).Sum()
	}
	return slices.SortedFunc(maps.Keys(rank), func(a, b place) int {
		first, second := rank[a], rank[b]
		return bytes.Compare(first[:], second[:])
	})
}
