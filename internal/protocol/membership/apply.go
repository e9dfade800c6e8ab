package membership

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Applicable returns an error for evidence and an intake that Misbehavior and Apply cannot take.
// Verify refuses those too, but a certificate does not prove that anyone has called it.
func (s State) Applicable(rules Rules, evidence []*wire.Evidence, in Intake) error {
	switch {
	case len(evidence) != len(in.Occasions):
		return errUndated
	case slices.ContainsFunc(evidence, func(e *wire.Evidence) bool { return e.First.Shard >= rules.Shards }):
		return errors.New("its evidence names a shard that does not exist")
	case slices.ContainsFunc(in.Checkpoints, func(c Checkpoint) bool { return int(c.Shard) >= len(s.Checkpoints) }):
		return errors.New("it has a checkpoint that the shard does not keep")
	case in.Plan != nil && rules.Shard == 0:
		return errors.New("shard 0 takes in no plan")
	case in.Plan != nil && len(in.Plan.Seats) != len(s.Sitting):
		return fmt.Errorf("its plan has %d seats for a committee of %d", len(in.Plan.Seats), len(s.Sitting))
	}
	r := s.Under(in.Plan)
	for _, a := range in.Announcements {
		if err := r.Due(rules, a); err != nil {
			return err
		}
		r = r.seat(rules, a)
	}
	return nil
}

// Apply returns the state after a certified block that is Applicable, and the application's answer
// to it. An error halts the shard.
func (s State) Apply(rules Rules, block *wire.MsgBlock, in Intake, answer *abci.ResponseFinalizeBlock, evidenceAge time.Duration) (State, error) {
	before := s.Record
	s.Anchor, s.Record = block.Header.Anchor, s.Under(in.Plan)
	for _, a := range in.Announcements {
		s.Record = s.seat(rules, a)
	}
	if rules.Shard == 0 {
		s = s.recordOffences(block.Evidence).advanceClock(&block.Header, in.Checkpoints, evidenceAge)
		var err error
		if s.Record, err = s.applyUpdates(rules, &block.Header, answer.ValidatorUpdates); err != nil {
			return State{}, fmt.Errorf("the application's validator updates are invalid: %w", err)
		}
		s.Record = s.release(in.Released, block.Header.Height).awaitReleases(before.Registry, block.Header.Height, answer)
	}
	if s.Record == before && before.Last.Hash() == before.Next.Hash() && before.Change() == nil {
		return s, nil
	}
	r := *s.Record
	next, err := r.committee(rules)
	if err != nil {
		return State{}, err
	}
	r.Last, r.Current, r.Next = r.Current, r.Next, next
	r.seal()
	s.Record = &r
	return s, nil
}

// Under returns the record with a new plan applied, if there is one. The result is only for checking
// announcements; its Hash is not updated.
func (r *Record) Under(excerpt *Excerpt) *Record {
	if excerpt == nil {
		return r
	}
	next := *r
	next.PlanHash, next.Planned = excerpt.planHash(), excerpt.Seats
	return &next
}

// seat hands a seat to the miner that has announced itself for it.
func (r *Record) seat(rules Rules, a Announcement) *Record {
	next := *r
	index := int(a.Seat)
	if rules.Shards == 1 {
		index, _ = r.Registry.find(a.Miner)
	}
	next.Sitting = slices.Clone(r.Sitting)
	next.Sitting[index] = a.Miner
	if _, bound := r.bindings[a.Miner]; !bound {
		next.bindings = maps.Clone(r.bindings)
		next.bindings[a.Miner] = a.Binding.Key
	}
	return &next
}

// committee returns the committee of the current seat holders. With several shards a member's weight is its
// number of seats.
func (r *Record) committee(rules Rules) (*wire.Committee, error) {
	var ready Registry
	if rules.Shards == 1 {
		for i, m := range r.Registry {
			// An application can register the zero key, which also marks a miner that is not ready.
			if _, bound := r.bindings[m.Key]; bound && r.Sitting[i] == m.Key {
				ready = append(ready, m)
			}
		}
		if len(ready) == 0 {
			// The whole set was replaced at once. The old one goes on until a new miner is ready.
			return r.Next, nil
		}
	} else {
		seats := map[crypto.PublicKey]int64{}
		for _, key := range r.Sitting {
			seats[key]++
		}
		for key, count := range seats {
			ready = append(ready, Miner{Key: key, Power: count})
		}
	}
	var members []wire.Member
	for _, m := range ready.strongest(wire.MaxMembers) {
		members = append(members, wire.Member{Key: m.Key, BLSKey: r.bindings[m.Key], Weight: m.Power})
	}
	committee, err := wire.NewCommittee(members)
	if err == nil && committee.Hash() == r.Next.Hash() {
		return r.Next, nil // It has its keys checked already.
	}
	return committee, err
}

// applyUpdates applies the validator updates of shard 0's application, and redraws what is due.
func (r *Record) applyUpdates(rules Rules, h *wire.BlockHeader, updates []abci.ValidatorUpdate) (*Record, error) {
	reshards := r.Plan != nil && rules.EpochLength > 0 && h.Height%rules.EpochLength == 0
	if len(updates) == 0 && !reshards {
		return r, nil
	}
	next := *r
	var err error
	if next.Registry, err = r.Registry.Update(updates, h.Height); err != nil {
		return nil, err
	}
	next.former = r.formerAfter(next.Registry)

	if r.Plan == nil {
		next.Planned, next.Sitting = next.Registry.asSeats(), make([]crypto.PublicKey, len(next.Registry))
		for i, m := range next.Registry {
			if was, found := r.Registry.find(m.Key); found {
				next.Sitting[i] = r.Sitting[was]
			}
		}
		return &next, nil
	}

	if rules.EpochLength == 0 {
		next.frozen = r.Registry
	}
	candidates := next.frozen
	if reshards {
		next.Plan = r.Plan.redraw(r.Plan.rotation(h.Height/rules.EpochLength), candidates, h.Seed())
		next.frozen = next.Registry
	}
	next.Plan = next.Plan.refill(candidates, next.Registry, h.Seed())
	return next.Under(next.Plan.Excerpt(0)), nil
}

func (r Registry) asSeats() []Seat {
	seats := make([]Seat, len(r))
	for i, m := range r {
		seats[i] = Seat{Miner: m.Key, Epoch: m.Since}
	}
	return seats
}
