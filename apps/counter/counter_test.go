package counter

import (
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

func finalize(t *testing.T, app *App, height int64, txs ...[]byte) (codes []uint32, hash []byte) {
	res, err := app.FinalizeBlock(t.Context(), &abci.RequestFinalizeBlock{Height: height, Txs: txs})
	require.NoError(t, err)
	for _, result := range res.TxResults {
		codes = append(codes, result.Code)
	}
	return codes, res.AppHash
}

func commit(t *testing.T, app *App) {
	_, err := app.Commit(t.Context(), &abci.RequestCommit{})
	require.NoError(t, err)
}

func TestOnlySerialModeReadsTransactions(t *testing.T) {
	txs := [][]byte{{0}, {0}, {0, 0, 1}, {3}, {}, make([]byte, 9)}

	codes, hash := finalize(t, New(false), 1, txs...)
	require.Equal(t, make([]uint32, len(txs)), codes)
	require.Equal(t, []byte{0, 0, 0, 0, 0, 0, 0, 6}, hash)

	app := New(true)
	codes, _ = finalize(t, app, 1, txs...)
	require.Equal(t, []uint32{0, CodeBadNonce, 0, CodeBadNonce, CodeBadEncoding, CodeBadEncoding}, codes)
	for tx, want := range map[string]uint32{"\x01": CodeBadNonce, "\x02": 0, "\x01\x00": 0, "123456789": CodeBadEncoding} {
		res, err := app.CheckTx(t.Context(), &abci.RequestCheckTx{Tx: []byte(tx)})
		require.NoError(t, err)
		require.Equal(t, want, res.Code, "%x", tx)
	}
}

func TestABlockThatWasNotCommittedCanBeExecutedAgain(t *testing.T) {
	app := New(true)
	_, first := finalize(t, app, 7, []byte{0})
	commit(t, app)
	_, second := finalize(t, app, 8, []byte{1})

	info, err := app.Info(t.Context(), &abci.RequestInfo{})
	require.NoError(t, err)
	require.EqualValues(t, 7, info.LastBlockHeight)
	require.Equal(t, first, info.LastBlockAppHash)

	codes, again := finalize(t, app, 8, []byte{1})
	require.Equal(t, []uint32{0}, codes)
	require.Equal(t, second, again)

	commit(t, app)
	_, afterEmpty := finalize(t, app, 9)
	require.Equal(t, second, afterEmpty, "an empty block must not change the hash, or the shard would never idle")
}

func TestQueriesSeeTheLastCommit(t *testing.T) {
	app := New(false)
	finalize(t, app, 1, nil, nil)
	commit(t, app)
	finalize(t, app, 2, nil)
	for _, c := range []struct {
		req   abci.RequestQuery
		code  uint32
		value string
	}{
		{req: abci.RequestQuery{Data: []byte("tx"), Path: "/store"}, value: "2"},
		{req: abci.RequestQuery{Path: "/hash"}, value: "1"},
		{req: abci.RequestQuery{Path: "tx", Height: 5}, code: CodeBadQuery},
		{req: abci.RequestQuery{Data: []byte("other")}, code: CodeBadQuery},
	} {
		res, err := app.Query(t.Context(), &c.req)
		require.NoError(t, err)
		require.Equal(t, c.code, res.Code)
		require.Equal(t, c.value, string(res.Value))
	}
}
