package headersync

import (
	"context"
	"log/slog"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/mainthread/internal/headerstore"
	"github.com/shardmint/shardmint/mainthread/internal/headertest"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// idle returns a syncer that follows nothing by itself, once it knows the tips of all its peers.
func idle(t *testing.T, chain *wire.Chain, peers ...*Syncer) *Syncer {
	store, err := headerstore.Open(vfs.OS{}, t.TempDir(), chain, nil, nil)
	require.NoError(t, err)
	var addrs []string
	for _, p := range peers {
		addrs = append(addrs, p.Host.Addrs()...)
	}
	s := New(Config{
		Store: store, Host: newHost(t, addrs...), Logger: slog.New(slog.DiscardHandler), TrustPeriod: time.Hour,
		Follows: func(uint32) bool { return false }, Served: func(uint32, int64, int64) {}, Conflict: func(*wire.CertifiedHeader) {},
	})
	var running sync.WaitGroup
	running.Go(func() { s.Run(t.Context()) })
	t.Cleanup(func() {
		running.Wait()
		require.NoError(t, store.Close())
	})
	require.Eventually(t, func() bool {
		return len(s.peers.having(len(peers), func(p *peer) bool { return p.claims != nil })) == len(peers)
	}, time.Minute, 5*time.Millisecond)
	return s
}

func holding(t *testing.T, chain *wire.Chain, stored headers) *Syncer {
	s := idle(t, chain)
	require.NoError(t, s.Store.Append(map[uint32]headers{0: stored}))
	return s
}

// skipOnce has a syncer skip from its tip, and returns what it would store.
func skipOnce(t *testing.T, s *Syncer) (skipped SkipTarget) {
	s.DeliverSkip = func(_ context.Context, l SkipTarget) { skipped = l }
	s.followers[0].skip(t.Context())
	return skipped
}

// countServed counts the headers that a syncer sends.
func countServed(s *Syncer) *atomic.Int64 {
	var served atomic.Int64
	s.Host.Serve(spanService(), func(ctx context.Context, from network.PeerID, request []byte) ([]byte, error) {
		w, _ := decodeSpanRequest(request, 1)
		served.Add(int64(w.count))
		return s.answerSpan(ctx, from, request)
	})
	return &served
}

func TestSkippingCostsAHeaderACommittee(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now())
	b := branches[0]
	b.SignEvery = 100
	var all headers
	for _, name := range []string{"a", "b", "c"} {
		all = append(append(all, b.Grow(998)...), b.Handover(headertest.NewCommittee(name, 4)))
		b.SignEvery = 1
		all = append(all, b.Next())
		b.SignEvery = 100
	}
	peer := holding(t, chain, all)
	s := idle(t, chain, peer)
	served := countServed(peer)
	skipped := skipOnce(t, s)
	require.Equal(t, b.Tip.Hash, skipped.Header.Hash())
	require.EqualValues(t, 4, served.Swap(0))

	require.NoError(t, s.Store.Skip(skipped.Header, skipped.Committee, nil))
	h, err := s.Backfill(t.Context(), 0, 100)
	require.NoError(t, err)
	require.Equal(t, all[99].Hash(), h.Hash())
	require.EqualValues(t, 6, served.Load())
}

func TestWitnessesContestASkip(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now())
	b, outsiders := branches[0], headertest.NewCommittee("outsiders", 4)
	twin, reseated, unsigned, usurped := b.Fork(), b.Fork(), b.Fork(), b.Fork()
	unsigned.SignEvery = math.MaxInt64
	coup := headertest.Certify(usurped.Handover(outsiders), outsiders, 3)
	usurped.Tip.Certificate = coup.Certificate
	honest := b.Grow(70)
	for name, c := range map[string]struct {
		other headers
		fork  bool
	}{
		"the same committee signed another":   {twin.Grow(80), true},
		"it handed over on the other branch":  {append(headers{reseated.Handover(outsiders)}, reseated.Grow(69)...), true},
		"a liar has no signature":             {unsigned.Grow(70), false},
		"a liar seats a committee of its own": {append(headers{coup}, usurped.Grow(69)...), false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			skipped := skipOnce(t, idle(t, chain, holding(t, chain, honest), holding(t, chain, c.other)))
			if c.fork {
				require.NotNil(t, skipped.Rival)
				require.ElementsMatch(t, []crypto.Hash{honest[69].Hash(), c.other[69].Hash()}, []crypto.Hash{skipped.Header.Hash(), skipped.Rival.Hash()})
				return
			}
			require.Equal(t, honest[69].Hash(), skipped.Header.Hash())
			require.Nil(t, skipped.Rival)
		})
	}
}

func TestBackfillRefusesALyingPeer(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now())
	b, r := branches[0], branches[0].Fork()
	b.SignEvery, r.SignEvery = 10, math.MaxInt64
	honest, forged := b.Grow(200), r.Grow(200)
	liar := holding(t, chain, forged)
	s := idle(t, chain, liar)
	require.NoError(t, s.Store.Skip(honest[199], chain.Committees[0], nil))
	// It gives the true parent of the known header, and lies below that.
	liar.Host.Serve(spanService(), func(_ context.Context, _ network.PeerID, request []byte) ([]byte, error) {
		w, _ := decodeSpanRequest(request, 1)
		return encodeSpan(slices.Concat(forged[:198], honest[198:])[w.from-1 : w.last()])
	})
	for height, words := range map[int64]string{10: "signature", 190: "not the parent"} {
		_, err := s.Backfill(t.Context(), 0, height)
		require.ErrorIs(t, err, ErrBadHeaders)
		require.ErrorContains(t, err, words)
	}

	require.NoError(t, s.Host.Dial(t.Context(), holding(t, chain, honest).Host.Addrs()[0], true))
	require.Eventually(t, func() bool {
		h, err := s.Backfill(t.Context(), 0, 10)
		return err == nil && h.Hash() == honest[9].Hash()
	}, time.Minute, 50*time.Millisecond)
}

func TestBackfillTrustsNoExpiredCommittee(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now().Add(-2*time.Hour))
	b := branches[0]
	rewritten := b.Fork().Grow(70)
	honest := b.Grow(70)
	peer := holding(t, chain, rewritten)
	s := idle(t, chain, peer)
	require.NoError(t, s.Store.Skip(honest[69], chain.Committees[0], nil))
	peer.Host.Serve(spanService(), func(_ context.Context, _ network.PeerID, request []byte) ([]byte, error) {
		w, _ := decodeSpanRequest(request, 1)
		return encodeSpan(slices.Concat(rewritten[:68], honest[68:])[w.from-1 : w.last()])
	})
	_, err := s.Backfill(t.Context(), 0, 1)
	require.ErrorIs(t, err, ErrBadHeaders)

	b.Tip.Height += maxLinks
	require.NoError(t, s.Store.Skip(b.Next(), chain.Committees[0], nil))
	s.backfillCache.headers.Purge()
	_, err = s.Backfill(t.Context(), 0, 2)
	require.ErrorIs(t, err, errTooFar)
}
