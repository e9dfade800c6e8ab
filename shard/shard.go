// Package shard runs the shards that a node holds. A [Shard] is one of them: an actor with a
// consensus actor and a ledger actor under it. A [Set] joins and leaves them as the node's seats
// come and go.
package shard

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/ledger"
	"github.com/shardmint/shardmint/wire"
)

const (
	// mailboxLimit bounds the messages from the network that may wait for each of a shard's actors.
	mailboxLimit = 8192
	consensusDir = "consensus"
)

var errOpenApp = errors.New("open the application")

// Shard is a shard that the node holds. Its methods are safe for concurrent use, also once the
// node has left it.
type Shard struct {
	*ledger.Ledger
	index     uint32
	consensus *consensus.Consensus

	self, consensusRef, ledgerRef *actors.Ref
	// halted is why the actors have stopped for good, and leaving whether they are about to be stopped.
	halted  atomic.Pointer[error]
	leaving atomic.Bool
	close   func() error
}

// open starts a shard from what its folder holds, which may be nothing.
func (set *Set) open(index uint32) (_ *Shard, err error) {
	cfg, dir := set.cfg, set.folders.of(index)
	s := &Shard{
		index: index, self: actors.NewRef(cfg.System, mailboxLimit),
		consensusRef: actors.NewRef(cfg.System, mailboxLimit), ledgerRef: actors.NewRef(cfg.System, mailboxLimit),
	}
	var closers []func() error
	s.close = sync.OnceValue(func() (err error) {
		for i := len(closers) - 1; i >= 0; i-- {
			err = errors.Join(err, closers[i]())
		}
		return err
	})
	defer func() {
		if err != nil {
			err = errors.Join(err, s.close())
		}
	}()

	app, err := cfg.OpenApp(index, AppDir(dir))
	if err != nil {
		return nil, fmt.Errorf("shard %d: %w: %w", index, errOpenApp, err)
	}
	closers = append(closers, app.Close)
	ledgerConfig := ledger.Config{
		Genesis: cfg.Genesis, Chain: cfg.Chain, Shard: index, Dir: dir, App: app, Host: cfg.Host, Headers: cfg.Headers,
		Self: s.ledgerRef, Consensus: s.consensusRef, Main: cfg.Main.Ref(),
		Mempool: cfg.Settings.Mempool, Index: cfg.Settings.TxIndex.Indexer == "kv", History: cfg.Signer == nil,
		Plan: set.plans.withHash, Evidence: set.evidence.Pending, Sibling: set.ledgerOf, Logger: cfg.Logger, Env: cfg.Env,
	}
	if cfg.Signer != nil {
		ledgerConfig.Miner = cfg.Signer
	}
	if s.Ledger, err = ledger.Open(ledgerConfig); err != nil {
		return nil, err
	}
	closers = append(closers, s.Close)
	pace := cfg.Settings.Consensus
	s.consensus, err = consensus.Open(consensus.Config{
		Chain: cfg.Chain, Shard: index, Signer: cfg.Signer, Dir: filepath.Join(dir, consensusDir), Host: cfg.Host, Headers: cfg.Headers,
		Mempool: s.Ledger, Self: s.consensusRef, Ledger: s.ledgerRef, Main: cfg.Main.Ref(),
		Timing:        consensus.Timing{BlockInterval: pace.BlockInterval, IdleInterval: pace.IdleInterval, RoundTimeout: pace.RoundTimeout},
		MaxBlockBytes: s.MaxBlockBytes(), OnEvidence: set.evidence.Found, Logger: cfg.Logger, Env: cfg.Env,
	})
	if err != nil {
		return nil, err
	}
	closers = append(closers, s.consensus.Close)

	logger := cfg.Logger.With("shard", index)
	supervision := actors.Supervise(logger, func(cause error) {
		if s.halted.CompareAndSwap(nil, &cause) {
			logger.Error("the shard has halted on this node", "err", cause)
			set.requestReconcile()
		}
	})
	produce := func() actor.Actor { return &shardActor{s, actors.LogPanics(logger)} }
	if err := cfg.Main.Hold(index, s.self, produce, supervision); err != nil {
		return nil, err
	}
	closers = append(closers, func() error {
		s.Interrupt()
		cfg.Main.Release(index)
		s.consensusRef.Unbind()
		s.ledgerRef.Unbind()
		return nil
	})
	return s, nil
}

// shardActor is the parent of a shard's consensus and ledger, and hands them the headers.
type shardActor struct {
	// shared is also in use on other goroutines. The actor only reads its addresses and spawns from it.
	shared    *Shard
	logPanics actor.PropsOption
}

// Receive implements actor.Actor.
func (a *shardActor) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		// The ledger comes first, because consensus begins by asking it where the shard stands.
		a.shared.ledgerRef.Spawn(ctx, a.shared.Actor, a.logPanics)
		a.shared.consensusRef.Spawn(ctx, a.shared.consensus.Actor, a.logPanics)
	case *wire.CertifiedHeader:
		if m.Shard == a.shared.index {
			a.shared.consensusRef.Offer(m)
		}
		a.shared.ledgerRef.Offer(m)
	}
}

// Problem says why the shard is halted, paused, joining, behind or being left. It is nil when all is well.
func (s *Shard) Problem() error {
	if cause := s.halted.Load(); cause != nil {
		return *cause
	}
	if s.leaving.Load() {
		return fmt.Errorf("shard %d: this node is leaving it", s.index)
	}
	return s.Ledger.Problem()
}

// stopped reports whether the shard executes no more blocks until its operator acts.
func (s *Shard) stopped() bool { return s.halted.Load() != nil || s.AwaitsMending() }

// Consensus returns where the shard's consensus stands.
func (s *Shard) Consensus() consensus.Snapshot { return s.consensus.Snapshot() }

// ConsensusEvents waits for the events after a cursor, where 0 means now.
func (s *Shard) ConsensusEvents(ctx context.Context, after uint64) ([]consensus.Event, uint64, error) {
	return s.consensus.Events(ctx, after)
}

// Mailboxes returns the addresses of the shard's actors by name, for their counters.
func (s *Shard) Mailboxes() map[string]*actors.Ref {
	return map[string]*actors.Ref{"shard": s.self, "consensus": s.consensusRef, "ledger": s.ledgerRef}
}
