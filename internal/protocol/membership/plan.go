package membership

import (
	"errors"
	"fmt"
	"slices"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/wire"
)

// Seat is the plan's assignment of one seat.
type Seat struct {
	Miner crypto.PublicKey
	// Epoch is the draw that gave it. The miner's announcement names it.
	Epoch int64
	// Lottery is false if every miner's share was a whole number of seats, and this one was owed.
	Lottery bool
}

// Plan says who is due each seat of each shard.
type Plan struct {
	// Epoch counts the draws since genesis.
	Epoch int64
	Seats [][]Seat
}

// NewPlan returns the plan of genesis from its seats, shard after shard.
func NewPlan(registry Registry, seats []crypto.PublicKey, shards uint32) *Plan {
	_, even := evenShares(registry, len(seats))
	plan := &Plan{}
	for keys := range slices.Chunk(seats, len(seats)/int(shards)) {
		committee := make([]Seat, len(keys))
		for i, key := range keys {
			committee[i] = Seat{Miner: key, Lottery: !even}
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

// check returns an error unless e is that shard's part of that plan, and fills a committee.
func (e *Excerpt) check(shard uint32, plan crypto.Hash, seats int) error {
	if e.planHash() != plan || int(shard) >= len(e.Shards) || e.Shards[shard] != seatsHash(e.Seats) {
		return errors.New("the seats are not those of the plan at the anchor")
	}
	if len(e.Seats) != seats {
		return fmt.Errorf("the plan at the anchor has %d seats for a committee of %d", len(e.Seats), seats)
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
	if len(p.Seats) == 0 || slices.ContainsFunc(p.Seats, func(seats []Seat) bool { return len(seats) == 0 || len(seats) != len(p.Seats[0]) }) {
		in.Fail(errors.New("a plan has at least one shard, and all have the same number of seats"))
	}
	if err := in.End(); err != nil {
		return nil, err
	}
	return p, nil
}
