// Package membership is the part of a shard's ledger state that says who votes: the registry, the
// plan, the handover of seats, and shard 0's checkpoints, evidence and releases. It is pure: a
// block and the application's answer go in, and the next state comes out.
package membership

import (
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Rules are what genesis fixes for one shard.
type Rules struct {
	ChainID       string
	Shard, Shards uint32
	// EpochLength is the number of shard 0's blocks between reshardings, or zero for never.
	EpochLength int64
}

// State is the membership after some block. It is never changed: Apply returns the next.
type State struct {
	// Record changes seldom, so states share it and the ledger stores it apart.
	*Record
	// Anchor is the newest header of shard 0 that another shard has taken in.
	Anchor wire.Pointer

	// Checkpoints are the newest header of each shard that shard 0 has taken in. Its own is zero.
	Checkpoints []wire.Pointer
	// period is when shard 0's open period of the evidence clock began, and now its last block's time.
	period, now time.Time
}

// Record is the slowly changing part of a State.
type Record struct {
	// Last, Current and Next are the committees of the block just applied and of the two after it.
	Last, Current, Next *wire.Committee

	// PlanHash names the plan from which Planned is taken. With one shard there is no plan, and
	// Planned lists the registry.
	PlanHash crypto.Hash
	Planned  []Seat
	// Sitting is the current holder of each seat, who keeps it until the planned miner is ready. With one
	// shard, a miner that is not ready yet has the zero key.
	Sitting []crypto.PublicKey
	// bindings has the founders and all who ever sat in this shard, since a first binding is final.
	bindings map[crypto.PublicKey]crypto.BLSPublicKey

	// Only shard 0 has the rest.

	Registry Registry
	Plan     *Plan
	// frozen is the registry as it stood at the last resharding. The next draws from it, so that
	// nobody can fit the registry to a known seed.
	frozen Registry
	// former is the miners that have left, oldest first.
	former   []formerMiner
	releases []releaseRequest
	offences []offence
	periods  []period
	// expired is, for each shard, the height up to which evidence is too old.
	expired []int64

	hash, registryHash crypto.Hash
}

// Founder is a miner of genesis, whose binding has been verified.
type Founder struct {
	Key    crypto.PublicKey
	BLSKey crypto.BLSPublicKey
	Power  int64
}

// Founders returns the registry of genesis.
func Founders(founders []Founder) Registry {
	registry := make(Registry, len(founders))
	for i, f := range founders {
		registry[i] = Miner{Key: f.Key, Power: f.Power}
	}
	return registry.sorted()
}

// Genesis returns the state before the first block. plan is nil with one shard.
func Genesis(rules Rules, founders []Founder, plan *Plan, committee *wire.Committee, start time.Time) State {
	r := &Record{Last: committee, Current: committee, Next: committee, bindings: map[crypto.PublicKey]crypto.BLSPublicKey{}}
	for _, f := range founders {
		r.bindings[f.Key] = f.BLSKey
	}
	registry := Founders(founders)
	if plan != nil {
		r.PlanHash, r.Planned = plan.Hash(), plan.Seats[rules.Shard]
	} else {
		r.Planned = registry.asSeats()
	}
	for _, seat := range r.Planned {
		r.Sitting = append(r.Sitting, seat.Miner)
	}
	s := State{Record: r, period: start, now: start}
	if rules.Shard == 0 {
		r.Registry, r.frozen, r.Plan, r.expired = registry, registry, plan, make([]int64, rules.Shards)
		s.Checkpoints = make([]wire.Pointer, rules.Shards)
	}
	r.seal()
	return s
}

// Stamp writes into the next header what it commits to of this state.
func (s State) Stamp(h *wire.BlockHeader) {
	h.NextCommittee = s.Next.Hash()
	if len(s.Registry) > 0 {
		h.Registry, h.Plan, h.Checkpoints = s.registryHash, s.PlanHash, crypto.Sum(EncodeCheckpoints(s.Checkpoints))
	}
}

// Change returns the committee that the next block must carry: Next, if that is new.
func (r *Record) Change() *wire.Committee {
	if r.Next.Hash() == r.Current.Hash() {
		return nil
	}
	return r.Next
}

// Serves reports whether a miner is a member, or will be, or was of the last block's committee.
func (r *Record) Serves(miner crypto.Address) bool {
	return isMember(r.Last, miner) || isMember(r.Current, miner) || isMember(r.Next, miner)
}

func isMember(committee *wire.Committee, miner crypto.Address) bool {
	_, member := committee.IndexOf(miner)
	return member
}
