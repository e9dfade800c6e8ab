package fetch

import (
	"context"
	"crypto/ed25519"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/network"
)

func newHolder(t *testing.T) *network.Host {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	host, err := network.New(network.Config{Key: key, Listen: []string{"/ip4/127.0.0.1/tcp/0"}})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, host.Close()) })
	_, err = host.Join(network.ConsensusTopic(0), 1024, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Ignore })
	require.NoError(t, err)
	return host
}

func TestAFewHoldersThatOnlyFailDoNotHideForEverThatABlockIsPruned(t *testing.T) {
	host := newHolder(t)
	f := New(host, nil, 0, 1024)
	connect := func(answer []byte, err error) {
		holder := newHolder(t)
		t.Cleanup(holder.Serve(f.service, func(context.Context, network.PeerID, []byte) ([]byte, error) { return answer, err }))
		require.NoError(t, host.Dial(t.Context(), holder.Addrs()[0], false))
		require.Eventually(t, func() bool { return host.Holds(holder.ID(), 0) }, time.Minute, 5*time.Millisecond)
	}
	pruned := func(height int64) bool {
		_, err := f.Blocks(t.Context(), height, height+1)
		return errors.Is(err, ErrPruned)
	}
	answer, err := proto.Marshal(&pb.BlocksResponse{Earliest: 50})
	require.NoError(t, err)
	connect(answer, nil)
	require.True(t, pruned(1))

	connect(nil, errors.New("broken"))
	require.False(t, pruned(1), "the failure may pass")
	f.prunedSince = f.prunedSince.Add(-failingFor)
	require.True(t, pruned(1))
	require.False(t, pruned(2), "the wait is for each block")

	connect(nil, errors.New("broken"))
	f.prunedSince = f.prunedSince.Add(-failingFor)
	require.False(t, pruned(2), "one peer's word does not outweigh two that may have it")
}
