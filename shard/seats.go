package shard

import (
	"errors"
	"fmt"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/ledger"
	"github.com/shardmint/shardmint/wire"
)

// errUnplanned is wrapped by the error for a seat that no plan has given.
var errUnplanned = errors.New("no plan gives the miner that seat")

// seatCheck is the check that a plan gave this node's miner its seat in one committee.
type seatCheck struct {
	committee crypto.Hash
	done      atomic.Bool
	// refusal is why the seat is not taken. It is set before done.
	refusal error
}

// seatConfirmed reports whether the miner should join a shard whose headers seat it, though the current
// plan does not. It must join if it has lost its data and its successor is not ready. But a hostile
// committee can name anyone, to make all miners fetch and run what it likes. So the seat is first traced to
// a plan, in the background, and the answer is false until then.
func (set *Set) seatConfirmed(index uint32) bool {
	tip := set.cfg.Headers.Tip(index)
	check := set.seatChecks[index]
	if check != nil && !check.done.Load() {
		return false
	}
	if check != nil && check.committee == tip.Next.Hash() && !errors.Is(check.refusal, membership.ErrWaiting) {
		return check.refusal == nil
	}
	check = &seatCheck{committee: tip.Next.Hash()}
	set.seatChecks[index] = check
	set.tasks.Go(func() {
		defer check.done.Store(true)
		switch err := traceSeat(set.cfg.Headers, set.cfg.Chain, tip, set.cfg.Signer.PublicKey(), set.planAt); {
		case errors.Is(err, errUnplanned):
			set.cfg.Logger.Warn("not joining a shard whose header names this miner; its committee is faulty", "shard", index, "err", err)
			check.refusal = err
		case errors.Is(err, membership.ErrWaiting):
			check.refusal = err
		default:
			// A plan that nobody serves any more proves nothing, and the shard may need the vote.
		}
	})
	return false
}

// planAt returns the plan that a header of shard 0 commits to, or for nil that of genesis.
func (set *Set) planAt(h *wire.BlockHeader) (*membership.Plan, error) {
	_, first := ledger.GenesisMembership(set.cfg.Genesis)
	if h == nil || h.Plan == first.Hash() {
		return first, nil
	}
	if plan := set.plans.withHash(h.Plan); plan != nil {
		return plan, nil
	}
	if state, ok := set.plans.local(h); ok {
		return state.Plan, nil
	}
	return set.plans.fetcher.Plan(set.ctx, h)
}

// traceSeat finds a height at which a miner that is no founder entered a shard's committee, and
// checks the plan at the anchor of the block that must then have taken its announcement.
func traceSeat(headers actors.Headers, chain *wire.Chain, tip wire.Tip, miner crypto.PublicKey,
	planAt func(*wire.BlockHeader) (*membership.Plan, error),
) (err error) {
	sits := func(height int64) bool {
		committee, unread := headers.Committee(tip.Shard, height)
		if unread != nil {
			err = unread
			return false
		}
		_, member := committee.IndexOf(miner.Address())
		return member
	}
	first, last := chain.InitialHeight, tip.Height+1
	if !sits(last) {
		last--
	}
	// Bisection ends at a height where it sits and did not before, however often it has come and gone.
	entered := first + 1 + int64(sort.Search(int(last-first-1), func(i int) bool { return sits(first + 1 + int64(i)) }))
	if err != nil {
		return err
	}
	// An announcement takes effect two heights on.
	if entered-2 < first {
		return fmt.Errorf("%w: it begins at height %d, before any block could have given it", errUnplanned, entered)
	}
	announcing, err := headers.Header(tip.Shard, entered-2)
	if err != nil {
		return err
	}
	var anchored *wire.BlockHeader
	if anchor := announcing.Anchor; anchor.Height >= first {
		if anchor.Height > headers.Tip(0).Height {
			return membership.ErrWaiting
		}
		h, err := headers.Header(0, anchor.Height)
		if err != nil {
			return err
		}
		anchored = h.BlockHeader
	}
	plan, err := planAt(anchored)
	if err == nil && !slices.Contains(plan.Shards(miner), tip.Shard) {
		err = fmt.Errorf("%w: it begins at height %d, under the plan at height %d of shard 0", errUnplanned, entered, announcing.Anchor.Height)
	}
	return err
}
