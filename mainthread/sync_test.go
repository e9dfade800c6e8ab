package mainthread

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/mainthread/internal/headertest"
	"github.com/shardmint/shardmint/wire"
)

// spanHeaders is the length of a span. A chain that is signed only at its multiples can be
// fetched only by a node that spends no pairing in between.
const spanHeaders = 512

func TestLateNodeCatchesUpThroughCommitteeChanges(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now())
	b := branches[0]
	b.SignEvery = spanHeaders
	long := slices.Concat(b.Grow(99), []*wire.CertifiedHeader{b.Handover(headertest.NewCommittee("second", 7))},
		b.Grow(923), []*wire.CertifiedHeader{b.Handover(headertest.NewCommittee("third", 5))}, b.Grow(3*spanHeaders))
	short := branches[1].Grow(3)
	first := prepare(t, chain).preload(long, short).start()
	second := prepare(t, chain).preload(long[:2*spanHeaders]).start()

	late := startNode(t, chain, first.addr(), second.addr())
	for _, branch := range branches {
		late.reaches(branch.Tip)
		second.reaches(branch.Tip)
	}
	for _, want := range long {
		got, err := late.Headers().Header(0, want.Height)
		require.NoError(t, err)
		require.Equal(t, wire.Encode(want), wire.Encode(got))
	}
	require.False(t, late.Headers().Syncing(0))
	eventually(t, "progress in the log", func() bool { return late.log.has("catching up on headers") && late.log.has("caught up") })
}

func TestHeaderThatGossipMissedIsFetched(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now())
	source := startNode(t, chain)
	n := startNode(t, chain, source.addr())
	a := hold(n, 0)
	source.decide(branches[0].Next())
	n.reaches(branches[0].Tip)

	// These are stored and never published.
	done := make(chan struct{})
	source.ref.Tell(verifiedSpan{branches[0].Grow(3), done})
	a.hears(t, 0, 1, 4)

	require.NoError(t, n.Close())
	source.decide(branches[0].Grow(2)...)
	source.reaches(branches[0].Tip)
	n.start().reaches(branches[0].Tip)
}

func TestPrunedPeersAreExplained(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now())
	source := prepare(t, chain)
	source.KeepHeaders = 2
	source.start().decide(branches[0].Grow(10)...)
	eventually(t, "pruning", func() bool { return source.Headers().Earliest(0) > 1 })
	n := startNode(t, chain, source.addr())
	eventually(t, "the warning", func() bool { return n.log.has("every peer has pruned") })
	require.True(t, n.Headers().Syncing(0))
}

// It runs alone: until a child process has started, it shares the locks of other tests' databases.
func TestSyncResumesAfterAKill(t *testing.T) {
	const length = 20 * spanHeaders
	chain, branches := headertest.NewChain(1, 4, fixedTime)
	branches[0].SignEvery = spanHeaders
	source := prepare(t, chain).preload(branches[0].Grow(length)).start()

	n := prepare(t, chain)
	child := startChild(t, job{Role: "catch up", Shards: 1, Members: 4, Dir: n.Dir, Peer: source.addr()})
	var announced int64
	child.read(&announced)
	child.kill()
	require.GreaterOrEqual(t, n.start().Headers().Tip(0).Height, announced)

	n.Host = newHost(t, chain, source.addr())
	n.start().reaches(branches[0].Tip)
	for height := range int64(length) {
		_, err := n.Headers().Header(0, height+1)
		require.NoError(t, err)
	}
}
