package mainthread

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/mainthread/internal/headertest"
	"github.com/shardmint/shardmint/wire"
)

// shardActor notes the heights that it is offered, and runs any function that it is sent.
type shardActor struct {
	ref     *actors.Ref
	starts  atomic.Int32
	stopped atomic.Bool

	mu      sync.Mutex
	heights map[uint32][]int64
}

func hold(n *node, shard uint32) *shardActor {
	a := &shardActor{ref: actors.NewRef(n.System, 1000), heights: map[uint32][]int64{}}
	require.NoError(n.t, n.Hold(shard, a.ref, func() actor.Actor { return a }))
	return a
}

func (a *shardActor) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		a.starts.Add(1)
	case *actor.Stopped:
		a.stopped.Store(true)
	case func():
		m()
	case *wire.CertifiedHeader:
		a.mu.Lock()
		defer a.mu.Unlock()
		a.heights[m.Shard] = append(a.heights[m.Shard], m.Height)
	}
}

func (a *shardActor) hears(t *testing.T, shard uint32, heights ...int64) {
	t.Helper()
	eventually(t, "the notices", func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		return slices.Equal(a.heights[shard], heights)
	})
}

func TestDecidedHeadersReachEveryShardInOrder(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now())
	n := startNode(t, chain)
	first, second := hold(n, 0), hold(n, 1)
	changed := n.Headers().Changed(0)
	h := append(branches[0].Grow(2), branches[0].Handover(headertest.NewCommittee("next", 7)), branches[0].Next())
	n.decide(h[3], h[1], h[0], h[0], branches[1].Next(), h[3], h[2], h[1])
	for _, a := range []*shardActor{first, second} {
		a.hears(t, 0, 1, 2, 3, 4)
		a.hears(t, 1, 1)
	}
	<-changed

	n.decide(branches[0].Next())
	n.start()
	require.True(t, first.stopped.Load())
	require.Equal(t, branches[0].Tip.Hash, n.Headers().Tip(0).Hash)
	for height, size := range map[int64]int{1: 4, 3: 4, 4: 7, 6: 7} {
		committee, err := n.Headers().Committee(0, height)
		require.NoError(t, err)
		require.Equal(t, size, committee.Size())
	}
	require.NoError(t, n.Headers().Problem(0))
}

func TestFailingShardAffectsNoOther(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now())
	n := startNode(t, chain)
	failing, sound := hold(n, 0), hold(n, 1)

	failing.ref.Tell(func() { panic("a bug") })
	eventually(t, "a restart", func() bool { return failing.starts.Load() == 2 })
	cause := errors.New("a failed write")
	failing.ref.Tell(func() { actors.Halt(cause) })
	eventually(t, "the halt", func() bool { return errors.Is(n.Headers().Problem(0), cause) })

	n.decide(branches[0].Next())
	sound.hears(t, 0, 1)
	require.EqualValues(t, 1, sound.starts.Load())
	require.NoError(t, n.Headers().Problem(1))

	require.ErrorContains(t, n.Hold(0, nil, nil), "held already")
	require.ErrorContains(t, n.Hold(2, nil, nil), "shards are 0 to 1")
	n.Leave(0)
	n.Leave(0)
	require.True(t, failing.stopped.Load())
	require.False(t, failing.ref.Offer("anything"))
	require.NoError(t, n.Headers().Problem(0))
	again := hold(n, 0)
	n.decide(branches[0].Next())
	again.hears(t, 0, 2)

	require.NoError(t, n.Close())
	require.ErrorIs(t, n.Hold(0, nil, nil), errClosed)
}

func TestFailedWriteIsReportedAndNotAnnounced(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now())
	failures := make(chan error, 2)
	n := prepare(t, chain)
	n.OnFailure = func(err error) { failures <- err }
	a := hold(n.start(), 0)
	require.NoError(t, n.store.Close())
	n.decide(branches[0].Grow(2)...)
	require.ErrorIs(t, <-failures, store.ErrClosed)
	require.ErrorIs(t, n.Headers().Problem(0), store.ErrClosed)
	require.NoError(t, n.Close())
	require.Zero(t, n.Headers().Tip(0).Height)
	require.Empty(t, a.heights)
}

func TestOldHeadersArePruned(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now())
	n := prepare(t, chain)
	n.KeepHeaders = 5
	n.start().decide(slices.Concat(branches[0].Grow(30), branches[1].Grow(5))...)
	n.start()
	require.InDelta(t, 24, n.Headers().Earliest(0), 2)
	require.EqualValues(t, 1, n.Headers().Earliest(1))
	_, err := n.Headers().Header(0, 20)
	require.ErrorIs(t, err, actors.ErrNoHeader)
	_, err = n.Headers().Header(0, 26)
	require.NoError(t, err)
}

func TestUnknownShardIsAnError(t *testing.T) {
	t.Parallel()
	chain, _ := headertest.NewChain(1, 4, time.Now())
	headers := startNode(t, chain).Headers()
	_, err := headers.Header(1, 1)
	require.ErrorContains(t, err, "no shard 1")
	_, err = headers.Committee(1, 1)
	require.ErrorIs(t, err, actors.ErrNoHeader)
	headers.Seek(1, 1)
	require.Zero(t, headers.Tip(1))
	require.False(t, headers.Syncing(1))
}
