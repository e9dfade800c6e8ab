// Package counterjs_test drives the JavaScript counter as a node would.
package counterjs_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"os/exec"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/counter"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
)

func TestAnswersAsTheBuiltInCounterDoes(t *testing.T) {
	if _, err := exec.LookPath("node"); err != nil {
		t.Skip("Node.js is not installed")
	}
	js, err := abciconn.Remote(abciconn.RemoteOptions{App: "exec:node counter.js {addr} --serial"})
	require.NoError(t, err)
	require.Equal(t, transcript(t, abciconn.Local(counter.New(true))), transcript(t, js))
}

// transcript runs a short chain and returns every answer as text.
func transcript(t *testing.T, dialer abciconn.Dialer) (answers []string) {
	defer dialer.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	conn, err := dialer.Dial(ctx)
	require.NoError(t, err)
	note := func(answer interface{ String() string }, err error) {
		require.NoError(t, err)
		answers = append(answers, answer.String())
	}

	// The large transaction spans many reads of the socket, and the small ones share them.
	txs := [][]byte{{4}, {}, bytes.Repeat([]byte{1}, 1<<20)}
	for nonce := range uint16(3000) {
		txs = append(txs, binary.BigEndian.AppendUint16(nil, nonce))
	}
	var checks []*abci.RequestCheckTx
	for _, tx := range append(txs, []byte{0xff, 0xff}) {
		checks = append(checks, &abci.RequestCheckTx{Tx: tx})
	}

	note(conn.InitChain(ctx, &abci.RequestInitChain{ChainId: "test"}))
	note(conn.PrepareProposal(ctx, &abci.RequestPrepareProposal{Txs: txs, MaxTxBytes: 100}))
	note(conn.ProcessProposal(ctx, &abci.RequestProcessProposal{Txs: txs}))
	for range 2 {
		note(conn.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{Height: 1, Txs: txs}, nil))
	}
	_, err = conn.Commit(ctx)
	require.NoError(t, err)
	checked, err := conn.CheckTxs(ctx, checks)
	for _, answer := range checked {
		note(answer, nil)
	}
	require.NoError(t, err)
	note(conn.ListSnapshots(ctx, &abci.RequestListSnapshots{}))
	note(conn.Query(ctx, &abci.RequestQuery{Data: []byte("tx")}))
	note(conn.Query(ctx, &abci.RequestQuery{Data: []byte("other")}))

	info, err := conn.Info(ctx, &abci.RequestInfo{})
	note(info, err)
	require.JSONEq(t, `{"hashes":1,"txs":3000}`, info.Data)
	return answers
}
