package node_test

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/mainthread"
	"github.com/shardmint/shardmint/node"
)

// requireNoFileHolds looks through the files of a stopped node.
func requireNoFileHolds(t *testing.T, dir, text string) {
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		require.NotContains(t, string(data), text, path)
		return err
	}))
}

func TestLateHeaderAndLightNodesFollowAcrossReshardings(t *testing.T) {
	t.Parallel()
	const shards, body = 2, "a-body-that-only-holders-keep"
	net := nodetest.Start(t, nodetest.Options{Options: testnet.Options{Shards: shards, Miners: 4, EpochLength: 6, App: "kvstore"}})
	net.AwaitReady()
	root := net.Node(0).Tips()[0]
	var heights [shards]int64
	for shard := range uint32(shards) {
		result, err := net.Client(0, shard).BroadcastTxCommit(t.Context(), []byte(body))
		require.NoError(t, err)
		heights[shard] = result.Height
	}
	var sitting [shards]crypto.Hash
	var seen [shards]int
	nodetest.Await(t, "two changes of each committee", func() bool {
		for shard, tip := range net.Node(0).Tips() {
			if tip.Next.Hash() != sitting[shard] {
				sitting[shard], seen[shard] = tip.Next.Hash(), seen[shard]+1
			}
		}
		return min(seen[0], seen[1]) > 2
	})

	header, light := net.Add(config.RoleHeader, nil), net.Add(config.RoleHeader, nil)
	net.Start(header)
	cfg := net.Config(light)
	cfg.Trust = &node.Trust{Height: root.Height, Hash: root.Hash}
	running, err := node.Start(cfg)
	require.NoError(t, err)
	defer running.Close()
	net.Logs().Await(light, "the light node is ready")

	for _, tip := range net.Node(0).Tips() {
		nodetest.Await(t, "the miners' height", func() bool {
			return min(net.Height(header, tip.Shard), running.Tips()[tip.Shard].Height) >= tip.Height
		})
		for height := int64(1); height <= tip.Height; height++ {
			want, err := net.Client(0, tip.Shard).Header(t.Context(), &height)
			require.NoError(t, err)
			for _, follower := range []int{header, light} {
				got, err := net.Client(follower, tip.Shard).Header(t.Context(), &height)
				require.NoError(t, err)
				require.Equal(t, want, got)
			}
		}
		_, err = net.Client(light, tip.Shard).Validators(t.Context(), new(int64(1)), nil, nil)
		require.NoError(t, err)
		_, err = net.Client(light, tip.Shard).ABCIInfo(t.Context())
		require.ErrorContains(t, err, "cannot verify")
		for _, follower := range []int{header, light} {
			nodetest.Retry(t, "the block", func(ctx context.Context) error {
				block, err := net.Client(follower, tip.Shard).Block(ctx, &heights[tip.Shard])
				if err == nil {
					require.Equal(t, body, string(block.Block.Txs[0]))
				}
				return err
			})
		}
	}
	net.Stop(header)
	require.NoError(t, running.Close())
	for _, follower := range []int{header, light} {
		requireNoFileHolds(t, net.Nodes[follower].Home.DataDir(), body)
	}
}

func TestLightNodeStopsOnAWrongHash(t *testing.T) {
	t.Parallel()
	net := nodetest.Start(t, nodetest.Options{Options: testnet.Options{Shards: 1, Miners: 1, App: "kvstore"}})
	cfg := net.Config(net.Add(config.RoleHeader, nil))
	cfg.Trust = &node.Trust{Height: 1, Hash: crypto.Sum(nil)}
	running, err := node.Start(cfg)
	require.NoError(t, err)
	defer running.Close()
	nodetest.Await(t, "the node to stop", func() bool { return running.Err() != nil })
	require.ErrorAs(t, running.Err(), new(*mainthread.WrongHashError))
}

func TestNetworkThatKnowsOnlyASeedGoesOnWithoutIt(t *testing.T) {
	t.Parallel()
	const shards, miners = 2, 4
	net := nodetest.New(t, nodetest.Options{Options: testnet.Options{Shards: shards, Miners: miners, App: "kvstore"}})
	seed := net.Add(config.RoleSeed, nil)
	net.Nodes[seed].Settings.P2P.Peers = nil
	net.Start(seed)
	for i := range miners {
		p2p := &net.Nodes[i].Settings.P2P
		p2p.Peers, p2p.Seeds = nil, []string{net.Nodes[seed].Address()}
		net.Start(i)
	}
	commit := func(tx string) {
		for shard := range uint32(shards) {
			result, err := net.Client(0, shard).BroadcastTxCommit(t.Context(), fmt.Append(nil, tx, shard))
			require.NoError(t, err)
			require.Positive(t, result.Height)
		}
	}
	net.AwaitReady()
	commit("with")
	net.Stop(seed)
	commit("without")

	// A node that restarts finds the others from its address book.
	net.Stop(0)
	net.Start(0)
	net.AwaitReady()
	commit("remembered")
}
