package noop_test

import (
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/noop"
)

func TestAcceptsEverything(t *testing.T) {
	app := noop.New()
	checks, err := app.CheckTxBatch(t.Context(), []*abci.RequestCheckTx{{Tx: []byte("a")}, {}})
	require.NoError(t, err)
	require.Equal(t, []*abci.ResponseCheckTx{{}, {}}, checks)
	block, err := app.FinalizeBlock(t.Context(), &abci.RequestFinalizeBlock{Txs: [][]byte{[]byte("a"), nil}})
	require.NoError(t, err)
	require.Equal(t, &abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{{}, {}}}, block)
}
