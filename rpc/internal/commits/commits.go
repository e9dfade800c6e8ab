// Package commits finds transactions in the blocks of a shard that the node does not hold. However
// many calls wait, each block's hashes are fetched once, and no holder keeps state for them.
package commits

import (
	"context"
	"fmt"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
)

// Shard is where the blocks come from.
type Shard interface {
	// TxHashes waits for the block at a height.
	TxHashes(ctx context.Context, height int64) ([]crypto.Hash, error)
	Results(ctx context.Context, height int64) (*abci.ResponseFinalizeBlock, error)
}

const retryPause = 100 * time.Millisecond

// Follower reads a shard's blocks for as long as a call waits.
type Follower struct {
	shard Shard

	mu      sync.Mutex
	waiting map[crypto.Hash]map[*waiter]struct{}
	// next is the height to read. A waiter that began earlier moves it back.
	next int64
	// stop ends the reading, which then closes stopped. moved interrupts the wait for one block.
	stop, moved context.CancelFunc
	stopped     chan struct{}
	// failure is why the last read failed, if it did.
	failure error
}

type waiter struct {
	from   int64
	result chan *abci.TxResult
}

// NewFollower returns a follower that is idle.
func NewFollower(shard Shard) *Follower {
	return &Follower{shard: shard, waiting: make(map[crypto.Hash]map[*waiter]struct{})}
}

// Wait returns a transaction's result once it is in a block at or above a height.
func (f *Follower) Wait(ctx context.Context, hash crypto.Hash, from int64) (*abci.TxResult, error) {
	w := &waiter{from, make(chan *abci.TxResult, 1)}
	f.add(hash, w)
	defer f.remove(hash, w)
	select {
	case result := <-w.result:
		return result, nil
	case <-ctx.Done():
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.failure != nil {
		return nil, f.failure
	}
	return nil, ctx.Err()
}

func (f *Follower) add(hash crypto.Hash, w *waiter) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case len(f.waiting) == 0:
		ctx, stop := context.WithCancel(context.Background())
		f.next, f.stop, f.moved, f.failure = w.from, stop, func() {}, nil
		f.stopped = make(chan struct{})
		go f.follow(ctx, f.stopped)
	case w.from < f.next:
		f.next = w.from
		f.moved()
	}
	if f.waiting[hash] == nil {
		f.waiting[hash] = make(map[*waiter]struct{})
	}
	f.waiting[hash][w] = struct{}{}
}

func (f *Follower) remove(hash crypto.Hash, w *waiter) {
	f.mu.Lock()
	if delete(f.waiting[hash], w); len(f.waiting[hash]) == 0 {
		delete(f.waiting, hash)
	}
	last, stopped := len(f.waiting) == 0, f.stopped
	if last {
		f.stop()
	}
	f.mu.Unlock()
	if last {
		<-stopped // Nothing reads the node's stores once no call is left.
	}
}

func (f *Follower) follow(ctx context.Context, stopped chan<- struct{}) {
	defer close(stopped)
	for {
		f.mu.Lock()
		if ctx.Err() != nil {
			f.mu.Unlock()
			return
		}
		step, cancel := context.WithCancel(ctx)
		height := f.next
		f.moved = cancel
		f.mu.Unlock()

		if err := f.read(step, height); err != nil {
			f.mu.Lock()
			if step.Err() == nil {
				f.failure = fmt.Errorf("block %d cannot be read: %w", height, err)
			}
			f.mu.Unlock()
			select {
			case <-time.After(retryPause):
			case <-step.Done():
			}
		}
		cancel()
	}
}

// read fetches a block's results only if a call waits for one of them.
func (f *Follower) read(ctx context.Context, height int64) error {
	hashes, err := f.shard.TxHashes(ctx, height)
	if err != nil || f.settle(ctx, height, hashes, nil) {
		return err
	}
	results, err := f.shard.Results(ctx, height)
	if err != nil {
		return err
	}
	if len(results.TxResults) != len(hashes) {
		return fmt.Errorf("it has %d transactions and %d results", len(hashes), len(results.TxResults))
	}
	f.settle(ctx, height, hashes, results.TxResults)
	return nil
}

// settle hands out a block's results and moves on, in one step so that no waiter slips between.
// It returns false if it needs results that it was not given.
func (f *Follower) settle(ctx context.Context, height int64, hashes []crypto.Hash, results []*abci.ExecTxResult) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for i, hash := range hashes {
		for w := range f.waiting[hash] {
			if w.from > height {
				continue
			}
			if results == nil {
				return false
			}
			select {
			case w.result <- &abci.TxResult{Height: height, Index: uint32(i), Result: *results[i]}:
			default: // It has its result already.
			}
		}
	}
	if ctx.Err() == nil {
		f.next, f.failure = height+1, nil
	}
	return true
}
