package headergossip

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"slices"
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

func TestOneMemberIsFirstForEachHeader(t *testing.T) {
	members := []network.PeerID{"a", "b", "c", "d"}
	firsts := map[network.PeerID]int{}
	for i := range 200 {
		header := crypto.Sum(fmt.Append(nil, i))
		var turns []int
		for at, self := range members {
			turns = append(turns, turnOf(self, slices.Delete(slices.Clone(members), at, at+1), header))
		}
		require.ElementsMatch(t, []int{0, 1, 2, 3}, turns)
		firsts[members[slices.Index(turns, 0)]]++
	}
	for _, member := range members {
		require.Greater(t, firsts[member], 25)
	}
}

func TestOnlyAVerifiedCopyIsRelayedAndOnlyOnce(t *testing.T) {
	chain, branches := headertest.NewChain(1, 4, time.Now())
	store, err := headerstore.Open(vfs.OS{}, t.TempDir(), chain, nil, nil)
	require.NoError(t, err)
	defer store.Close()
	host, err := network.New(network.Config{Key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))})
	require.NoError(t, err)
	defer host.Close()
	r := New(Config{Chain: chain, Store: store, Host: host, Follows: func(uint32) bool { return true }})
	judge := func(h *wire.CertifiedHeader) network.Verdict {
		return r.Judge(context.Background(), "", wire.Encode(h))
	}

	h := branches[0].Next()
	r.Fetched(h)
	require.Equal(t, network.Ignore, judge(headertest.Certify(h, branches[0].Committee, 4)))
	require.Equal(t, network.Accept, judge(h))
	require.Equal(t, network.Ignore, judge(h))

	h = branches[0].Next()
	r.Decided(h)
	require.Equal(t, network.Ignore, judge(h), "it has published that header itself")
}
