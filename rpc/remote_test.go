package rpc_test

import (
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/rpc"
)

func TestRemoteReturnsOnlyWhatHeadersProve(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	node, h := n.start(), n.start().hold(1)
	h.commit("name=satoshi")
	h.commit()
	remote, ctx := rpc.NewRemote(node.host, node.backend().Headers, 1), t.Context()

	block := must(remote.Block(ctx, 1))(t)
	require.Equal(t, "name=satoshi", string(block.Txs[0].Bytes))
	tx := must(remote.Tx(ctx, block.Txs[0].Hash))(t)
	require.EqualValues(t, 1, tx.Height)
	require.Empty(t, tx.Result.Events, "no header commits to events")
	answer := must(remote.Query(ctx, &abci.RequestQuery{Data: []byte("name"), Height: 1}))(t)
	require.Equal(t, "satoshi", string(answer.Value))

	_, err := remote.Tx(ctx, crypto.Sum([]byte("never sent")))
	require.ErrorIs(t, err, verify.ErrUnverifiable)
}
