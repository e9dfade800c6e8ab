// Package ledger keeps one shard on one node: its mempool, its blocks, its index and its
// cross-shard channels. Its actor builds, verifies and executes blocks for consensus, and drives the
// ABCI application as it does so.
//
// A [Ledger] holds what is on disk and outlives its actor. The actor works within a session, which
// is one connection to the application: when that is lost, it starts another, from the handshake.
package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/env"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/membership/membersync"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/protocol/messaging/relayer"
	"github.com/shardmint/shardmint/ledger/internal/blockstore"
	"github.com/shardmint/shardmint/ledger/internal/fetch"
	"github.com/shardmint/shardmint/ledger/internal/index"
	"github.com/shardmint/shardmint/ledger/internal/mempool"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// The folders of a ledger, within Config.Dir.
const (
	blocksDir   = "blocks"
	indexDir    = "index"
	snapshotDir = "snapshot"
)

// Miner is what the ledger needs of the node's miner to announce it for a seat.
type Miner interface {
	PublicKey() crypto.PublicKey
	Binding() crypto.Binding
	SignAnnouncement(message []byte) (crypto.Signature, error)
}

// Config is what one shard's ledger needs of its node.
type Config struct {
	Genesis *config.Genesis
	// Chain is Genesis.Chain(), which is costly to work out again.
	Chain *wire.Chain
	Shard uint32
	Dir   string
	// App stays the caller's to close.
	App     abciconn.Dialer
	Host    *network.Host
	Headers actors.Headers
	// Self is where the actor is spawned.
	Self, Consensus, Main *actors.Ref

	Mempool config.Mempool
	Index   bool
	// History prefers replay from genesis to a snapshot, and prunes no block.
	History bool
	// Miner is nil on a node that takes no seat.
	Miner Miner

	// Plan returns the plan with a hash if the node has it, and Evidence what waits for a block.
	Plan     func(crypto.Hash) *membership.Plan
	Evidence func() []*wire.Evidence
	// Sibling returns this node's ledger of another shard, or nil.
	Sibling func(shard uint32) *Ledger
	Logger  *slog.Logger
	// Env is nil except in the simulation.
	Env *env.Env
}

// Ledger is one shard's ledger. Its methods are safe for concurrent use, also after Close.
type Ledger struct {
	cfg      Config
	log      *slog.Logger
	rules    membership.Rules
	channels channel.Params
	// ceiling is the most that a block can be, whatever the consensus parameters become.
	ceiling int64

	store   *blockstore.Store
	index   *index.Index // nil if there is none
	relayer *relayer.Relayer
	pool    *mempool.Pool
	gossip  *gossip

	progress progress
	watchers watchers
	indexed  signal
	// pruning keeps blocks from being pruned while a damaged index is reset.
	pruning sync.Mutex
	// app is the connection of the current session, if there is one.
	app atomic.Pointer[abciconn.Conn]
	// woken is whether a wake is in the mailbox, and admitted whether a transaction caused one.
	woken, admitted atomic.Bool
	// executing is the height of the last block that the actor began to execute.
	executing atomic.Int64
	// stranded is set while a full node needs a block that all its peers have pruned.
	stranded atomic.Pointer[error]
	// retain is the application's last retain height.
	retain, oldestSnapshot atomic.Int64

	ctx     context.Context
	cancel  context.CancelFunc
	closers []func() error
	close   func() error
}

// Open opens a shard's stores. The shard does nothing until its [Ledger.Actor] is spawned.
func Open(cfg Config) (*Ledger, error) {
	g := cfg.Genesis
	l := &Ledger{
		cfg: cfg, log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)).With("shard", cfg.Shard),
		rules:    membership.Rules{ChainID: g.ChainID, Shard: cfg.Shard, Shards: g.Shards, EpochLength: g.EpochLength},
		channels: channelParams(g, cfg.Shard), ceiling: ceiling(g),
	}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.close = sync.OnceValue(l.shut)
	if err := l.open(); err != nil {
		return nil, errors.Join(fmt.Errorf("shard %d: %w", cfg.Shard, err), l.Close())
	}
	return l, nil
}

func (l *Ledger) open() (err error) {
	m, starting := l.cfg.Mempool, l.withShard(errors.New("it is starting"))
	l.progress.setProblem(starting)
	l.gossip = newGossip(l)
	l.pool = mempool.New(mempool.Config{
		MaxTxs: m.Size, MaxBytes: m.MaxBytes, MaxTxBytes: m.MaxTxBytes, CacheSize: m.CacheSize, Recheck: m.Recheck,
		Admitted: func(own []wire.Tx) {
			l.gossip.send(own)
			l.admitted.Store(true)
			l.wake()
		},
	}, starting)

	if l.store, err = blockstore.Open(l.cfg.Env.Disk(), filepath.Join(l.cfg.Dir, blocksDir), l.channels, l.log); err != nil {
		return err
	}
	l.closers = append(l.closers, l.store.Close)
	if l.cfg.Index {
		if l.index, err = index.Open(l.cfg.Env.Disk(), filepath.Join(l.cfg.Dir, indexDir), l.log); err != nil {
			return err
		}
		l.closers = append(l.closers, l.index.Close)
	}
	if l.relayer, err = relayer.Open(l.relayerConfig()); err != nil {
		return err
	}
	l.onClose(l.relayer.Close)
	l.onClose(fetch.Serve(l.cfg.Host, l.cfg.Shard, l.MaxBlockBytes(), l.store))
	if l.cfg.Shard == 0 {
		l.onClose(membersync.Serve(l.cfg.Host, l.MembershipAfter))
	}
	leave, err := l.gossip.join()
	if err == nil {
		l.onClose(leave)
	}
	return err
}

func (l *Ledger) relayerConfig() relayer.Config {
	return relayer.Config{
		Params: l.channels, DB: l.store.DB(), Headers: l.cfg.Headers, Host: l.cfg.Host,
		Wake: l.wake, OldestSnapshot: l.oldestSnapshot.Load, Logger: l.log,
		StateAt: func(height int64) (channel.State, error) {
			s, err := l.stateAfter(height)
			return s.Channels, err
		},
		Local: func(shard uint32) *relayer.Relayer {
			if sibling := l.cfg.Sibling(shard); sibling != nil {
				return sibling.relayer
			}
			return nil
		},
	}
}

func (l *Ledger) onClose(stop func()) {
	l.closers = append(l.closers, func() error { stop(); return nil })
}

// Interrupt ends whatever the actor waits for, so that it can be stopped.
func (l *Ledger) Interrupt() { l.cancel() }

// Close closes the stores. The actor must have stopped.
func (l *Ledger) Close() error { return l.close() }

func (l *Ledger) shut() (err error) {
	l.cancel()
	closed := l.withShard(errors.New("this node no longer holds it"))
	l.progress.close(closed)
	l.pool.Close(closed)
	l.watchers.close()
	l.indexed.close()
	for i := len(l.closers) - 1; i >= 0; i-- {
		err = errors.Join(err, l.closers[i]())
	}
	return err
}

// wake makes the actor retry its pending requests.
func (l *Ledger) wake() {
	if l.woken.CompareAndSwap(false, true) {
		l.cfg.Self.Tell(wake{})
	}
}

func (l *Ledger) withShard(err error) error { return fmt.Errorf("shard %d: %w", l.cfg.Shard, err) }

// Rollback marks the last executed block of the ledger in dir as not executed, so that it is executed again
// at the next start. It returns the resulting height and application hash. If fromGenesis is set, it
// refuses a ledger that lacks the blocks to replay its application from genesis.
func Rollback(dir string, g *config.Genesis, shard uint32, fromGenesis bool) (height int64, appHash []byte, err error) {
	store, err := blockstore.Open(vfs.OS{}, filepath.Join(dir, blocksDir), channelParams(g, shard), nil)
	if err != nil {
		return 0, nil, err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	if earliest := store.Span().Earliest; fromGenesis && earliest > g.InitialHeight {
		return 0, nil, fmt.Errorf("its blocks begin at height %d, so its application cannot be replayed; "+
			"delete %s, and the node fetches the shard from its peers", earliest, dir)
	}
	if err := store.Rewind(); err != nil {
		return 0, nil, err
	}
	s, err := store.State(store.Span().Executed)
	return s.Height, s.AppHash, err
}
