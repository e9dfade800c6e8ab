package main

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/shard"
)

func TestCommitsAndKeepsItsStateAcrossARestart(t *testing.T) {
	net := nodetest.New(t, nodetest.Options{Options: testnet.Options{Shards: 1, Miners: 1, App: "noop"}})
	client := net.Client(0, 0)
	for _, tx := range []string{"name=satoshi", "marker=a user's"} {
		ctx, stop := context.WithCancel(t.Context())
		stopped := make(chan error, 1)
		go func() { stopped <- run(ctx, string(net.Nodes[0].Home)) }()
		nodetest.Retry(t, "the node", func(ctx context.Context) error {
			refused, err := client.BroadcastTxSync(ctx, []byte("no value"))
			if err == nil {
				require.EqualValues(t, codeMalformed, refused.Code)
			}
			return err
		})

		result, err := client.BroadcastTxCommit(ctx, []byte(tx))
		require.NoError(t, err)
		require.Zero(t, result.CheckTx.Code+result.TxResult.Code)
		for key, want := range map[string][2]string{"name": {"exists", "satoshi"}, "other": {"does not exist", ""}} {
			found, err := client.ABCIQuery(ctx, "", []byte(key))
			require.NoError(t, err)
			require.Equal(t, want, [2]string{found.Response.Log, string(found.Response.Value)})
		}
		stop()
		require.NoError(t, <-stopped)

		// The node would have hidden a lost state by replaying the blocks.
		a, err := open(shard.AppDir(shard.Dir(net.Nodes[0].Home.DataDir(), 0)))
		require.NoError(t, err)
		require.GreaterOrEqual(t, a.committed.height, result.Height)
		require.NoError(t, a.Close())
	}
}
