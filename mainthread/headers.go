package mainthread

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/mainthread/internal/headerstore"
	"github.com/shardmint/shardmint/mainthread/internal/headersync"
	"github.com/shardmint/shardmint/wire"
)

// syncedWithin is how far a node may trail its peers and not be syncing: gossip takes a moment.
const syncedWithin = 5

// Headers reads the verified headers of every shard. All that it has is on disk. Its methods
// are safe for concurrent use, and only those that take a context wait for the network. For a shard
// that the chain lacks they return an error or, where they have none, the zero value.
type Headers struct {
	now     func() time.Time
	store   *headerstore.Store
	syncer  *headersync.Syncer
	trust   *trustState
	first   int64
	dir     string
	failure atomic.Pointer[error]

	mu     sync.Mutex
	halted map[uint32]error
}

var _ actors.Headers = (*Headers)(nil)

func (h *Headers) check(shard uint32) error {
	if shard >= h.store.Shards() {
		return fmt.Errorf("%w: the chain has no shard %d; its shards are 0 to %d", actors.ErrNoHeader, shard, h.store.Shards()-1)
	}
	return nil
}

// Tip returns the newest header of a shard, or its origin before the first block.
func (h *Headers) Tip(shard uint32) wire.Tip {
	if h.check(shard) != nil {
		return wire.Tip{}
	}
	return h.store.Tip(shard)
}

// Earliest returns the lowest height that is stored, or the first height if none is yet.
func (h *Headers) Earliest(shard uint32) int64 {
	if h.check(shard) != nil {
		return 0
	}
	return h.store.Earliest(shard)
}

// Header returns a header. Below the tip its certificate is the one that its child commits to,
// and so the same on every node.
func (h *Headers) Header(shard uint32, height int64) (*wire.CertifiedHeader, error) {
	if err := h.check(shard); err != nil {
		return nil, err
	}
	return h.store.Header(shard, height)
}

// HeightOf returns the height of the header with a hash.
func (h *Headers) HeightOf(shard uint32, hash crypto.Hash) (int64, error) {
	if err := h.check(shard); err != nil {
		return 0, err
	}
	return h.store.HeightOf(shard, hash)
}

// Committee returns the committee that votes at a height, up to the one after the tip.
func (h *Headers) Committee(shard uint32, height int64) (*wire.Committee, error) {
	if err := h.check(shard); err != nil {
		return nil, err
	}
	return h.store.Committee(shard, height)
}

// Changed returns a channel that is closed when the shard's tip next moves, or when it forks.
// Call it before Tip and Problem.
func (h *Headers) Changed(shard uint32) <-chan struct{} {
	if h.check(shard) != nil {
		return nil
	}
	return h.store.Changed(shard)
}

// Seek passes on an unverified hint that a shard has reached a height, so that peers are asked.
func (h *Headers) Seek(shard uint32, height int64) {
	if h.check(shard) == nil {
		h.syncer.Hint(shard, height, "")
	}
}

// Progress returns the height of a shard's tip and the height that it is catching up to, which is never
// lower. The target is only what peers claim: display it, but base no decision on it.
func (h *Headers) Progress(shard uint32) (tip, target int64) {
	if h.check(shard) != nil {
		return 0, 0
	}
	tip = h.store.Tip(shard).Height
	if h.store.Fork(shard) != nil {
		return tip, tip
	}
	return tip, max(tip, h.syncer.Target(shard))
}

// Syncing reports whether Progress has more than a few headers to go.
func (h *Headers) Syncing(shard uint32) bool {
	tip, target := h.Progress(shard)
	return target-tip > syncedWithin
}

// Problem returns why a shard has stopped on this node, or nil: a *ForkError, the failure of the
// store, the cause for which the shard's actor was halted or, on a light node, why it has no header
// to trust: ErrStarting, a *WrongHashError or an *ExpiredError.
func (h *Headers) Problem(shard uint32) error {
	if err := h.check(shard); err != nil {
		return err
	}
	if fork := h.store.Fork(shard); fork != nil {
		return &ForkError{Stored: fork[0], Rival: fork[1], dir: h.dir}
	}
	if failure := h.failure.Load(); failure != nil {
		return *failure
	}
	if err := h.trust.problem(shard); err != nil {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.halted[shard]
}

func (h *Headers) setHalted(shard uint32, cause error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.halted[shard] = cause
}
