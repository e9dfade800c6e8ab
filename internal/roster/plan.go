package roster

import (
	"bytes"
	"errors"
	"math/bits"
	"slices"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/canon"
	"github.com/shardmint/shardmint/internal/seating"
	"github.com/shardmint/shardmint/wire"
)

// Seat is whom the plan gives one seat.
type Seat struct {
	Miner crypto.PublicKey
	// Epoch is the draw that gave it. The miner's announcement names it.
	Epoch int64
	// Lottery marks a seat won by the fraction of a miner's share, and not owed for the whole part.
	Lottery bool
}

// Plan says who is due each seat of each shard.
type Plan struct {
	// Epoch counts the draws since genesis.
	Epoch int64
	Seats [][]Seat
}

// place is a seat's position in a plan.
type place struct{ shard, seat int }

// NewPlan returns the plan of genesis from its seats, shard after shard.
func NewPlan(registry Registry, seats []crypto.PublicKey, shards uint32) *Plan {
	owed, _ := shares(registry, len(seats))
	plan := &Plan{}
	for keys := range slices.Chunk(seats, len(seats)/int(shards)) {
		committee := make([]Seat, len(keys))
		for i, key := range keys {
			committee[i] = Seat{Miner: key, Lottery: owed[key] == 0}
			owed[key] = max(0, owed[key]-1)
		}
		plan.Seats = append(plan.Seats, committee)
	}
	return plan
}

// Shards returns the shards in which a miner is due a seat.
func (p *Plan) Shards(miner crypto.PublicKey) (shards []uint32) {
	for shard, seats := range p.Seats {
		if slices.ContainsFunc(seats, func(s Seat) bool { return s.Miner == miner }) {
			shards = append(shards, uint32(shard))
		}
	}
	return shards
}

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

// orphans returns the seats of miners that have left the registry.
func (p *Plan) orphans(registry Registry) (places []place) {
	for shard, seats := range p.Seats {
		for i, seat := range seats {
			if registry.Power(seat.Miner) == 0 {
				places = append(places, place{shard, i})
			}
		}
	}
	return places
}

// redraw gives some seats anew.
//
// A miner's share of all seats has a whole part and a fraction. Free seats go first to miners that
// hold fewer than their whole part, and the rest are sampled by the fractions. Expected seats are
// then proportional to power however it is split, and equal miners keep one seat each where a
// plain draw would give some two and others none.
func (p *Plan) redraw(places []place, registry Registry, seed crypto.Hash) *Plan {
	next := &Plan{Epoch: p.Epoch + 1, Seats: make([][]Seat, len(p.Seats))}
	for shard, seats := range p.Seats {
		next.Seats[shard] = slices.Clone(seats)
	}
	owed, fractions := shares(registry, len(p.Seats)*len(p.Seats[0]))
	for _, at := range places {
		next.Seats[at.shard][at.seat].Lottery = true // So that it is not counted as held.
	}
	for _, seats := range next.Seats {
		for _, seat := range seats {
			if !seat.Lottery {
				owed[seat.Miner]--
			}
		}
	}
	var short []seating.Miner
	var shortBy int64
	for _, m := range registry {
		if owed[m.Key] > 0 {
			short = append(short, seating.Miner{Key: m.Key, Power: owed[m.Key]})
			shortBy += owed[m.Key]
		}
	}

	var drawn []Seat
	draw := func(miners []seating.Miner, count int, lottery bool) {
		if count == 0 {
			return
		}
		for _, key := range seating.Draw(miners, count, canon.For("redraw").Hash(seed).Bool(lottery).Sum()) {
			drawn = append(drawn, Seat{key, next.Epoch, lottery})
		}
	}
	draw(short, min(len(places), int(shortBy)), false)
	draw(fractions, len(places)-len(drawn), true)
	for i, at := range shuffled(places, seed) {
		next.Seats[at.shard][at.seat] = drawn[i]
	}
	return next
}

// shares splits each miner's share of the seats into its whole part and its fraction.
func shares(registry Registry, seats int) (whole map[crypto.PublicKey]int64, fractions []seating.Miner) {
	const fractionUnit = 1 << 40 // Small enough that the fractions of a full registry add up in 63 bits.
	total := uint64(registry.TotalPower())
	scale := func(n, by uint64) (quotient, remainder uint64) {
		high, low := bits.Mul64(n, by)
		return bits.Div64(high, low, total)
	}
	whole = make(map[crypto.PublicKey]int64, len(registry))
	for _, m := range registry {
		owed, rest := scale(uint64(m.Power), uint64(seats))
		whole[m.Key] = int64(owed)
		if fraction, _ := scale(rest, fractionUnit); fraction > 0 {
			fractions = append(fractions, seating.Miner{Key: m.Key, Power: int64(fraction)})
		}
	}
	return whole, fractions
}

func shuffled(places []place, seed crypto.Hash) []place {
	rank := make(map[place]crypto.Hash, len(places))
	for _, at := range places {
		rank[at] = canon.For("place").Hash(seed).Uint32(uint32(at.shard)).Uint32(uint32(at.seat)).Sum()
	}
	return slices.SortedFunc(slices.Values(places), func(a, b place) int {
		first, second := rank[a], rank[b]
		return bytes.Compare(first[:], second[:])
	})
}

// Hash is what shard 0's header commits to.
func (p *Plan) Hash() crypto.Hash { return p.Excerpt(0).planHash() }

// Excerpt is one shard's part of a plan, with enough of the rest to check it against the hash.
type Excerpt struct {
	Epoch int64
	// Shards holds the hash of each shard's seats.
	Shards []crypto.Hash
	Seats  []Seat
}

// Excerpt returns what a block of that shard takes in.
func (p *Plan) Excerpt(shard uint32) *Excerpt {
	e := &Excerpt{Epoch: p.Epoch, Seats: p.Seats[shard]}
	for _, seats := range p.Seats {
		e.Shards = append(e.Shards, seatsHash(seats))
	}
	return e
}

func (e *Excerpt) planHash() crypto.Hash {
	return canon.AppendList(canon.For("plan root").Int64(e.Epoch), e.Shards, canon.Bytes.Hash).Sum()
}

func (e *Excerpt) check(shard uint32, plan crypto.Hash) error {
	if e.planHash() != plan || int(shard) >= len(e.Shards) || e.Shards[shard] != seatsHash(e.Seats) {
		return errors.New("the seats are not those of the plan at the anchor")
	}
	return nil
}

func seatsHash(seats []Seat) crypto.Hash { return appendSeats(canon.For("seats"), seats).Sum() }

func appendSeats(b canon.Bytes, seats []Seat) canon.Bytes {
	return canon.AppendList(b, seats, func(b canon.Bytes, s Seat) canon.Bytes {
		return b.Fixed(s.Miner[:]).Int64(s.Epoch).Bool(s.Lottery)
	})
}

func readSeats(in *canon.Reader, limit int) []Seat {
	return canon.ReadList(in, limit, func(in *canon.Reader) Seat { return Seat{readKey(in), in.Int64(), in.Bool()} })
}

// Encode returns the whole plan, or nil for a nil one.
func (p *Plan) Encode() []byte {
	if p == nil {
		return nil
	}
	return canon.AppendList(canon.For("plan").Int64(p.Epoch), p.Seats, appendSeats)
}

// DecodePlan is the inverse of Encode.
func DecodePlan(data []byte) (*Plan, error) {
	in := canon.Read("plan", data)
	p := &Plan{Epoch: in.Int64()}
	p.Seats = canon.ReadList(in, wire.MaxShards, func(in *canon.Reader) []Seat { return readSeats(in, wire.MaxMembers) })
	if len(p.Seats) == 0 {
		in.Fail(errors.New("the plan has no shard"))
	}
	return p, in.End()
}
