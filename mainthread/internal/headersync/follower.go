package headersync

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	// spansAhead is how many spans of one shard are fetched at once.
	spansAhead = 4
	// After passSpans spans, a shard yields its slot among the bulkShards to another.
	passSpans = 32
	// A hint is checked with this many of the shard's holders, and as many other peers.
	hintPeers = 2

	progressEvery = 5 * time.Second
	warnEvery     = time.Minute
)

// follower catches one shard up.
type follower struct {
	*Syncer
	shard uint32
	wake  chan struct{}

	mu sync.Mutex
	// hinted is the greatest height hinted at since peers were last asked, and hinter the peer that sent it.
	hinted int64
	hinter network.PeerID

	// reported is when progress was last logged. It is zero unless the shard is catching up.
	reported time.Time
	warned   time.Time
}

func (f *follower) wakeUp() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

func (f *follower) hint(height int64, from network.PeerID) {
	f.mu.Lock()
	if height > f.hinted {
		f.hinted, f.hinter = height, from
	}
	f.mu.Unlock()
	f.wakeUp()
}

func (f *follower) height() int64 { return f.Store.Tip(f.shard).Height }

func (f *follower) run(ctx context.Context, tasks *sync.WaitGroup) {
	for f.Store.Fork(f.shard) == nil {
		select {
		case <-ctx.Done():
			return
		case <-f.wake:
		}
		f.mu.Lock()
		hinted, hinter := f.hinted, f.hinter
		f.hinted = 0
		f.mu.Unlock()
		target, _ := f.peers.highest(f.shard)
		if target-f.height() <= smallGap {
			f.awaitGossip(ctx, max(target, hinted))
		}
		if hinted > max(target, f.height()) {
			f.ask(ctx, tasks, f.witnesses(hinter))
		}
		if start := f.height(); target > start && f.Follows(f.shard) {
			if f.DeliverSkip == nil {
				f.catchUp(ctx, target)
			} else {
				f.catchUpBySkipping(ctx, target)
			}
			if f.height() > start {
				f.wakeUp()
			} else if f.peers.prunedPast(f.shard, start+1) {
				f.warn("every peer has pruned the headers that this node needs next; connect it to one that keeps them all")
			}
		}
	}
}

// awaitGossip waits briefly for gossip to bring a height, since the header is usually on its way.
func (f *follower) awaitGossip(ctx context.Context, height int64) {
	timeout := time.After(grace)
	for changed := f.Store.Changed(f.shard); f.height() < height; changed = f.Store.Changed(f.shard) {
		select {
		case <-changed:
		case <-timeout:
			return
		case <-ctx.Done():
			return
		}
	}
}

// witnesses returns the peers with which to check a hint.
func (f *follower) witnesses(hinter network.PeerID) (ids []network.PeerID) {
	if hinter != "" {
		ids = append(ids, hinter)
	}
	for _, shuffled := range [][]network.PeerID{f.Host.Holders(f.shard), f.Host.Connected()} {
		ids = append(ids, shuffled[:min(len(shuffled), hintPeers)]...)
	}
	return ids
}

// pendingSpan is a span that is being fetched.
type pendingSpan struct {
	spanRequest
	done chan span
}

// catchUp makes one pass towards a target. It ends early if no peer will send the next span.
func (f *follower) catchUp(ctx context.Context, target int64) {
	if target-f.height() > smallGap {
		select {
		case f.bulk <- struct{}{}:
			defer func() { <-f.bulk }()
		case <-ctx.Done():
			return
		}
	}
	var fetches sync.WaitGroup
	defer fetches.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	place := func(from, to int64) pendingSpan {
		o := pendingSpan{spanRequest{f.shard, from, int(min(to-from+1, spanHeaders))}, make(chan span, 1)}
		fetches.Go(func() { o.done <- f.fetch(ctx, o.spanRequest) })
		return o
	}

	ordered := f.height()
	target = ordered + min(target-ordered, passSpans*spanHeaders)
	var queue []pendingSpan
	for f.height() < target && ctx.Err() == nil && f.Follows(f.shard) {
		for len(queue) < spansAhead && ordered < target {
			queue = append(queue, place(ordered+1, target))
			ordered = queue[len(queue)-1].last()
		}
		got := <-queue[0].done
		if len(got.headers) == 0 {
			return
		}
		f.apply(ctx, got)
		if height := f.height(); height < queue[0].last() {
			queue[0] = place(height+1, queue[0].last())
		} else {
			queue = queue[1:]
		}
	}
}

// apply verifies and delivers what is new in a span.
func (f *follower) apply(ctx context.Context, got span) {
	tip := f.Store.Tip(f.shard)
	known := tip.Height + 1 - got.headers[0].Height
	if known >= int64(len(got.headers)) {
		return
	}
	headers := got.headers[known:]
	if headers[0].Parent != tip.Hash {
		f.suspect(got.peer, f.shard, tip.Height)
		f.peers.failed(got.peer)
		return
	}
	for i, h := range headers {
		// A later format hashes differently, so this version cannot tell whether the peer lies.
		if h.Format != wire.Format {
			f.warn(fmt.Sprintf("a peer sent headers of format %d and this version reads format %d; if the network has moved on, upgrade", h.Format, wire.Format))
			headers, got.full = headers[:i], false
			break
		}
	}
	if err := verify(tip, headers); err != nil {
		f.blame(got.peer, f.shard, err)
		return
	}
	if got.full {
		f.peers.served(got.peer)
	} else {
		f.peers.failed(got.peer)
	}
	if len(headers) > 0 {
		f.Deliver(ctx, headers)
		f.report()
	}
}

// verify checks a span that follows a tip. A certificate also proves the header's ancestors under the same
// committee, through their hashes, so only the last header and each change of committee cost a pairing.
func verify(tip wire.Tip, headers []*wire.CertifiedHeader) error {
	for i, h := range headers {
		err := tip.CheckChild(h.BlockHeader)
		if err == nil && (h.ChangesCommittee() || i == len(headers)-1) {
			err = checkCertified(h, tip.ChainID, tip.Next)
		}
		if err != nil {
			return fmt.Errorf("height %d: %w", h.Height, err)
		}
		tip = wire.TipAt(h, tip.Next)
	}
	return nil
}

func (f *follower) report() {
	height, target := f.height(), f.Target(f.shard)
	switch behind := target-height > smallGap; {
	case behind && time.Since(f.reported) >= progressEvery:
		f.Logger.Info("catching up on headers", "shard", f.shard, "height", height, "target", target)
		f.reported = time.Now()
	case !behind && !f.reported.IsZero():
		f.Logger.Info("caught up on headers", "shard", f.shard, "height", height)
		f.reported = time.Time{}
	}
}

func (f *follower) warn(message string) {
	if time.Since(f.warned) >= warnEvery {
		f.Logger.Warn(message, "shard", f.shard, "height", f.height())
		f.warned = time.Now()
	}
}
