package node

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/mainthread"
	"github.com/shardmint/shardmint/rpc"
	"github.com/shardmint/shardmint/wire"
)

// Trust makes a node a light node: a header node that starts from a trusted header instead of
// genesis, and answers only what it can verify. It stops by itself if that header is wrong or expired.
type Trust struct {
	// Height and Hash name a header of shard 0. Leave them zero to resume from an earlier run.
	Height int64
	Hash   crypto.Hash
	// Period is how long after a header's time its committee is trusted. The default is two thirds of the
	// evidence age.
	Period time.Duration
}

// lightSettings returns a copy with what a light node needs, whatever else its home is used for.
func lightSettings(settings config.Config) *config.Config {
	settings.Role, settings.Shards, settings.RPC.VerifiedOnly = config.RoleHeader, nil, true
	return &settings
}

// withTrust gives a light node's main thread its trust options, and a separate header store: a store with
// skipped headers is of no use to any other role.
func (n *Node) withTrust(cfg mainthread.Config) mainthread.Config {
	if t := n.cfg.Trust; t != nil {
		cfg.Dir = filepath.Join(n.home.DataDir(), "light")
		cfg.Trust = &mainthread.Trust{Root: wire.Pointer{Height: t.Height, Hash: t.Hash}, Period: t.Period}
	}
	return cfg
}

// rpcHeaders returns the headers that clients are answered from. A light node fetches those that
// it has skipped, until ctx ends.
func (n *Node) rpcHeaders(ctx context.Context) rpc.Headers {
	if n.cfg.Trust == nil {
		return n.main.Headers()
	}
	return n.main.Headers().Backfilling(ctx)
}

// watchTrust tells the operator what became of a light node's trusted header.
func (n *Node) watchTrust() error {
	if n.cfg.Trust == nil {
		return nil
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	n.onClose(func() error { cancel(); <-done; return nil })
	go func() {
		defer close(done)
		for shard := range n.chain.Shards() {
			switch err := n.main.Headers().Await(ctx, shard); {
			case ctx.Err() != nil:
				return
			case err != nil && shard == 0:
				n.fail(fmt.Errorf("the light node cannot start: %w", err))
				return
			case err != nil:
				n.log.Error("the light node does not answer for a shard", "shard", shard, "err", err)
			}
		}
		n.log.Info("the light node is ready", "rpc", n.RPCURL())
	}()
	return nil
}
