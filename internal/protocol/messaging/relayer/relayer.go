// Package relayer carries a shard's cross-shard messages. A [Relayer] stores what the shard sent and
// serves it to other shards, fetches what they sent before any leader needs it, and keeps the
// records that trace a message from sender to receipt. Package channel has the rules.
package relayer

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// ErrWaiting is wrapped by Verify's error for a block that cannot be verified until a header arrives.
var ErrWaiting = channel.ErrWaiting

// recentStates is how many states are kept in memory. Nearly every request is for the newest few.
const recentStates = 8

// Config describes a relayer. Its functions are called from the relayer's own goroutines.
type Config struct {
	Params channel.Params
	// DB is the ledger's. All of the relayer's keys begin with 'x'.
	DB      *store.DB
	Headers actors.Headers
	// Host may be nil on a node that has no peers.
	Host *network.Host
	// StateAt returns the state after a block, or an error if that is not stored.
	StateAt func(height int64) (channel.State, error)
	// Wake is called when messages are ready for a block. It must not block.
	Wake func()
	// Local, if set, returns this node's relayer of another shard, or nil if it does not hold it.
	Local func(shard uint32) *Relayer
	// OldestSnapshot, if set, returns the height of the oldest snapshot on offer, or 0 if there is
	// none. Messages that were unacknowledged then are kept for Export.
	OldestSnapshot func() int64
	Logger         *slog.Logger
}

// Relayer is one shard's cross-shard relayer on one node. Its methods are safe for concurrent use.
type Relayer struct {
	cfg         Config
	log         *slog.Logger
	ctx         context.Context
	cancel      context.CancelFunc
	tasks       sync.WaitGroup
	stopServing func()
	// pruned is the height below which Prune has nothing left to look at.
	pruned atomic.Int64

	mu sync.Mutex
	// tip is the last committed block. It and inboxes are nil until the first Advance.
	tip    *stateAfter
	recent [recentStates]*stateAfter
	// inboxes and sources are indexed by shard.
	inboxes []*channel.Inbox
	sources []source
	// sweepMark is the state whose acknowledged messages the next sweep deletes.
	sweepMark *stateAfter
	sweeping  bool
}

// stateAfter is the state after the block at a height.
type stateAfter struct {
	channel.State
	height int64
}

// Open starts a relayer. It neither fetches nor serves messages before the first Advance.
func Open(cfg Config) (*Relayer, error) {
	if err := cfg.Params.Validate(); err != nil {
		return nil, err
	}
	if cfg.DB == nil || cfg.Headers == nil || cfg.StateAt == nil || cfg.Wake == nil {
		return nil, errors.New("a relayer needs DB, Headers, StateAt and Wake")
	}
	r := &Relayer{cfg: cfg, sources: make([]source, cfg.Params.Shards), stopServing: func() {}}
	r.log = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	r.ctx, r.cancel = context.WithCancel(context.Background())
	if cfg.Host != nil && cfg.Params.Shards > 1 {
		r.stopServing = cfg.Host.Serve(r.service(cfg.Params.Shard), func(_ context.Context, _ network.PeerID, request []byte) ([]byte, error) {
			return r.answer(request)
		})
	}
	r.tasks.Go(r.watchTips)
	return r, nil
}

// Close stops serving and fetching, and waits for both. The database stays open.
func (r *Relayer) Close() {
	r.mu.Lock()
	r.cancel() // Under the lock, so that no task starts from here on.
	r.mu.Unlock()
	r.stopServing()
	r.tasks.Wait()
}

// Advance gives the relayer the state after a committed block. Call it at the start too.
func (r *Relayer) Advance(height int64, s channel.State) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.tip == nil {
		r.inboxes = make([]*channel.Inbox, len(r.sources))
		for shard := range r.inboxes {
			r.inboxes[shard] = channel.NewInbox(s, uint32(shard))
		}
	}
	r.tip = &stateAfter{s, height}
	r.recent[uint64(height)%recentStates] = r.tip
	for shard := range r.cfg.Params.Shards {
		r.inboxes[shard].Advance(s)
		r.sources[shard].noteRead(s.Counts(shard).Read)
		r.startFetching(shard)
	}
	r.startSweep()
}

// Pending reports whether there are messages that justify proposing a block after s. It ignores the
// sources in without.
func (r *Relayer) Pending(s channel.State, without ...uint32) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return s.Pending(r.inboxesWithout(s, without))
}

// inboxesWithout returns the inboxes with empty ones for some sources. The caller holds the lock.
func (r *Relayer) inboxesWithout(s channel.State, sources []uint32) []*channel.Inbox {
	inboxes := slices.Clone(r.inboxes)
	for _, source := range sources {
		inboxes[source] = channel.NewInbox(s, source)
	}
	return inboxes
}

// Gather returns the leading transactions of a block after s, and its proofs, from what has been
// fetched from the sources not in without. Their sizes come to at most maxBytes, which should be at least
// Params.MinShareBytes.
func (r *Relayer) Gather(s channel.State, maxBytes int64, maxTxs int, without ...uint32) (txs []wire.Tx, proofs []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return s.Gather(r.inboxesWithout(s, without), maxBytes, maxTxs)
}

// Verify checks the leading message transactions of a block after s, and its proofs. An error
// that wraps ErrWaiting means "ask again when a header has arrived"; any other, an invalid block.
func (r *Relayer) Verify(s channel.State, txs []wire.Tx, proofs []byte) error {
	return s.Verify(txs, proofs, r.header)
}

// header returns a verified header, or asks for it and returns nil. A read error is only logged,
// since it is not the fault of the peer or block that cited the header.
func (r *Relayer) header(shard uint32, height int64) *wire.BlockHeader {
	h, err := r.cfg.Headers.Header(shard, height)
	switch {
	case err == nil:
		return h.BlockHeader
	case errors.Is(err, actors.ErrNoHeader):
		r.cfg.Headers.Seek(shard, height)
	default:
		r.log.Error("cannot read a header", "source", shard, "source_height", height, "err", err)
	}
	return nil
}
