package consensus

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	// earlyHeights is how far past the newest open height messages are kept.
	earlyHeights = 3
	// A message for the next height blocks for up to earlyWait, so that it can still be relayed if that
	// height opens. earlyWaiters is below one peer's number of gossip handlers, so waiting messages cannot
	// starve the current height.
	earlyWait    = 250 * time.Millisecond
	earlyWaiters = 8
	// earlyShares is how many peers can fill their share of the buffer at once.
	earlyShares = 4
	// minCost is the least that a message is charged, which bounds the number of messages.
	minCost = 2 << 10
)

// earlyBuffer keeps messages for future heights, whose parent is not known yet. They cannot be verified,
// not even their author, so the quota is per relaying peer.
type earlyBuffer struct {
	share   int
	waiters chan struct{}
	// ready signals that take may have something.
	ready chan struct{}

	mu       sync.Mutex
	top      int64 // The newest open height, or 0.
	changed  chan struct{}
	arrivals []arrival
	costs    map[network.PeerID]int
	total    int
}

func newEarlyBuffer(maxProposalBytes int) *earlyBuffer {
	return &earlyBuffer{
		share: maxProposalBytes + 2*wire.MaxMembers*minCost, waiters: make(chan struct{}, earlyWaiters),
		ready: make(chan struct{}, 1), changed: make(chan struct{}), costs: map[network.PeerID]int{},
	}
}

func (a arrival) cost() int {
	const decodedTxBytes = 64
	cost := max(a.size, minCost)
	switch m := a.message.(type) {
	case *wire.LeaderProposalMessage:
		cost += len(m.Block.Txs) * decodedTxBytes
	case *wire.CompactBlock:
		cost += m.Count() * decodedTxBytes
	}
	return cost
}

func (b *earlyBuffer) opened(height int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.top = height
	close(b.changed)
	b.changed = make(chan struct{})
	b.signal()
}

func (b *earlyBuffer) signal() {
	if len(b.arrivals) > 0 {
		select {
		case b.ready <- struct{}{}:
		default:
		}
	}
}

// await waits briefly for a height to open. behind is whether the node seems to have missed a decision.
func (b *earlyBuffer) await(ctx context.Context, height int64) (opened, behind bool) {
	b.mu.Lock()
	top, changed := b.top, b.changed
	b.mu.Unlock()
	if height <= top || height > top+1 {
		return height <= top, height > top
	}
	select {
	case b.waiters <- struct{}{}:
		defer func() { <-b.waiters }()
	default:
		return false, false
	}
	select {
	case <-changed:
		return true, false
	case <-time.After(earlyWait):
		return false, true
	case <-ctx.Done():
		return false, false
	}
}

func (b *earlyBuffer) add(a arrival) {
	b.mu.Lock()
	defer b.mu.Unlock()
	cost := a.cost()
	if b.tooFar(a) || b.costs[a.from]+cost > b.share || b.total+cost > earlyShares*b.share {
		return
	}
	b.arrivals = append(b.arrivals, a)
	b.costs[a.from] += cost
	b.total += cost
	if a.height() <= b.top {
		b.signal()
	}
}

func (b *earlyBuffer) tooFar(a arrival) bool { return b.top > 0 && a.height() > b.top+earlyHeights }

// take removes and returns the messages whose heights have opened.
func (b *earlyBuffer) take() (due []arrival) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.arrivals = slices.DeleteFunc(b.arrivals, func(a arrival) bool {
		if a.height() <= b.top {
			due = append(due, a)
		} else if !b.tooFar(a) {
			return false
		}
		b.total -= a.cost()
		if b.costs[a.from] -= a.cost(); b.costs[a.from] == 0 {
			delete(b.costs, a.from)
		}
		return true
	})
	return due
}
