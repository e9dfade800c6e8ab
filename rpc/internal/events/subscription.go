package events

import (
	"context"
	"fmt"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/rpc/internal/comet"
	"github.com/shardmint/shardmint/wire"
)

const retryPause = 200 * time.Millisecond

// Subscription is one query's cursor in a shard's history.
type Subscription struct {
	*Feed
	shard  Shard
	filter *Filter
	next   place
}

// Subscribe returns a subscription to all that follows the latest block.
func (f *Feed) Subscribe(number uint32, shard Shard, filter *Filter) *Subscription {
	return &Subscription{f, shard, filter, place{number, shard.Latest() + 1}}
}

// Run sends events until ctx ends or it cannot go on. Each message is opening, the event and a
// closing brace. send may block, and may be called from two goroutines.
func (s *Subscription) Run(ctx context.Context, opening []byte, send func(message []byte) error) error {
	defer s.enter()()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { <-ctx.Done(); return ctx.Err() })
	if s.filter.wants(cmttypes.EventNewBlockHeader) || s.filter.needsBlocks() {
		group.Go(func() error { return s.followBlocks(ctx, s.newPage(opening), send) })
	}
	if s.filter.wants(consensusKinds()...) {
		group.Go(func() error { return s.followConsensus(ctx, s.newPage(opening), send) })
	}
	return group.Wait()
}

func (f *Filter) needsBlocks() bool {
	return f.wants(cmttypes.EventNewBlock, cmttypes.EventNewBlockEvents, cmttypes.EventTx, cmttypes.EventNewEvidence, cmttypes.EventValidatorSetUpdates)
}

// followBlocks holds no block while it sends, so that slow clients pin no memory but their page.
func (s *Subscription) followBlocks(ctx context.Context, p *page, send func([]byte) error) error {
	for item := 0; ; {
		if err := s.shard.Await(ctx, s.next.height); err != nil {
			return err
		}
		lag := s.shard.Latest() - s.next.height
		if lag > s.maxLag {
			return fmt.Errorf("client is not pulling messages fast enough: it is at height %d, more than %d blocks behind", s.next.height, s.maxLag)
		}
		next, done, err := s.fill(ctx, p, item)
		if err == nil {
			err = p.settle()
		}
		if err != nil {
			// The error may be temporary, as when no holder is connected or memory is short, so retry
			// until the subscriber lags too far.
			if p.reset(); source.HistoryBegins(err) != 0 || !source.Pause(ctx, retryPause) || s.shard.Latest()-s.next.height > s.maxLag {
				return fmt.Errorf("block %d cannot be read: %w", s.next.height, err)
			}
			continue
		}
		if err := p.flush(ctx, send); err != nil {
			return err
		}
		if item = next; done {
			item, s.next.height = 0, s.next.height+1
		}
	}
}

func (s *Subscription) followConsensus(ctx context.Context, p *page, send func([]byte) error) error {
	var cursor source.Cursor
	var steps *stepTracker
	if s.filter.wants(stepKinds()...) {
		steps = &stepTracker{committeeAt: func(height int64) *wire.Committee { return s.committee(ctx, height) }}
	}
	for {
		seen, err := s.shard.ConsensusEvents(ctx, cursor)
		if source.IsUnable(err) && source.Pause(ctx, retryPause) {
			continue
		}
		if err != nil {
			return err
		}
		for _, event := range seen.Events {
			if err := p.addConsensus(event, steps); err != nil {
				return err
			}
		}
		if err := p.flush(ctx, send); err != nil {
			return err
		}
		cursor = seen.Next
	}
}

// committee returns nil if the node has not learned a height's committee in time.
func (s *Subscription) committee(ctx context.Context, height int64) *wire.Committee {
	if height > s.chain.InitialHeight {
		_, _ = s.shard.Header(ctx, height-1) // Consensus can be a moment ahead of the header store.
	}
	committee, _ := s.chain.Headers.Committee(s.next.shard, height)
	return committee
}

// addConsensus encodes an event, and those that follow from it if steps is not nil.
func (p *page) addConsensus(event source.Event, steps *stepTracker) (err error) {
	add := func(kind string, encode func() ([]byte, error)) {
		if err == nil && p.filter.wants(kind) {
			err = p.add(attributesOf(kind, nil), encode)
		}
	}
	addSteps := func(events []stepEvent) {
		for _, e := range events {
			add(e.kind, func() ([]byte, error) { return comet.RoundStateEvent(e.height, e.round, e.step) })
		}
	}
	var before, after []stepEvent
	if steps != nil {
		before, after = steps.see(event)
	}
	addSteps(before)
	add(event.Kind, func() ([]byte, error) { return comet.ConsensusEvent(event) })
	addSteps(after)
	return err
}
