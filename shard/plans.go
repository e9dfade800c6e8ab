package shard

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/membership/membersync"
	"github.com/shardmint/shardmint/ledger"
	"github.com/shardmint/shardmint/wire"
)

const refetchAfter = 200 * time.Millisecond

// Seating is the registry and the plan that a header of shard 0 commits to.
type Seating struct {
	// Height is that of the header. Before the first block it is the one below.
	Height   int64
	Registry membership.Registry
	// Plan is nil on a chain of one shard.
	Plan *membership.Plan
}

// plans keeps the newest plan and registry that the node has checked against shard 0's headers.
type plans struct {
	set     *Set
	fetcher *membersync.Fetcher

	mu                     sync.Mutex
	plan                   *membership.Plan
	registry               membership.Registry
	planHash, registryHash crypto.Hash
	// shards is where the plan seats this node's miner. It counts once current is set, which is
	// when the plan has been found to be that of shard 0's tip.
	shards  []uint32
	current bool
}

func newPlans(set *Set) *plans {
	p := &plans{set: set, fetcher: membersync.NewFetcher(set.cfg.Host)}
	registry, plan := ledger.GenesisMembership(set.cfg.Genesis)
	p.registry, p.registryHash = registry, crypto.Sum(registry.Encode())
	if plan != nil {
		p.adopt(plan)
	}
	p.current = plan == nil || set.cfg.Signer == nil || set.cfg.Headers.Tip(0).Certificate == nil
	return p
}

func (p *plans) adopt(plan *membership.Plan) {
	hash := plan.Hash()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.plan, p.planHash, p.current = plan, hash, true
	if signer := p.set.cfg.Signer; signer != nil {
		p.shards = plan.Shards(signer.PublicKey())
	}
}

// due returns the shards in which the miner is due a seat, if that is known.
func (p *plans) due() (shards []uint32, known bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.current {
		return nil, false
	}
	return p.shards, true
}

func (p *plans) withHash(hash crypto.Hash) *membership.Plan {
	p.mu.Lock()
	defer p.mu.Unlock()
	if hash != p.planHash {
		return nil
	}
	return p.plan
}

// follow fetches each new plan as shard 0's header names it.
func (p *plans) follow(ctx context.Context) {
	cfg := p.set.cfg
	for warned := time.Now(); ; {
		changed := cfg.Headers.Changed(0)
		var retry <-chan time.Time
		if h, err := p.tip(); h != nil || err != nil {
			if err == nil {
				_, err = p.planOf(ctx, h)
			}
			if err == nil {
				warned = time.Now()
			} else if changed, retry = nil, time.After(refetchAfter); time.Since(warned) > 30*time.Second {
				warned = time.Now()
				cfg.Logger.Warn("cannot fetch the plan of seats; the miner keeps those that it has", "err", err)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-retry:
		}
	}
}

// tip returns shard 0's newest header, or nil before the first.
func (p *plans) tip() (*wire.BlockHeader, error) {
	tip := p.set.cfg.Headers.Tip(0)
	if tip.Certificate == nil {
		return nil, nil
	}
	h, err := p.set.cfg.Headers.Header(0, tip.Height)
	if err != nil {
		return nil, err
	}
	return h.BlockHeader, nil
}

// local returns the membership that a header commits to, if this node holds shard 0 and has come so far.
func (p *plans) local(h *wire.BlockHeader) (membership.State, bool) {
	s, held := p.set.Get(0)
	if !held {
		return membership.State{}, false
	}
	state, err := s.MembershipAfter(h.Height - 1)
	if err != nil {
		return membership.State{}, false
	}
	var own wire.BlockHeader
	state.Stamp(&own)
	// The state may come from a snapshot of a hostile committee, whose plan is not the one that it names.
	named := h.Plan.IsZero() && p.set.cfg.Chain.Shards() == 1 || state.Plan != nil && state.Plan.Hash() == h.Plan
	return state, named && own.Registry == h.Registry
}

func (p *plans) planOf(ctx context.Context, h *wire.BlockHeader) (plan *membership.Plan, err error) {
	p.mu.Lock()
	plan, known := p.plan, p.planHash == h.Plan
	p.current = p.current || known
	p.mu.Unlock()
	if known {
		return plan, nil
	}
	if state, ok := p.local(h); ok {
		plan = state.Plan
	} else if plan, err = p.fetcher.Plan(ctx, h); err != nil {
		return nil, err
	}
	p.adopt(plan)
	p.set.requestReconcile()
	return plan, nil
}

func (p *plans) registryOf(ctx context.Context, h *wire.BlockHeader) (registry membership.Registry, err error) {
	p.mu.Lock()
	registry, known := p.registry, p.registryHash == h.Registry
	p.mu.Unlock()
	if known {
		return registry, nil
	}
	if state, ok := p.local(h); ok {
		registry = state.Registry
	} else if registry, err = p.fetcher.Registry(ctx, h); err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.registry, p.registryHash = registry, h.Registry
	return registry, nil
}

// Seating returns the registry and the plan at shard 0's newest header, fetching them if need be.
func (set *Set) Seating(ctx context.Context) (Seating, error) {
	h, err := set.plans.tip()
	if err != nil {
		return Seating{}, err
	}
	if h == nil {
		registry, plan := ledger.GenesisMembership(set.cfg.Genesis)
		return Seating{set.cfg.Chain.InitialHeight - 1, registry, plan}, nil
	}
	registry, registryErr := set.plans.registryOf(ctx, h)
	plan, planErr := set.plans.planOf(ctx, h)
	return Seating{h.Height, registry, plan}, errors.Join(registryErr, planErr)
}
