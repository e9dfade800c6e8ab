package headersync

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/mainthread/internal/headerstore"
	"github.com/shardmint/shardmint/mainthread/internal/headersync/pb"
	"github.com/shardmint/shardmint/mainthread/internal/headertest"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

type headers = []*wire.CertifiedHeader

func newHost(t *testing.T, peers ...string) *network.Host {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	host, err := network.New(network.Config{Key: key, Peers: peers})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, host.Close()) })
	return host
}

func encodeSpan(span headers) ([]byte, error) {
	return proto.Marshal(&pb.Span{Headers: list.Encode(span, func(h *wire.CertifiedHeader) []byte { return wire.Encode(h) })})
}

func start(t *testing.T, chain *wire.Chain, stored headers, peers ...string) *Syncer {
	store, err := headerstore.Open(vfs.OS{}, t.TempDir(), chain, nil, nil)
	require.NoError(t, err)
	keep := func(_ context.Context, span headers) {
		if err := store.Append(map[uint32]headers{0: span}); err != nil {
			t.Error(err)
		}
	}
	if len(stored) > 0 {
		keep(t.Context(), stored)
	}
	s := New(Config{
		Store: store, Host: newHost(t, peers...), Logger: slog.New(slog.DiscardHandler), Deliver: keep,
		Conflict: func(*wire.CertifiedHeader) { t.Error("a conflict that nobody certified") },
		Follows:  func(uint32) bool { return true },
		Served:   func(uint32, int64, int64) {},
	})
	var running sync.WaitGroup
	running.Go(func() { s.Run(t.Context()) })
	t.Cleanup(func() {
		running.Wait()
		require.NoError(t, store.Close())
	})
	return s
}

func TestBadPeerCostsARetry(t *testing.T) {
	chain, branches := headertest.NewChain(1, 4, time.Now())
	b := branches[0]
	unsigned, usurped := b.Fork(), b.Fork()
	unsigned.SignEvery = math.MaxInt64
	forged := unsigned.Grow(20)
	// A false handover, followed by headers that the new committee has truly signed.
	outsiders := headertest.NewCommittee("outsiders", 4)
	handover := headertest.Certify(usurped.Handover(outsiders), outsiders, 3)
	coup := append(headers{handover}, usurped.Grow(19)...)
	honest := b.Grow(20)

	for name, answer := range map[string]func(context.Context, spanRequest) ([]byte, error){
		"refuses":       func(context.Context, spanRequest) ([]byte, error) { return nil, errors.New("no") },
		"sends rubbish": func(context.Context, spanRequest) ([]byte, error) { return []byte("rubbish"), nil },
		"sends nothing": func(context.Context, spanRequest) ([]byte, error) { return nil, nil },
		"forges":        func(context.Context, spanRequest) ([]byte, error) { return encodeSpan(forged) },
		"seats its own": func(context.Context, spanRequest) ([]byte, error) { return encodeSpan(coup) },
		"breaks a link": func(context.Context, spanRequest) ([]byte, error) {
			return encodeSpan(slices.Concat(forged[:5], honest[5:]))
		},
		"skips a height": func(context.Context, spanRequest) ([]byte, error) { return encodeSpan(honest[1:]) },
		"trickles": func(_ context.Context, w spanRequest) ([]byte, error) {
			return encodeSpan(honest[min(w.from-1, 20):min(w.from, 20)])
		},
		"stalls": func(ctx context.Context, _ spanRequest) ([]byte, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var asked atomic.Bool
			bad := newHost(t)
			bad.Serve(tipsService(), func(context.Context, network.PeerID, []byte) ([]byte, error) {
				return encodeTips([]claim{{earliest: 1, height: math.MaxInt64}})
			})
			bad.Serve(spanService(), func(ctx context.Context, _ network.PeerID, request []byte) ([]byte, error) {
				asked.Store(true)
				w, _ := decodeSpanRequest(request, 1)
				return answer(ctx, w)
			})
			s := start(t, chain, nil, bad.Addrs()...)
			require.Eventually(t, asked.Load, time.Minute, 5*time.Millisecond)
			start(t, chain, honest, s.Host.Addrs()...)
			require.Eventually(t, func() bool {
				return s.Store.Tip(0).Hash == b.Tip.Hash && s.Target(0) == b.Tip.Height
			}, time.Minute, 5*time.Millisecond)
		})
	}
}

func TestSpansAreSpreadOverPeers(t *testing.T) {
	table := newPeers()
	for _, id := range []network.PeerID{"a", "b", "in backoff", "pruned", "behind"} {
		table.with(id, func(p *peer) { p.claims = []claim{{earliest: 1, height: 100}} })
	}
	table.with("in backoff", func(p *peer) { p.backoffUntil = time.Now().Add(time.Hour) })
	table.with("pruned", func(p *peer) { p.claims[0].earliest = 51 })
	table.with("behind", func(p *peer) { p.claims[0].height = 49 })
	w := spanRequest{0, 50, 10}
	var free func()
	for range spansPerPeer {
		var first, second network.PeerID
		first, _, _ = table.take(w, nil)
		second, free, _ = table.take(w, nil)
		require.ElementsMatch(t, []network.PeerID{"a", "b"}, []network.PeerID{first, second})
	}
	none, _, busy := table.take(w, nil)
	require.Empty(t, none)
	free()
	<-busy
}

func FuzzDecode(f *testing.F) {
	_, branches := headertest.NewChain(1, 4, time.Unix(1, 0))
	for _, encode := range []func() ([]byte, error){
		spanRequest{0, 1, 2}.encode,
		func() ([]byte, error) { return proto.Marshal(&pb.Term{First: 1, Last: 5}) },
		func() ([]byte, error) { return encodeTips([]claim{{1, 5, branches[0].Tip.Hash}, {}}) },
		func() ([]byte, error) { return encodeSpan(branches[0].Grow(2)) },
	} {
		seed, err := encode()
		require.NoError(f, err)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if claims, err := decodeTips(data, 2); err == nil {
			require.Len(t, claims, 2)
		}
		if w, err := decodeSpanRequest(data, 2); err == nil {
			require.True(t, w.shard < 2 && w.from > 0 && w.count > 0 && w.count <= spanHeaders)
		}
		if term, err := decodeTerm(data, 3); err == nil {
			require.True(t, 0 < term.GetFirst() && term.GetFirst() <= 3 && 3 <= term.GetLast())
		}
		if span, err := decodeSpan(data, spanRequest{0, 1, 2}); err == nil {
			require.EqualValues(t, len(span), span[len(span)-1].Height)
		}
	})
}
