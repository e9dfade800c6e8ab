package mainthread

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/mainthread/internal/headertest"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

func (n *node) forks(shard uint32) *ForkError {
	n.t.Helper()
	eventually(n.t, "the fork", func() bool { return n.Headers().Problem(shard) != nil })
	var fork *ForkError
	require.ErrorAs(n.t, n.Headers().Problem(shard), &fork)
	require.Equal(n.t, fork.Stored.Height, fork.Rival.Height)
	require.NotEqual(n.t, fork.Stored.Hash(), fork.Rival.Hash())
	return fork
}

func TestForkStopsItsShardOnly(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now())
	n := startNode(t, chain)
	e := linkedEar(n, branches[1])
	rival := branches[0].Fork().Next()
	h := branches[0].Grow(3)
	n.ref.Tell(verifiedSpan{h[:2], make(chan struct{})})
	eventually(t, "the headers", func() bool { return n.Headers().Tip(0).Height == 2 })

	require.Equal(t, network.Reject, n.judge(headertest.Certify(rival, branches[1].Committee, 3)))
	n.judge(rival)
	require.Equal(t, h[0].Hash(), n.forks(0).Stored.Hash())
	eventually(t, "the report", func() bool { return e.has(h[0]) && e.has(rival) && n.log.has("FORK") })

	fork := n.start().forks(0)
	require.ErrorContains(t, fork, "shard 0 has forked at height 1")
	require.Equal(t, wire.Encode(rival), wire.Encode(fork.Rival))
	require.NoError(t, fork.Stored.Verify(chain.ID, chain.Committees[0]))
	require.Equal(t, network.Ignore, n.judge(h[2]))
	n.decide(h[2], branches[1].Next())
	n.reaches(branches[1].Tip)
	require.EqualValues(t, 2, n.Headers().Tip(0).Height)
}

func TestForkBetweenEarlyHeaders(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now())
	n := startNode(t, chain)
	first := branches[0].Next()
	n.decide(branches[0].Fork().Next(), branches[0].Next(), first)
	require.EqualValues(t, 2, n.forks(0).Stored.Height)
}

func TestForkIsFoundFromTipsAlone(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now())
	b := branches[0]
	common := b.Grow(5)
	r := b.Fork()
	ours := append(b.Grow(2), b.Handover(headertest.NewCommittee("ours", 4)))
	theirs := append(r.Grow(1), r.Handover(headertest.NewCommittee("theirs", 4)))
	first := prepare(t, chain).preload(common, ours, b.Grow(12)).start()
	second := prepare(t, chain, first.addr()).preload(common, theirs, r.Grow(20)).start()

	// Whichever finds it first stops serving the shard, and reports it to the other.
	repeatUntil(t, "both to know", func() {
		first.reportFork(0)
		second.reportFork(0)
	}, func() bool { return first.Headers().Problem(0) != nil && second.Headers().Problem(0) != nil })
	require.Contains(t, []int64{6, 7}, first.forks(0).Stored.Height)
	require.Contains(t, []int64{6, 7}, second.forks(0).Stored.Height)
}

func TestConflictOlderThanTheEvidenceAgeStopsNothing(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now().Add(-2*time.Hour))
	n := startNode(t, chain)
	e := linkedEar(n, branches[1])
	r := branches[0].Fork()
	r.Tip.Time = time.Now() // A rival's own date counts for nothing.
	rival := r.Next()
	n.decide(branches[0].Next())
	n.reaches(branches[0].Tip)

	require.Equal(t, network.Ignore, n.judge(rival))
	eventually(t, "the log", func() bool { return n.log.has("older than the evidence age") })
	next := branches[0].Next()
	n.decide(next)
	n.reaches(branches[0].Tip)
	eventually(t, "the next header", func() bool { return e.has(next) })
	require.False(t, e.has(rival))
	require.NoError(t, n.Headers().Problem(0))
}
