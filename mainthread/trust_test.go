package mainthread

import (
	"context"
	"math"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/mainthread/internal/headersync"
	"github.com/shardmint/shardmint/mainthread/internal/headertest"
	"github.com/shardmint/shardmint/wire"
)

type run = []*wire.CertifiedHeader

func pointer(h *wire.CertifiedHeader) wire.Pointer {
	return wire.Pointer{Height: h.Height, Hash: h.Hash()}
}

// prepareLight prepares a light node whose trust period is 40 minutes.
func prepareLight(t testing.TB, chain *wire.Chain, root wire.Pointer, checkpoints []wire.Pointer, peers ...string) *node {
	n := prepare(t, chain, peers...)
	n.Trust = &Trust{Root: root, checkpoints: func(context.Context, *wire.BlockHeader) ([]wire.Pointer, error) { return checkpoints, nil }}
	return n
}

func (n *node) await(shard uint32) error {
	ctx, cancel := context.WithTimeout(n.t.Context(), deadline)
	defer cancel()
	return n.Headers().Await(ctx, shard)
}

// term grows a branch by n headers, of which only the last is truly signed. It hands over to a new
// committee if one is named.
func term(b *headertest.Branch, n int, next string) run {
	b.SignEvery = math.MaxInt64
	headers := b.Grow(n - 1)
	b.SignEvery = 1
	if next == "" {
		return append(headers, b.Next())
	}
	return append(headers, b.Handover(headertest.NewCommittee(next, 4)))
}

func TestLightNodeStartsFromCheckpointsAndSkips(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(3, 4, time.Now())
	zero := slices.Concat(term(branches[0], 50, "a"), term(branches[0], 10, ""), term(branches[0], 900, "b"), term(branches[0], 1, "c"), term(branches[0], 900, ""))
	one := slices.Concat(term(branches[1], 20, "d"), term(branches[1], 10, ""), term(branches[1], 5, ""))
	unchecked := branches[2].Grow(3)
	source := prepare(t, chain).preload(zero, one, unchecked).start()

	n := prepareLight(t, chain, pointer(zero[59]), []wire.Pointer{{}, pointer(one[29]), {}}, source.addr()).start()
	for shard, earliest := range []int64{branches[0].Tip.Height, 30, 1} {
		require.NoError(t, n.await(uint32(shard)))
		n.reaches(branches[shard].Tip)
		require.Equal(t, earliest, n.Headers().Earliest(uint32(shard)))
	}
	require.ErrorContains(t, n.Hold(0, nil, nil), "light node")

	// It resumes with neither a root nor checkpoints, and follows new headers.
	n.Trust = &Trust{checkpoints: func(context.Context, *wire.BlockHeader) ([]wire.Pointer, error) { return nil, context.Canceled }}
	n.start()
	for _, b := range branches {
		source.decide(b.Next())
		n.reaches(b.Tip)
	}
}

func TestPeerThatCannotBackItsHeightHoldsNothingUp(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now().Add(deadline))
	b := branches[0]
	root, checkpoint := b.Next(), branches[1].Next()
	source := prepare(t, chain).preload(run{root}, run{checkpoint}).start()
	// All that this peer can send is too far ahead to be asked for, so its record stays clean.
	boaster := prepare(t, chain).start()
	b.Tip.Height = 50
	require.NoError(t, boaster.store.Skip(b.Next(), chain.Committees[0], nil))

	n := prepareLight(t, chain, pointer(root), []wire.Pointer{{}, pointer(checkpoint)}, boaster.addr()).start()
	eventually(t, "the claim", func() bool { return n.Headers().Syncing(0) })
	require.NoError(t, n.Host.Dial(t.Context(), source.addr(), true))
	require.NoError(t, n.await(0))
	require.NoError(t, n.await(1))
}

func TestWrongTrustHash(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now())
	headers := branches[0].Grow(5)
	source := prepare(t, chain).preload(headers).start()
	bad := wire.Pointer{Height: 3, Hash: crypto.Sum(nil)}
	fresh := prepareLight(t, chain, bad, make([]wire.Pointer, 2), source.addr()).start()

	used := prepareLight(t, chain, pointer(headers[3]), make([]wire.Pointer, 2), source.addr()).start()
	used.reaches(branches[0].Tip)
	used.Trust.Root = bad
	used.start()

	for n, words := range map[*node]string{fresh: "peers have", used: "this node has followed"} {
		var wrong *WrongHashError
		require.ErrorAs(t, n.await(0), &wrong)
		require.Equal(t, headers[2].Hash(), wrong.Found)
		require.ErrorContains(t, wrong, words)
		require.ErrorIs(t, n.await(1), ErrStarting)
	}
	require.Zero(t, fresh.Headers().Tip(0).Height)
}

func TestExpiredTrust(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now().Add(-50*time.Minute))
	b := branches[0]
	old := b.Grow(2)
	source := prepare(t, chain).preload(old).start()
	expired := func(n *node, height int64) {
		var err *ExpiredError
		require.ErrorAs(t, n.await(0), &err)
		require.Equal(t, height, err.Height)
		require.ErrorContains(t, err, "--trust-hash")
	}
	n := prepareLight(t, chain, pointer(old[0]), nil, source.addr()).start()
	expired(n, 1)
	require.Zero(t, n.Headers().Tip(0).Height)

	n.Trust.Period = time.Hour
	n.start().reaches(b.Tip)

	// With the shorter period again, the node has been offline for too long.
	n.Trust.Period = 0
	n.start()
	b.Tip.Time = time.Now()
	recent := b.Grow(2)
	source.decide(recent...)
	eventually(t, "the peer's tip", func() bool { _, target := n.Headers().Progress(0); return target == 4 })
	n.judge(recent[0])
	done := make(chan struct{})
	n.tell(t.Context(), verifiedSpan{recent, done}, done)
	expired(n, 2)

	n.Trust.Root = pointer(recent[0])
	require.NoError(t, n.start().await(0))
	n.reaches(b.Tip)
}

func TestExpiredShardWaitsForANewerCheckpoint(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now().Add(-50*time.Minute))
	stale := branches[1].Next()
	branches[0].Tip.Time, branches[1].Tip.Time = time.Now(), time.Now()
	root, recent := branches[0].Next(), branches[1].Next()
	source := prepare(t, chain).preload(run{root}, run{stale, recent}).start()

	var checkpoint atomic.Pointer[wire.CertifiedHeader]
	checkpoint.Store(stale)
	n := prepareLight(t, chain, pointer(root), nil, source.addr())
	n.Trust.checkpoints = func(context.Context, *wire.BlockHeader) ([]wire.Pointer, error) {
		return []wire.Pointer{{}, pointer(checkpoint.Load())}, nil
	}
	var expired *ExpiredError
	require.ErrorAs(t, n.start().await(1), &expired)
	require.EqualValues(t, 1, expired.Shard)
	require.NoError(t, n.await(0))
	require.Zero(t, n.Headers().Tip(1).Height)

	checkpoint.Store(recent)
	eventually(t, "recovery", func() bool { return n.Headers().Problem(1) == nil })
	n.reaches(branches[1].Tip)
}

func TestBadTrustIsRefusedAtStart(t *testing.T) {
	t.Parallel()
	chain, _ := headertest.NewChain(1, 4, time.Now())
	n, hash := prepare(t, chain), crypto.Sum(nil)
	for words, trust := range map[string]Trust{
		"needs a trusted header": {},
		"needs its hash":         {Root: wire.Pointer{Height: 1}},
		"the chain begins at 1":  {Root: wire.Pointer{Hash: hash}},
		"evidence age, 1h0m0s":   {Root: wire.Pointer{Height: 1, Hash: hash}, Period: 2 * time.Hour},
	} {
		n.Trust = &trust
		_, err := Start(n.Config)
		require.ErrorContains(t, err, words)
	}
}

func TestLightNodeKeepsAndReportsAFork(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now())
	b := branches[0]
	root := b.Next()
	r := b.Fork()
	ours, theirs := term(b, 200, ""), term(r, 200, "")
	source := prepare(t, chain).preload(run{root}, ours).start()
	n := prepareLight(t, chain, pointer(root), make([]wire.Pointer, 2), source.addr()).start()
	n.reaches(b.Tip)
	require.NoError(t, n.await(1))

	e := newEar(t, chain, n.addr())
	prepare(t, chain, n.addr()).preload(run{root}, theirs).start()
	fork := n.forks(0)
	require.Equal(t, []crypto.Hash{b.Tip.Hash, r.Tip.Hash}, []crypto.Hash{fork.Stored.Hash(), fork.Rival.Hash()})
	require.ErrorAs(t, n.await(0), &fork)
	repeatUntil(t, "the report", func() { n.reportFork(0) }, func() bool { return e.has(ours[199]) && e.has(theirs[199]) })
	require.NoError(t, n.await(1))
}

func TestContestedSkipIsStoredAsAFork(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now())
	rival, ours := term(branches[0].Fork(), 99, "")[98], term(branches[0], 99, "")[98]
	n := startNode(t, chain)
	n.ref.Tell(verifiedSkip{SkipTarget: headersync.SkipTarget{Header: ours, Committee: chain.Committees[0], Rival: rival}, done: make(chan struct{})})
	eventually(t, "the report", func() bool { return n.log.has("FORK") })
	require.Equal(t, rival.Hash(), n.start().forks(0).Rival.Hash())
}

func TestBackfill(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now().Add(-50*time.Minute))
	b := branches[0]
	// The first two terms have expired, and are signed falsely so that only hash links can pass them.
	all := slices.Concat(term(b, 600, "a"), term(b, 100, "b"))
	b.Tip.Time = time.Now()
	for _, next := range []string{"c", "d"} {
		all = slices.Concat(all, b.Grow(80), term(b, 1, next))
	}
	all = append(all, b.Grow(70)...)
	source := prepare(t, chain).preload(all).start()
	n := prepareLight(t, chain, pointer(all[len(all)-1]), nil, source.addr()).start()
	require.NoError(t, n.await(0))

	for _, height := range []int64{1, 750, 600, 931, 862, 863, 701, 700, 932} {
		got, err := n.Headers().Backfill(t.Context(), 0, height)
		require.NoError(t, err)
		require.Equal(t, wire.Encode(all[height-1]), wire.Encode(got))
		committee, err := n.Headers().BackfillCommittee(t.Context(), 0, height)
		require.NoError(t, err)
		require.Equal(t, got.Committee, committee.Hash())
	}
	require.NoError(t, source.Close())
	for _, height := range []int64{0, 300, 933} {
		_, err := n.Headers().Backfill(t.Context(), 0, height)
		require.ErrorIs(t, err, actors.ErrNoHeader)
	}
}
