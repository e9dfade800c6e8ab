package node_test

import (
	"context"
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/shard"
)

func kvstoreNetwork(shards, miners, headerNodes int) nodetest.Options {
	return nodetest.Options{Options: testnet.Options{Shards: shards, Miners: miners, HeaderNodes: headerNodes, App: "kvstore"}}
}

// commit sends a transaction through a node and returns the height of its block.
func commit(t *testing.T, net *nodetest.Network, i int, index uint32, tx string) int64 {
	t.Helper()
	result, err := net.Client(i, index).BroadcastTxCommit(t.Context(), []byte(tx))
	require.NoError(t, err)
	require.Zero(t, result.CheckTx.Code, result.CheckTx.Log)
	require.Zero(t, result.TxResult.Code, result.TxResult.Log)
	return result.Height
}

// awaitValue waits until a node gives a key this value.
func awaitValue(t *testing.T, net *nodetest.Network, i int, index uint32, key, want string) {
	t.Helper()
	client := net.Client(i, index)
	nodetest.Retry(t, fmt.Sprintf("%s=%s on node %d", key, want, i), func(ctx context.Context) error {
		result, err := client.ABCIQuery(ctx, "", []byte(key))
		if err == nil && string(result.Response.Value) != want {
			err = fmt.Errorf("it is %q", result.Response.Value)
		}
		return err
	})
}

func TestTwoShardsCommitApartAndEveryNodeFollowsBoth(t *testing.T) {
	net := nodetest.Start(t, kvstoreNetwork(2, 8, 1))
	net.AwaitReady()

	// Node 0 sits in shard 0, so this goes through a peer.
	height := commit(t, net, 0, 1, "name=satoshi")
	found, err := net.Client(0, 1).ABCIQuery(t.Context(), "", []byte("name"))
	require.NoError(t, err)
	require.Equal(t, "satoshi", string(found.Response.Value))
	absent, err := net.Client(0, 0).ABCIQuery(t.Context(), "", []byte("name"))
	require.NoError(t, err)
	require.Equal(t, "does not exist", absent.Response.Log)

	for index := range uint32(2) {
		hashes := map[string]bool{}
		for i := range net.Nodes {
			nodetest.Retry(t, "the header", func(ctx context.Context) error {
				commit, err := net.Client(i, index).Commit(ctx, &height)
				if err == nil {
					hashes[commit.Commit.BlockID.Hash.String()] = true
				}
				return err
			})
		}
		require.Len(t, hashes, 1, "shard %d", index)
	}

	for i, n := range net.Nodes {
		for index := range uint32(2) {
			_, err := os.Stat(shard.Dir(n.Home.DataDir(), index))
			require.Equal(t, i/4 == int(index), err == nil, "node %d, shard %d", i, index)
		}
	}
}

func TestMinerThatFellBehindCatchesUpAndVotesAgain(t *testing.T) {
	net := nodetest.Start(t, kvstoreNetwork(1, 4, 0))
	net.AwaitReady()
	net.Stop(3)
	for i := range 20 {
		commit(t, net, i%3, 0, fmt.Sprintf("key%d=value%[1]d", i))
	}
	net.Start(3)
	awaitValue(t, net, 3, 0, "key19", "value19")

	// Without node 0, no block is decided unless node 3 votes.
	net.Stop(0)
	commit(t, net, 3, 0, "after=all")
}
