package mainthread

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/membership/membersync"
	"github.com/shardmint/shardmint/mainthread/internal/headerstore"
	"github.com/shardmint/shardmint/wire"
)

// A shard whose tip is younger than caughtUpWithin counts as caught up.
const caughtUpWithin = 5 * time.Second

const freshHeader = `take a recent height and hash of shard 0 from a node that you trust ("shardmint status --json", or /shards on its RPC) ` +
	"and start with those as --trust-height and --trust-hash"

// Trust is where a light node starts.
type Trust struct {
	// Root is a header of shard 0 that the operator trusts. The zero value resumes from the root of an
	// earlier run.
	Root wire.Pointer
	// Period is how long after a header's time the committee that it names is trusted. It must not exceed
	// the evidence age, and is two thirds of that by default.
	Period time.Duration

	// checkpoints fetches the checkpoints that a header of shard 0 commits to. Tests replace it.
	checkpoints func(context.Context, *wire.BlockHeader) ([]wire.Pointer, error)
}

// ErrStarting is wrapped by the problem of a shard whose trusted header has not been fetched yet.
var ErrStarting = errors.New("the light node has no trusted header yet")

// WrongHashError says that the header at a trusted height is not the trusted one.
type WrongHashError struct {
	Shard   uint32
	Trusted wire.Pointer
	Found   crypto.Hash
	// dir is set if Found was verified under an earlier root, and empty if peers only claim it.
	dir string
}

func (e *WrongHashError) Error() string {
	text := fmt.Sprintf("wrong trust hash: height %d of shard %d is trusted to be %s, but ", e.Trusted.Height, e.Shard, e.Trusted.Hash)
	if e.dir != "" {
		return text + fmt.Sprintf("this node has followed a chain on which it is %s; check the hash, and if it is right, move %s aside", e.Found, e.dir)
	}
	return text + fmt.Sprintf("peers have %s; check the height, the hash and the peers with a source that you trust", e.Found)
}

// ExpiredError says that the newest trusted header of a shard is older than the trust period. Its
// committee may have withdrawn its stake, and could sign anything at no cost.
type ExpiredError struct {
	Shard  uint32
	Height int64
	Time   time.Time
	Period time.Duration
}

func (e *ExpiredError) Error() string {
	text := fmt.Sprintf("trust has expired: the newest trusted header of shard %d, at height %d, dates from %s, more than the trust period of %s ago; ",
		e.Shard, e.Height, e.Time.UTC().Format(time.RFC3339), e.Period)
	if e.Shard != 0 {
		text += "the shard is followed again once shard 0 has a newer checkpoint of it; if shard 0 has expired too, "
	}
	return text + freshHeader
}

// trustState tracks which shards of a light node have a trusted header. It is nil on any other node.
type trustState struct {
	now func() time.Time
	Trust
	store *headerstore.Store
	// untrusted holds the reason for each shard whose headers are not yet verified from Root.
	untrusted []atomic.Pointer[trustProblem]
}

// trustProblem is why a shard is not followed.
type trustProblem struct {
	err error
	// final is whether waiting for more peers is unlikely to change that.
	final bool
}

func newTrustState(cfg Config, store *headerstore.Store) (*trustState, error) {
	if cfg.Trust == nil {
		return nil, nil
	}
	t := &trustState{now: cfg.Env.Now, Trust: *cfg.Trust, store: store, untrusted: make([]atomic.Pointer[trustProblem], store.Shards())}
	t.Period = cmp.Or(t.Period, cfg.EvidenceAge/3*2)
	if t.checkpoints == nil {
		t.checkpoints = membersync.NewFetcher(cfg.Host).Checkpoints
	}
	for shard := range store.Shards() {
		root, err := store.Root(shard)
		if err != nil {
			return nil, err
		}
		if shard == 0 {
			t.Root = cmp.Or(t.Root, root)
		}
		if root != t.Root {
			t.untrusted[shard].Store(&trustProblem{err: fmt.Errorf("shard %d: %w", shard, ErrStarting)})
		}
	}
	switch {
	case t.Root == wire.Pointer{}:
		return nil, errors.New("a light node needs a trusted header to start from; " + freshHeader)
	case t.Root.Hash == crypto.Hash{}:
		return nil, errors.New("the trusted height needs its hash; " + freshHeader)
	case t.Root.Height < cfg.Chain.InitialHeight:
		return nil, fmt.Errorf("the trusted height is %d and the chain begins at %d; %s", t.Root.Height, cfg.Chain.InitialHeight, freshHeader)
	case t.Period < 0 || t.Period > cfg.EvidenceAge:
		return nil, fmt.Errorf("the trust period is %s; use a positive one of at most the chain's evidence age, %s, after which signing a false header costs nothing",
			t.Period, cfg.EvidenceAge)
	}
	return t, nil
}

// problem returns why no header may be built on a shard's tip, or nil.
func (t *trustState) problem(shard uint32) error {
	if t == nil {
		return nil
	}
	if s := t.untrusted[shard].Load(); s != nil {
		return s.err
	}
	tip := t.store.Tip(shard)
	return t.checkAge(shard, tip.Height, tip.Time)
}

func (t *trustState) checkAge(shard uint32, height int64, made time.Time) error {
	if t.now().Sub(made) > t.Period {
		return &ExpiredError{shard, height, made, t.Period}
	}
	return nil
}

// Await waits until a shard is followed and has caught up with the node's peers. It returns early on a
// Problem that waiting will not fix, such as a fork, or a trusted header that is wrong or expired.
func (h *Headers) Await(ctx context.Context, shard uint32) error {
	if err := h.check(shard); err != nil {
		return err
	}
	ticker := time.NewTicker(trustRetryPause / 4)
	defer ticker.Stop()
	for {
		problem := h.Problem(shard)
		switch {
		case problem != nil && !h.mayRecover(shard):
			// It may have recovered between the two checks.
			if problem = h.Problem(shard); problem != nil {
				return problem
			}
			continue
		case problem != nil:
		case !h.syncer.Informed():
			problem = errors.New("no peer has answered; check the peers' addresses, and that they have the same genesis")
		case !h.caughtUp(shard):
			tip, target := h.Progress(shard)
			problem = fmt.Errorf("shard %d is at height %d of %d", shard, tip, target)
		default:
			return nil
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", ctx.Err(), problem)
		}
	}
}

// caughtUp reports whether a shard has caught up. A tip with a recent time counts whatever peers claim, so
// that a peer that lies about its height cannot delay the node.
func (h *Headers) caughtUp(shard uint32) bool {
	_, target := h.Progress(shard)
	tip := h.Tip(shard)
	return tip.Height >= target || tip.Certificate != nil && h.now().Sub(tip.Time).Abs() < caughtUpWithin
}

// mayRecover reports whether a shard's problem is one that a light node is still working on.
func (h *Headers) mayRecover(shard uint32) bool {
	if h.trust == nil || h.failure.Load() != nil || h.store.Fork(shard) != nil {
		return false
	}
	if shard != 0 && h.Problem(0) != nil && !h.mayRecover(0) {
		return false
	}
	if s := h.trust.untrusted[shard].Load(); s != nil {
		return !s.final
	}
	return shard != 0 // It has just expired, and the checkpoints have yet to be asked for.
}
