package rpc

import (
	"context"
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/rpc/internal/commits"
	"github.com/shardmint/shardmint/wire"
)

const (
	// catchUpWait is how long to wait for the ledger to catch up with the header store, or the reverse. A
	// decided block goes to both at once, so either may be a little ahead.
	catchUpWait = time.Second
	// heavyCalls is how many block-sized answers are built at once for one shard.
	heavyCalls = 8
)

// endpoint answers for one shard, whether or not the node holds it at the moment.
type endpoint struct {
	*Server
	shard    uint32
	check    verify.Checker
	peers    *rpcproxy.Client
	follower *commits.Follower
	heavy    chan struct{}
}

// place names a block.
type place struct {
	shard  uint32
	height int64
}

func newEndpoint(s *Server, shard uint32) *endpoint {
	e := &endpoint{Server: s, shard: shard, heavy: make(chan struct{}, heavyCalls)}
	e.check = verify.Checker{Headers: s.node.Headers, Shard: shard, Strict: s.config.VerifiedOnly, ParamsHash: s.node.ParamsHash}
	e.peers = rpcproxy.NewClient(s.node.Host, e.check)
	e.follower = commits.NewFollower(e)
	return e
}

// problem is not nil if the node must not answer for the shard.
func (e *endpoint) problem() error {
	if err := e.node.Headers.Problem(e.shard); err != nil {
		return fmt.Errorf("this node does not answer for shard %d: %w", e.shard, err)
	}
	return nil
}

// healthy returns the shard if the node holds it and all is well with it.
func (e *endpoint) healthy() (Shard, bool) {
	held, ok := e.node.Shard(e.shard)
	return held, ok && held.Problem() == nil
}

// forPeers returns the source that answers peers' proxied calls. It is local, so a call is never proxied twice.
func (e *endpoint) forPeers() (rpcproxy.Held, error) {
	held, ok := e.node.Shard(e.shard)
	if !ok {
		return nil, fmt.Errorf("it does not hold shard %d", e.shard)
	}
	return local{e, held}, e.problem()
}

// ask tries the node's own shard and then peers, or peers first if the own shard has a problem.
func ask[T any](e *endpoint, question func(source.Source) (T, error)) (T, error) {
	held, ok := e.node.Shard(e.shard)
	if !ok {
		return question(e.peers)
	}
	if held.Problem() != nil && e.peers.Reachable() {
		if value, err := question(e.peers); !source.IsUnable(err) {
			return value, err
		}
		return question(local{e, held})
	}
	value, ownErr := question(local{e, held})
	if !source.IsUnable(ownErr) || !e.peers.Reachable() {
		return value, ownErr
	}
	value, err := question(e.peers)
	ours, theirs := source.HistoryBegins(ownErr), source.HistoryBegins(err)
	if source.IsUnable(err) && (theirs == 0 || ours != 0 && ours <= theirs) {
		err = ownErr
	}
	return value, err
}

// Latest returns the newest height that clients are told of: the last executed where the node
// executes the shard, and otherwise the last with a header.
func (e *endpoint) Latest() int64 {
	if held, ok := e.healthy(); ok {
		_, executed := held.Progress()
		return executed
	}
	return e.node.Headers.Tip(e.shard).Height
}

// Await waits until Latest reaches a height, even if the node joins or leaves the shard meanwhile.
func (e *endpoint) Await(ctx context.Context, height int64) error {
	for {
		var executed <-chan struct{}
		if held, ok := e.healthy(); ok {
			executed = held.Changed()
		}
		certified := e.node.Headers.Changed(e.shard)
		if err := e.problem(); err != nil || e.Latest() >= height {
			return err
		}
		select {
		case <-executed:
		case <-certified:
		case <-time.After(catchUpWait): // A pause or a fork closes neither channel.
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Header returns the header of a height that has been reached.
func (e *endpoint) Header(ctx context.Context, height int64) (*wire.CertifiedHeader, error) {
	header, err := e.check.Header(ctx, height)
	if earliest := e.node.Headers.Earliest(e.shard); err != nil && height < earliest {
		return nil, source.Pruned(height, earliest)
	}
	return header, err
}

// Block returns the block of a height that has been reached.
func (e *endpoint) Block(ctx context.Context, height int64) (*wire.MsgBlock, error) {
	// No peer's answer could be checked without the header.
	if earliest := e.node.Headers.Earliest(e.shard); height < earliest {
		if _, held := e.node.Shard(e.shard); !held {
			return nil, source.Pruned(height, earliest)
		}
	}
	return ask(e, func(s source.Source) (*wire.MsgBlock, error) { return s.Block(ctx, height) })
}

// Results returns the results of a height that has been reached.
func (e *endpoint) Results(ctx context.Context, height int64) (*abci.ResponseFinalizeBlock, error) {
	return ask(e, func(s source.Source) (*abci.ResponseFinalizeBlock, error) { return s.Results(ctx, height) })
}

// TxHashes waits for a block, and returns the hashes of its transactions.
func (e *endpoint) TxHashes(ctx context.Context, height int64) ([]crypto.Hash, error) {
	if err := e.Await(ctx, height); err != nil {
		return nil, err
	}
	if header, err := e.Header(ctx, height); err != nil || header.Txs == wire.TxRoot(nil) {
		return nil, err
	}
	return ask(e, func(s source.Source) ([]crypto.Hash, error) { return s.TxHashes(ctx, height) })
}

// ConsensusEvents returns the next events that this node, or a holder, has seen.
func (e *endpoint) ConsensusEvents(ctx context.Context, after source.Cursor) (source.Events, error) {
	return ask(e, func(s source.Source) (source.Events, error) { return s.ConsensusEvents(ctx, after) })
}
