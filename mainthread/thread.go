package mainthread

import (
	"fmt"
	"runtime/debug"
	"slices"
	"sort"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/mainthread/internal/headergossip"
	"github.com/shardmint/shardmint/mainthread/internal/headersync"
	"github.com/shardmint/shardmint/wire"
)

// pruneEvery is how many headers may gather beyond those to keep, so that they go in batches.
const pruneEvery = 256

// Signatures are verified on the receiving goroutines, so that shards do not wait for each other's
// pairings. Verified headers reach the actor in these messages.
type (
	// verifiedHeader is certified by the committee that it names. Whether that is the committee of
	// its height is for the actor to check.
	verifiedHeader struct{ header *wire.CertifiedHeader }
	// verifiedSpan followed the tip when it was verified. done is closed when it has been dealt with.
	verifiedSpan struct {
		headers []*wire.CertifiedHeader
		done    chan struct{}
	}
	// verifiedSkip was reached from the tip by skipping verification or, if trusted is set, matches a
	// trusted hash.
	verifiedSkip struct {
		headersync.SkipTarget
		trusted bool
		done    chan struct{}
	}
	// flushDue waits in the mailbox behind other headers, so that they share one synced write.
	flushDue struct{}
)

// thread is the main-thread actor: the one writer of the header store.
type thread struct {
	*Main
	// tips are the shards' tips as they will be once staged is written.
	tips   []wire.Tip
	staged map[uint32][]*wire.CertifiedHeader
	// notices are the staged headers to send to the shard actors after the write.
	notices  []*wire.CertifiedHeader
	flushDue bool
	// early holds each shard's headers that came before their parent, by height.
	early    [][]*wire.CertifiedHeader
	children map[uint32]child
	// staleLogged is when a conflict too old to act on was last logged.
	staleLogged time.Time
}

func newThread(m *Main) *thread {
	t := &thread{
		Main: m, staged: make(map[uint32][]*wire.CertifiedHeader),
		early: make([][]*wire.CertifiedHeader, m.store.Shards()), children: make(map[uint32]child),
	}
	for shard := range m.store.Shards() {
		t.tips = append(t.tips, m.store.Tip(shard))
	}
	return t
}

// Receive implements actor.Actor.
func (t *thread) Receive(ctx actor.Context) {
	// A restart would stop every shard actor without their owners noticing, so a panic fails the main
	// thread instead.
	defer func() {
		if reason := recover(); reason != nil {
			t.fail(fmt.Errorf("the main thread panicked; please report this: %v\n%s", reason, debug.Stack()))
		}
	}()
	switch message := ctx.Message().(type) {
	case actors.Decided:
		t.decided(message.Header)
	case verifiedHeader:
		t.take(message.header)
	case verifiedSpan:
		defer close(message.done)
		t.takeSpan(message.headers)
		t.flush()
	case verifiedSkip:
		defer close(message.done)
		t.skipTo(message)
	case flushDue:
		t.flushDue = false
		t.flush()
	case *shardSupervisor:
		t.hold(ctx, message)
	case leave:
		t.leave(ctx, message.shard)
	case *actor.Stopped:
		defer close(t.stopped)
		t.flush()
	}
	if len(t.staged) > 0 && !t.flushDue {
		t.flushDue = true
		t.ref.Tell(flushDue{})
	}
}

func (t *thread) decided(h *wire.CertifiedHeader) {
	if t.follows(h.Shard) && h.Height > t.tips[h.Shard].Height {
		t.relay.Decided(h)
	}
	t.take(h)
	if h.Height > t.tips[h.Shard].Height {
		t.syncer.Hint(h.Shard, h.Height, "")
	}
}

// take deals with one certified header, and then with those that waited for it.
func (t *thread) take(h *wire.CertifiedHeader) {
	early := t.early[h.Shard]
	same := func(other *wire.CertifiedHeader) bool { return other.Certificate.Block == h.Certificate.Block }
	if !slices.ContainsFunc(early, same) {
		at := sort.Search(len(early), func(i int) bool { return early[i].Height > h.Height })
		early = slices.Insert(early, at, h)
		t.early[h.Shard] = early[:min(len(early), headergossip.Window)]
	}
	t.drain(h.Shard)
}

// drain stages the waiting headers that now follow the tip, and compares those that it has passed.
func (t *thread) drain(shard uint32) {
	for len(t.early[shard]) > 0 && t.early[shard][0].Height <= t.tips[shard].Height+1 {
		h := t.early[shard][0]
		t.early[shard] = slices.Delete(t.early[shard], 0, 1)
		if !t.follows(shard) {
			continue
		}
		if h.Height <= t.tips[shard].Height {
			t.compare(h)
		} else if err := t.tips[shard].CheckChild(h.BlockHeader); err != nil {
			// If it is of another branch, the exchange of tips finds where that forked from ours.
			t.cfg.Logger.Warn("a certified header does not follow the tip", "shard", shard, "height", h.Height, "err", err)
		} else {
			t.stage(h)
		}
	}
}

func (t *thread) takeSpan(span []*wire.CertifiedHeader) {
	last := span[len(span)-1]
	if !t.follows(last.Shard) {
		return
	}
	// Gossip may have brought some of it meanwhile.
	known := t.tips[last.Shard].Height + 1 - span[0].Height
	if known >= int64(len(span)) {
		t.compare(last)
	} else if t.tips[last.Shard].CheckChild(span[known].BlockHeader) == nil {
		t.relay.Fetched(last)
		t.stage(span[known:]...)
		t.drain(last.Shard)
	}
}

func (t *thread) skipTo(l verifiedSkip) {
	t.flush()
	shard := l.Header.Shard
	switch {
	case t.headers.failure.Load() != nil || t.store.Fork(shard) != nil || !l.trusted && !t.follows(shard):
	case l.Header.Height <= t.tips[shard].Height:
		t.compare(l.Header)
		if l.Rival != nil {
			t.compare(l.Rival)
		}
	default:
		if err := t.store.Skip(l.Header, l.Committee, l.Rival); err != nil {
			t.fail(err)
			return
		}
		t.tips[shard] = t.store.Tip(shard)
		t.reportFork(shard)
		t.drain(shard)
	}
}

func (t *thread) stage(run ...*wire.CertifiedHeader) {
	last := run[len(run)-1]
	for _, h := range run {
		t.tips[h.Shard] = wire.TipAt(h, t.tips[h.Shard].Next)
	}
	t.staged[last.Shard] = append(t.staged[last.Shard], run...)
	t.notices = append(t.notices, last)
}

// flush writes what is staged, and only then notifies the shard actors.
func (t *thread) flush() {
	staged, notices := t.staged, t.notices
	if len(staged) == 0 {
		return
	}
	t.staged, t.notices = make(map[uint32][]*wire.CertifiedHeader), nil
	if t.headers.failure.Load() != nil {
		return
	}
	if err := t.store.Append(staged); err != nil {
		t.fail(err)
		return
	}
	for _, h := range notices {
		for _, c := range t.children {
			c.ref.Offer(h)
		}
	}
	for shard := range staged {
		t.prune(shard)
	}
}

func (t *thread) prune(shard uint32) {
	keep := t.cfg.KeepHeaders
	if keep == 0 {
		return
	}
	if below := t.tips[shard].Height - keep + 1; below-t.store.Earliest(shard) >= min(keep, pruneEvery) {
		if err := t.store.Prune(shard, below); err != nil {
			t.fail(err)
		}
	}
}
