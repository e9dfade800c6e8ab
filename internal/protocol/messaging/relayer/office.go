// Package relayer carries a shard's cross-shard messages. An [Office] stores what the shard sent and
// serves it to other shards, fetches what they sent before any leader needs it, and keeps the
// records by which a message is followed. The rules are package channel's.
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

// ErrWaiting is wrapped by Verify's error for a block that cannot be judged until a header arrives.
var ErrWaiting = channel.ErrWaiting

// recentStates is how many states are kept in memory. Nearly every request is for the newest few.
const recentStates = 8

// Config describes an office. Its functions are called from the office's own goroutines.
type Config struct {
	Params channel.Params
	// DB is the ledger's. All of the office's keys begin with 'x'.
	DB      *store.DB
	Headers actors.Headers
	// Host may be nil on a node that has no peers.
	Host *network.Host
	// StateAt returns the state after a block, or an error if that is not stored.
	StateAt func(height int64) (channel.State, error)
	// Wake says that something deliverable has arrived. It must not block.
	Wake func()
	// Local, if set, returns this node's office of another shard, or nil if it does not hold it.
	Local func(shard uint32) *Office
	// OldestSnapshot, if set, returns the height of the oldest snapshot on offer, or 0 if there is
	// none. Messages that were unacknowledged then are kept for Export.
	OldestSnapshot func() int64
	Logger         *slog.Logger
}

// Office is one shard's post office on one node. Its methods are safe for concurrent use.
type Office struct {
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
	// sweepMark is the block whose acknowledgements the next sweep acts on.
	sweepMark *stateAfter
	sweeping  bool
}

// stateAfter is the state after the block at a height.
type stateAfter struct {
	channel.State
	height int64
}

// Open starts an office. It neither fetches nor serves messages before the first Advance.
func Open(cfg Config) (*Office, error) {
	if err := cfg.Params.Validate(); err != nil {
		return nil, err
	}
	if cfg.DB == nil || cfg.Headers == nil || cfg.StateAt == nil || cfg.Wake == nil {
		return nil, errors.New("a post office needs DB, Headers, StateAt and Wake")
	}
	o := &Office{cfg: cfg, sources: make([]source, cfg.Params.Shards), stopServing: func() {}}
	o.log = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	o.ctx, o.cancel = context.WithCancel(context.Background())
	if cfg.Host != nil && cfg.Params.Shards > 1 {
		o.stopServing = cfg.Host.Serve(o.service(cfg.Params.Shard), func(_ context.Context, _ network.PeerID, request []byte) ([]byte, error) {
			return o.answer(request)
		})
	}
	o.tasks.Go(o.watchTips)
	return o, nil
}

// Close stops serving and fetching, and waits for both. The database stays open.
func (o *Office) Close() {
	o.mu.Lock()
	o.cancel() // Under the lock, so that no task starts from here on.
	o.mu.Unlock()
	o.stopServing()
	o.tasks.Wait()
}

// Advance gives the office the state after a committed block. Call it at the start too.
func (o *Office) Advance(height int64, s channel.State) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.tip == nil {
		o.inboxes = make([]*channel.Inbox, len(o.sources))
		for shard := range o.inboxes {
			o.inboxes[shard] = channel.NewInbox(s, uint32(shard))
		}
	}
	o.tip = &stateAfter{s, height}
	o.recent[uint64(height)%recentStates] = o.tip
	for shard := range o.cfg.Params.Shards {
		o.inboxes[shard].Advance(s)
		o.sources[shard].noteRead(s.Counts(shard).Read)
		o.startFetching(shard)
	}
	o.startSweep()
}

// Pending reports whether messages make a block after s worth sending, but for those of some sources.
func (o *Office) Pending(s channel.State, without ...uint32) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return s.Pending(o.inboxesWithout(s, without))
}

// inboxesWithout returns the inboxes with empty ones for some sources. The caller holds the lock.
func (o *Office) inboxesWithout(s channel.State, sources []uint32) []*channel.Inbox {
	inboxes := slices.Clone(o.inboxes)
	for _, source := range sources {
		inboxes[source] = channel.NewInbox(s, source)
	}
	return inboxes
}

// Gather returns the leading transactions of a block after s, and its proofs, from what has been
// fetched from all sources but some. Their sizes come to at most maxBytes, which should be at least
// Params.MinShareBytes.
func (o *Office) Gather(s channel.State, maxBytes int64, maxTxs int, without ...uint32) (txs []wire.Tx, proofs []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return s.Gather(o.inboxesWithout(s, without), maxBytes, maxTxs)
}

// Verify checks the leading message transactions of a block after s, and its proofs. An error
// that wraps ErrWaiting means "ask again when a header has arrived"; any other, an invalid block.
func (o *Office) Verify(s channel.State, txs []wire.Tx, proofs []byte) error {
	return s.Verify(txs, proofs, o.header)
}

// header returns a verified header, or asks for it and returns nil. A store that fails to read one
// says nothing about whoever named it.
func (o *Office) header(shard uint32, height int64) *wire.BlockHeader {
	h, err := o.cfg.Headers.Header(shard, height)
	switch {
	case err == nil:
		return h.BlockHeader
	case errors.Is(err, actors.ErrNoHeader):
		o.cfg.Headers.Seek(shard, height)
	default:
		o.log.Error("cannot read a header", "source", shard, "source_height", height, "err", err)
	}
	return nil
}
