// Package consensus decides one shard's blocks in three stages: sortition picks a leader, and graded
// consensus (GC) and binary agreement (BA) decide on its block. The rules are a pure state machine. This
// package is the actor that gives it a clock, a disk and a network, and the signer that prevents double
// signing. docs/spec/consensus.md has the rules and why they are safe.
package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/base/env"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// Config is what one shard's consensus needs of its node.
type Config struct {
	Chain *wire.Chain
	Shard uint32
	// Signer may be nil: the node then follows and relays, and never votes.
	Signer Signer
	// Dir holds the write-ahead log. It is created if need be.
	Dir     string
	Host    *network.Host
	Headers actors.Headers
	Mempool Mempool
	// Self is the address at which this actor is spawned. Ledger and Main are those of the ledger actor
	// and the main thread.
	Self, Ledger, Main *actors.Ref
	Timing             Timing
	// MaxBlockBytes is the largest block that gossip carries (default 8 MiB). All nodes of a shard
	// must agree on it.
	MaxBlockBytes int
	// OnEvidence, if set, gets proof that a member signed twice. It must not block, and may be
	// called from several goroutines.
	OnEvidence func(*wire.Evidence)
	// Logger may be nil. Consensus adds the shard and the height to what it logs.
	Logger *slog.Logger
	// Env is set only in the simulation.
	Env *env.Env
}

// Timing sets a shard's pace, and should be the same for all its members. A zero field takes its
// default. Safety depends on none of them.
type Timing struct {
	// BlockInterval is the least time between a block and the next (default 100 ms).
	BlockInterval time.Duration
	// IdleInterval is the time between blocks when there is nothing to publish (default 1 s). It is
	// raised to BlockInterval if that is longer.
	IdleInterval time.Duration
	// RoundTimeout is how long round 0 has to decide, counted from when its proposal is due (default 1.5 s).
	RoundTimeout time.Duration
	// RoundTimeoutGrowth is added to the timeout for each further round (default 500 ms).
	RoundTimeoutGrowth time.Duration
}

// DefaultTiming returns the values that zero fields take.
func DefaultTiming() Timing {
	return Timing{
		BlockInterval: 100 * time.Millisecond, IdleInterval: time.Second,
		RoundTimeout: 1500 * time.Millisecond, RoundTimeoutGrowth: 500 * time.Millisecond,
	}
}

func (c Config) withDefaults() (Config, error) {
	t, defaults := &c.Timing, DefaultTiming()
	switch {
	case c.Chain == nil || c.Host == nil || c.Headers == nil || c.Mempool == nil || c.Self == nil || c.Ledger == nil || c.Main == nil || c.Dir == "":
		return c, errors.New("consensus needs a Chain, Dir, Host, Headers, Mempool, Self, Ledger and Main")
	case c.Shard >= c.Chain.Shards():
		return c, fmt.Errorf("there is no shard %d in a chain of %d", c.Shard, c.Chain.Shards())
	case min(t.BlockInterval, t.IdleInterval, t.RoundTimeout, t.RoundTimeoutGrowth) < 0:
		return c, errors.New("a consensus interval or timeout is negative; use 0 for the default")
	case c.MaxBlockBytes < 0 || c.MaxBlockBytes > wire.MaxBlockBytes:
		return c, fmt.Errorf("a block can have at most %d bytes, not %d", wire.MaxBlockBytes, c.MaxBlockBytes)
	}
	t.BlockInterval = cmp.Or(t.BlockInterval, defaults.BlockInterval)
	t.IdleInterval = max(cmp.Or(t.IdleInterval, defaults.IdleInterval), t.BlockInterval)
	t.RoundTimeout = cmp.Or(t.RoundTimeout, defaults.RoundTimeout)
	t.RoundTimeoutGrowth = cmp.Or(t.RoundTimeoutGrowth, defaults.RoundTimeoutGrowth)
	c.MaxBlockBytes = cmp.Or(c.MaxBlockBytes, 8<<20)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler)).With("shard", c.Shard)
	return c, nil
}
