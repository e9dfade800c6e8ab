// Package mainthread follows every shard by its headers. It verifies and stores them, hands them
// to the node's shard actors, gossips those that the node decides, and fetches those it has missed.
package mainthread

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/base/env"
	"github.com/shardmint/shardmint/mainthread/internal/headergossip"
	"github.com/shardmint/shardmint/mainthread/internal/headerstore"
	"github.com/shardmint/shardmint/mainthread/internal/headersync"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	mailboxLimit       = 4096
	defaultEvidenceAge = 48 * time.Hour
)

var errClosed = errors.New("the main thread has stopped")

// Config describes a main thread. The first four fields are required.
type Config struct {
	Chain *wire.Chain
	// Dir is the folder of the header store.
	Dir    string
	Host   *network.Host
	System *actor.ActorSystem
	// EvidenceAge is how long after a header's time a rival to it counts as a fork (default 48 hours).
	EvidenceAge time.Duration
	// KeepHeaders is how many of each shard's newest headers are kept at least; 0 keeps all. It is
	// for header nodes: a ledger that is catching up needs the old ones.
	KeepHeaders int64
	// Trust makes this a light node: it starts from a trusted header, and skips what it can. Such a
	// node holds no shard.
	Trust *Trust
	// OnFailure is called at most once, on a goroutine of its own, after a failed write or a read
	// that finds damage. The main thread stores nothing more, and the node should stop.
	OnFailure func(error)
	Logger    *slog.Logger
	// Env is set only in the simulation.
	Env *env.Env
}

// Main is a running main thread. Its methods are safe for concurrent use.
type Main struct {
	cfg     Config
	ref     *actors.Ref
	pid     *actor.PID
	store   *headerstore.Store
	relay   *headergossip.Relay
	syncer  *headersync.Syncer
	headers *Headers

	cancel  context.CancelFunc
	tasks   sync.WaitGroup
	stopped chan struct{}
	close   func() error

	// holding is held through a Hold or Leave, which wait for the actor.
	holding sync.Mutex
	held    map[uint32]*shardSupervisor
}

// Start opens the header store and starts following every shard.
func Start(cfg Config) (*Main, error) {
	switch {
	case cfg.Chain == nil || cfg.Dir == "" || cfg.Host == nil || cfg.System == nil:
		return nil, errors.New("the main thread needs a chain, a folder, a host and an actor system")
	case cfg.KeepHeaders < 0 || cfg.EvidenceAge < 0:
		return nil, errors.New("the number of headers to keep or the evidence age is negative; use 0 for the default")
	}
	cfg.EvidenceAge = cmp.Or(cfg.EvidenceAge, defaultEvidenceAge)
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	m := &Main{cfg: cfg, ref: actors.NewRef(cfg.System, mailboxLimit), stopped: make(chan struct{}), held: make(map[uint32]*shardSupervisor)}
	var err error
	if m.store, err = headerstore.Open(cfg.Env.Disk(), cfg.Dir, cfg.Chain, cfg.Logger, m.fail); err != nil {
		return nil, fmt.Errorf("open the header store: %w", err)
	}
	trust, err := newTrustState(cfg, m.store)
	if err != nil {
		return nil, errors.Join(err, m.store.Close())
	}
	m.connect(trust)
	var ctx context.Context
	ctx, m.cancel = context.WithCancel(context.Background())
	t := newThread(m)
	m.pid = m.ref.Spawn(cfg.System.Root, func() actor.Actor { return t })
	m.close = sync.OnceValue(m.stop)
	if err := m.relay.Join(); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	m.tasks.Go(func() { m.syncer.Run(ctx) })
	m.tasks.Go(func() { m.repeatForks(ctx) })
	if trust != nil {
		m.tasks.Go(func() { m.maintainTrust(ctx) })
	}
	return m, nil
}

// connect creates header gossip and sync, and routes the headers that they verify to the actor.
func (m *Main) connect(trust *trustState) {
	m.headers = &Headers{now: m.cfg.Env.Now, store: m.store, first: m.cfg.Chain.InitialHeight, trust: trust, dir: m.cfg.Dir, halted: make(map[uint32]error)}
	offer := func(h *wire.CertifiedHeader) bool { return m.ref.Offer(verifiedHeader{h}) }
	m.relay = headergossip.New(headergossip.Config{
		Chain: m.cfg.Chain, Store: m.store, Host: m.cfg.Host, Deliver: offer, Follows: m.follows,
		Hint: func(shard uint32, height int64, from network.PeerID) { m.syncer.Hint(shard, height, from) },
	})
	syncing := headersync.Config{
		Store: m.store, Host: m.cfg.Host, Logger: m.cfg.Logger, Served: m.relay.Served,
		Env: m.cfg.Env, Follows: m.follows, TrustPeriod: m.cfg.EvidenceAge,
		Conflict: func(h *wire.CertifiedHeader) { offer(h) },
		Deliver: func(ctx context.Context, span []*wire.CertifiedHeader) {
			done := make(chan struct{})
			m.tell(ctx, verifiedSpan{span, done}, done)
		},
	}
	if trust != nil {
		syncing.TrustPeriod = trust.Period
		syncing.DeliverSkip = func(ctx context.Context, skipped headersync.SkipTarget) {
			done := make(chan struct{})
			m.tell(ctx, verifiedSkip{SkipTarget: skipped, done: done}, done)
		}
	}
	m.syncer = headersync.New(syncing)
	m.headers.syncer = m.syncer
}

// tell sends the actor a message, and waits until it has been dealt with or ctx ends.
func (m *Main) tell(ctx context.Context, message any, done <-chan struct{}) {
	m.ref.Tell(message)
	select {
	case <-done:
	case <-ctx.Done():
	}
}

// follows reports whether the node takes a shard's headers at present.
func (m *Main) follows(shard uint32) bool {
	return m.headers.failure.Load() == nil && m.store.Fork(shard) == nil && m.headers.trust.problem(shard) == nil
}

// Ref returns the actor's address. It takes actors.Decided, which may repeat a header or be ahead
// of the tip.
func (m *Main) Ref() *actors.Ref { return m.ref }

// Headers returns the verified headers.
func (m *Main) Headers() *Headers { return m.headers }

// Close leaves every shard, stores the pending headers, and closes the store. Like Leave, it must not be
// called from an actor.
func (m *Main) Close() error { return m.close() }

func (m *Main) stop() error {
	m.leaveAll()
	m.relay.Leave()
	m.cancel()
	m.tasks.Wait()
	m.cfg.System.Root.Poison(m.pid)
	<-m.stopped
	m.ref.Unbind()
	return m.store.Close()
}

// fail stops following all shards. Only the first cause is reported.
func (m *Main) fail(cause error) {
	if !m.headers.failure.CompareAndSwap(nil, &cause) {
		return
	}
	m.cancel()
	m.cfg.Logger.Error("the node can no longer keep headers", "err", cause)
	if m.cfg.OnFailure != nil {
		go m.cfg.OnFailure(cause)
	}
}
