package main

import (
	"context"
	"fmt"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/node"
)

func TestNotesArriveInOrderOrComeBack(t *testing.T) {
	net := nodetest.Start(t, nodetest.Options{
		Options: testnet.Options{Shards: 2, Miners: 1, CommitteeSize: 1, App: "noop"},
		Embed:   func(_ int, s node.Shard) (abci.Application, error) { return newBoard(s) },
	})
	net.AwaitReady()
	send := func(tx string) uint32 {
		result, err := net.Client(0, 0).BroadcastTxCommit(t.Context(), []byte(tx))
		require.NoError(t, err)
		return result.CheckTx.Code + result.TxResult.Code
	}
	await := func(shard uint32, path, want string) {
		nodetest.Retry(t, want, func(ctx context.Context) error {
			result, err := net.Client(0, shard).ABCIQuery(ctx, path, nil)
			if err == nil && result.Response.Log != want {
				err = fmt.Errorf("it is %q", result.Response.Log)
			}
			return err
		})
	}

	require.NotZero(t, send("no shard"))
	for _, tx := range []string{"9:lost", "1:one", "1:two", "1:three", "1:four"} {
		require.Zero(t, send(tx))
	}
	check := func() {
		await(1, "", "one (from shard 0); two (from shard 0); three (from shard 0)")
		await(0, "/returned", "lost (no such shard); four (refused)")
	}
	check()
	net.Stop(0)
	net.Start(0)
	check()
}
