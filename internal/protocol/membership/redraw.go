package membership

import (
	"math/bits"
	"slices"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/protocol/membership/seating"
)

// refillPasses bounds the work of a block in which most of the registry has left.
const refillPasses = 8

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

// redraw reassigns some seats.
//
// The draw is by power alone, and blind to who sits where: then each seat is a miner's with the
// chance of its share, however stake is split and however it has moved. There is one exception.
// If every share is a whole number of seats, the draw is among the miners that are short of theirs,
// so that equal miners have one seat each and not some two and others none.
func (p *Plan) redraw(places []place, registry Registry, seed crypto.Hash) *Plan {
	next := &Plan{Epoch: p.Epoch + 1, Seats: make([][]Seat, len(p.Seats))}
	for shard, seats := range p.Seats {
		next.Seats[shard] = slices.Clone(seats)
	}
	owed, even := evenShares(registry, len(p.Seats)*len(p.Seats[0]))
	if even {
		for _, seat := range slices.Concat(p.Seats...) {
			owed[seat.Miner]--
		}
		for _, at := range places {
			owed[p.Seats[at.shard][at.seat].Miner]++
		}
	}
	var miners []seating.Miner
	for _, m := range registry {
		if even {
			m.Power = owed[m.Key]
		}
		if m.Power > 0 {
			miners = append(miners, seating.Miner{Key: m.Key, Power: m.Power})
		}
	}
	for i, miner := range seating.Draw(miners, len(places), canon.For("redraw").Hash(seed).Sum()) {
		next.Seats[places[i].shard][places[i].seat] = Seat{Miner: miner, Epoch: next.Epoch, Lottery: !even}
	}
	return next
}

// evenShares returns each miner's share of the seats, if all of them are whole numbers.
func evenShares(registry Registry, seats int) (shares map[crypto.PublicKey]int64, even bool) {
	shares = map[crypto.PublicKey]int64{}
	total := uint64(registry.TotalPower())
	for _, m := range registry {
		high, low := bits.Mul64(uint64(m.Power), uint64(seats))
		share, rest := bits.Div64(high, low, total)
		if rest != 0 {
			return nil, false
		}
		shares[m.Key] = int64(share)
	}
	return shares, true
}
