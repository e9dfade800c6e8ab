package verify_test

import (
	"fmt"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/kvstore"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/wire"
)

func TestProofsAreCometBFTsAtEverySize(t *testing.T) {
	var txs []wire.Tx
	var theirs cmttypes.Txs
	var results []*abci.ExecTxResult
	for size := 1; size <= 20; size++ {
		data := fmt.Append(nil, "tx", size)
		txs, theirs = append(txs, wire.NewTx(data)), append(theirs, data)
		results = append(results, &abci.ExecTxResult{Code: uint32(size), Log: "not hashed"})
		header := &wire.BlockHeader{Height: 5, Txs: wire.TxRoot(txs)}
		next := &wire.BlockHeader{Height: 6, Results: crypto.Hash(cmttypes.NewResults(results).Hash())}
		require.NoError(t, verify.Results(next, &abci.ResponseFinalizeBlock{TxResults: results}))
		require.ErrorIs(t, verify.Results(next, &abci.ResponseFinalizeBlock{TxResults: results[1:]}), verify.ErrForged)
		require.ErrorIs(t, verify.Results(next, &abci.ResponseFinalizeBlock{TxResults: results, AppHash: []byte{1}}), verify.ErrForged)
		require.ErrorIs(t, verify.TxHashes(header, make([]crypto.Hash, size)), verify.ErrForged)
		for i := range txs {
			tx := &verify.Tx{
				TxResult: abci.TxResult{Height: 5, Index: uint32(i), Tx: txs[i].Bytes, Result: *results[i]},
				Total:    int64(size), TxPath: verify.TxTree(txs).Path(i), ResultPath: verify.ResultTree(results).Path(i),
			}
			require.Equal(t, theirs.Proof(i), verify.TxProof(tx, header.Txs))
			require.NoError(t, verify.TxInBlock(header, tx))
			require.NoError(t, verify.TxResult(next, tx))
			tx.Tx, tx.Result.GasUsed = []byte("other"), 1
			require.ErrorIs(t, verify.TxInBlock(header, tx), verify.ErrForged)
			require.ErrorIs(t, verify.TxResult(next, tx), verify.ErrForged)
		}
	}
}

func TestEachFaultOfAValueHasItsOwnError(t *testing.T) {
	app, err := kvstore.Open(t.TempDir())
	require.NoError(t, err)
	defer app.Close()
	block, err := app.FinalizeBlock(t.Context(), &abci.RequestFinalizeBlock{Height: 1, Txs: [][]byte{[]byte("a=1"), []byte("b=2")}})
	require.NoError(t, err)
	_, err = app.Commit(t.Context(), &abci.RequestCommit{})
	require.NoError(t, err)
	next := &wire.BlockHeader{Height: 2, AppHash: block.AppHash}
	for name, c := range map[string]struct {
		asked, answered string
		change          func(*abci.ResponseQuery)
		want            error
	}{
		"present":        {"a", "a", nil, nil},
		"absent":         {"c", "c", nil, nil},
		"another key":    {"a", "b", nil, verify.ErrOtherKey},
		"another height": {"a", "a", func(r *abci.ResponseQuery) { r.Height = 2 }, verify.ErrOtherHeight},
		"another value":  {"a", "a", func(r *abci.ResponseQuery) { r.Value = []byte("2") }, verify.ErrForged},
		"denied":         {"a", "c", func(r *abci.ResponseQuery) { r.Key, r.ProofOps.Ops[0].Key = []byte("a"), []byte("a") }, verify.ErrForged},
		"no proof":       {"a", "a", func(r *abci.ResponseQuery) { r.ProofOps = nil }, verify.ErrUnverifiable},
		"a refusal":      {"a", "a", func(r *abci.ResponseQuery) { r.Code = 1 }, verify.ErrUnverifiable},
	} {
		answer, err := app.Query(t.Context(), &abci.RequestQuery{Data: []byte(c.answered), Prove: true})
		require.NoError(t, err)
		if c.change != nil {
			c.change(answer)
		}
		require.ErrorIs(t, verify.Value(next, []byte(c.asked), answer), c.want, name)
	}
}
