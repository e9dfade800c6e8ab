// Package events turns a shard's blocks and consensus into CometBFT's events.
//
// Nothing is pushed or queued. A subscription is a cursor in the shard's history, which its own goroutine
// advances as fast as the client reads. So no client can slow down a block, a large block overflows no
// buffer, and blocks may come from this node or from a peer.
package events

import (
	"context"
	"fmt"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/rpc/internal/comet"
	"github.com/shardmint/shardmint/rpc/internal/limit"
	"github.com/shardmint/shardmint/wire"
)

// The cache of blocks always has room for one.
const (
	cachedBlocks = 32
	cachedBytes  = 48 << 20
)

// Shard is where events come from.
type Shard interface {
	Latest() int64
	// Await waits until Latest reaches a height.
	Await(ctx context.Context, height int64) error
	Header(ctx context.Context, height int64) (*wire.CertifiedHeader, error)
	Block(ctx context.Context, height int64) (*wire.MsgBlock, error)
	Results(ctx context.Context, height int64) (*abci.ResponseFinalizeBlock, error)
	ConsensusEvents(ctx context.Context, after source.Cursor) (source.Events, error)
}

// Feed is what subscriptions share: a block is fetched once for all of them.
type Feed struct {
	chain       comet.Chain
	budget      *limit.Budget
	maxLag      int64
	loadTimeout time.Duration

	mu      sync.Mutex
	blocks  *simplelru.LRU[place, *executed]
	bytes   int
	readers int
}

type place struct {
	shard  uint32
	height int64
}

// executed is a block with its results. Its fields are set once ready is closed.
type executed struct {
	ready   chan struct{}
	block   *wire.MsgBlock
	results *abci.ResponseFinalizeBlock
	err     error
	size    int
	// counted is how much of its size the cache has counted, under the feed's lock.
	counted int
}

// NewFeed returns a feed whose subscribers may fall maxLag blocks behind.
func NewFeed(chain comet.Chain, budget *limit.Budget, maxLag int64, loadTimeout time.Duration) *Feed {
	f := &Feed{chain: chain, budget: budget, maxLag: maxLag, loadTimeout: loadTimeout}
	f.blocks, _ = simplelru.NewLRU(cachedBlocks, func(_ place, e *executed) { f.bytes -= e.counted }) // Only a size below 1 fails.
	return f
}

// enter counts a reader. The cache is emptied when the last has left.
func (f *Feed) enter() (leave func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.readers++
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.readers--; f.readers == 0 {
			f.blocks.Purge()
		}
	}
}

// load fetches a block, or waits for the reader that is doing so. A failure is not kept.
func (f *Feed) load(ctx context.Context, shard Shard, at place) (*executed, error) {
	f.mu.Lock()
	e, cached := f.blocks.Get(at)
	if !cached {
		e = &executed{ready: make(chan struct{})}
		f.blocks.Add(at, e)
	}
	f.mu.Unlock()
	if cached {
		select {
		case <-e.ready:
			return e, e.err
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	defer close(e.ready)
	ctx, cancel := context.WithTimeout(ctx, f.loadTimeout)
	defer cancel()
	e.size, e.err = e.fetch(ctx, shard, at.height)

	f.mu.Lock()
	defer f.mu.Unlock()
	if current, _ := f.blocks.Get(at); current == e {
		if e.counted, f.bytes = e.size, f.bytes+e.size; e.err != nil {
			f.blocks.Remove(at)
		}
	}
	for f.bytes > cachedBytes && f.blocks.Len() > 1 {
		f.blocks.RemoveOldest()
	}
	return e, e.err
}

func (e *executed) fetch(ctx context.Context, shard Shard, height int64) (bytes int, err error) {
	if e.block, err = shard.Block(ctx, height); err != nil {
		return 0, err
	}
	if e.results, err = shard.Results(ctx, height); err != nil {
		return 0, err
	}
	if len(e.results.TxResults) != len(e.block.Txs) {
		return 0, fmt.Errorf("it has %d transactions and %d results", len(e.block.Txs), len(e.results.TxResults))
	}
	const overhead = 256 // of a transaction and its result, in memory
	for _, tx := range e.block.Txs {
		bytes += len(tx.Bytes) + overhead
	}
	return bytes + e.results.Size() + len(e.block.Intake), nil
}
