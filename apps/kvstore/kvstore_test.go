package kvstore_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/kvstore"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/protocol/stateproof"
)

type chain struct {
	*kvstore.App
	t testing.TB
}

func open(t testing.TB, dir string) chain {
	app, err := kvstore.Open(dir)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, app.Close()) })
	return chain{app, t}
}

func (c chain) start(chainID, appState string) []byte {
	res, err := c.InitChain(c.t.Context(), &abci.RequestInitChain{
		ChainId: chainID, AppStateBytes: []byte(appState), Validators: []abci.ValidatorUpdate{update(1, 10)},
	})
	require.NoError(c.t, err)
	return res.AppHash
}

func (c chain) info() *abci.ResponseInfo {
	info, err := c.Info(c.t.Context(), &abci.RequestInfo{})
	require.NoError(c.t, err)
	return info
}

func (c chain) finalize(txs ...string) *abci.ResponseFinalizeBlock {
	req := &abci.RequestFinalizeBlock{Height: c.info().LastBlockHeight + 1}
	for _, tx := range txs {
		req.Txs = append(req.Txs, []byte(tx))
	}
	res, err := c.FinalizeBlock(c.t.Context(), req)
	require.NoError(c.t, err)
	return res
}

func (c chain) block(txs ...string) *abci.ResponseFinalizeBlock {
	res := c.finalize(txs...)
	_, err := c.Commit(c.t.Context(), &abci.RequestCommit{})
	require.NoError(c.t, err)
	return res
}

func (c chain) query(key string, height int64) *abci.ResponseQuery {
	res, err := c.Query(c.t.Context(), &abci.RequestQuery{Data: []byte(key), Height: height, Prove: true})
	require.NoError(c.t, err)
	return res
}

func (c chain) check(tx string) uint32 {
	res, err := c.CheckTxBatch(c.t.Context(), []*abci.RequestCheckTx{{Tx: []byte(tx)}})
	require.NoError(c.t, err)
	return res[0].Code
}

func update(id byte, power int64) abci.ValidatorUpdate {
	return abci.Ed25519ValidatorUpdate(bytes.Repeat([]byte{id}, 32), power)
}

func val(id byte, power int64) string {
	return fmt.Sprintf("val=%s!%d", base64.StdEncoding.EncodeToString(bytes.Repeat([]byte{id}, 32)), power)
}

func TestStoresAndProves(t *testing.T) {
	c := open(t, t.TempDir())
	c.start("test", "")
	long := strings.Repeat("k", 1<<20)
	first := c.block("name=satoshi", "word", "a=b=c", long+"=v", val(2, 5))
	require.Equal(t, []abci.Event{{Type: "app", Attributes: []abci.EventAttribute{{Key: "key", Value: "name", Index: true}}}}, first.TxResults[0].Events)
	require.Empty(t, first.ValidatorUpdates)
	second := c.block("name=hal")

	for key, value := range map[string]string{"name": "satoshi", "word": "word", "a": "b=c", long: "v", "val": val(2, 5)[4:], "other": "", "": ""} {
		res := c.query(key, 1)
		require.Equal(t, value, string(res.Value))
		require.Equal(t, map[bool]string{true: "exists", false: "does not exist"}[value != ""], res.Log)
		require.EqualValues(t, 1, res.Height)
		require.NoError(t, stateproof.Verify(res.ProofOps, first.AppHash, []byte(key), res.Value))
		require.Error(t, stateproof.Verify(res.ProofOps, second.AppHash, []byte(key), res.Value))
	}
	require.Equal(t, "hal", string(c.query("name", 0).Value))
	for _, height := range []int64{-1, 3} {
		require.Equal(t, kvstore.CodeNoSuchHeight, c.query("name", height).Code)
	}
}

func TestNothingCountsBeforeCommit(t *testing.T) {
	dir := t.TempDir()
	c := open(t, dir)
	genesis := c.start("test", "{}")
	require.Equal(t, genesis, c.start("test", "null"), "InitChain may be repeated before the first block")
	require.Equal(t, genesis, c.block().AppHash, "an empty block leaves the hash alone")
	hash := c.block("a=1").AppHash
	lost := c.finalize("a=2").AppHash
	require.Equal(t, "1", string(c.query("a", 0).Value))
	require.NoError(t, c.Close())

	c = open(t, dir)
	require.EqualValues(t, 2, c.info().LastBlockHeight)
	require.Equal(t, hash, c.info().LastBlockAppHash)
	c.finalize("b=1")
	require.Equal(t, lost, c.block("a=2").AppHash)

	_, err := c.InitChain(t.Context(), &abci.RequestInitChain{})
	require.ErrorContains(t, err, "height 3")
	_, err = c.FinalizeBlock(t.Context(), &abci.RequestFinalizeBlock{Height: 3})
	require.ErrorContains(t, err, "cannot execute height 3")
}

func TestServesADebuggerWithoutGenesisOrHeights(t *testing.T) {
	c := open(t, t.TempDir())
	_, err := c.FinalizeBlock(t.Context(), &abci.RequestFinalizeBlock{Txs: [][]byte{[]byte("abc")}})
	require.NoError(t, err)
	for range 2 {
		_, err = c.Commit(t.Context(), &abci.RequestCommit{})
		require.NoError(t, err)
	}
	require.Equal(t, "abc", string(c.query("abc", 1).Value))
	require.EqualValues(t, 1, c.info().LastBlockHeight)
}

func TestRefusesBadTransactions(t *testing.T) {
	c := open(t, t.TempDir())
	genesis := c.start("test", `{"validator_txs": true}`)
	for code, txs := range map[uint32][]string{
		kvstore.CodeMalformed:    {"", "=", "a=", "=settings", string(crossshard.Message{}.Tx())},
		kvstore.CodeBadValidator: {"val", "val=AAAA!1", val(2, 1) + "x", val(2, -1), val(2, 0), val(1, 0), val(2, 1<<60-10), val(2, 1<<63-1)},
	} {
		for _, tx := range txs {
			require.Equal(t, code, c.check(tx), tx)
			res := c.block(tx)
			require.Equal(t, code, res.TxResults[0].Code, tx)
			require.Equal(t, genesis, res.AppHash)
			require.Empty(t, res.ValidatorUpdates)
		}
	}
	other := open(t, t.TempDir())
	other.start("test.shard1of2", `{"validator_txs": true}`)
	require.Equal(t, kvstore.CodeBadValidator, other.check(val(2, 1)))
}

func TestValidatorUpdatesAreNetOfTheBlock(t *testing.T) {
	c := open(t, t.TempDir())
	c.start("test", `{"validator_txs": true}`)
	require.Zero(t, c.check(val(2, 5)))
	res := c.block(val(2, 5), val(2, 7), val(3, 1), val(3, 0), val(1, 0), val(2, 0))
	require.Equal(t, []abci.ValidatorUpdate{update(1, 0), update(2, 7)}, res.ValidatorUpdates)
	require.Equal(t, kvstore.CodeBadValidator, res.TxResults[5].Code)
	require.Equal(t, kvstore.CodeBadValidator, c.check(val(1, 0)))
}

func FuzzTransaction(f *testing.F) {
	for _, tx := range []string{"a=b", "word", "=", val(2, 1), val(1, 0)} {
		f.Add(tx)
	}
	c := open(f, f.TempDir())
	c.start("test", `{"validator_txs": true}`)
	f.Fuzz(func(t *testing.T, tx string) {
		c := chain{c.App, t}
		require.Equal(t, c.check(tx), c.finalize(tx).TxResults[0].Code)
	})
}
