package abciconn_test

import (
	"context"
	"testing"
	"testing/synctest"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/protocol/abciconn"
)

// batchPuppet hangs at the transaction "hang", and gives no answer to "drop".
type batchPuppet struct{ *puppet }

func (p batchPuppet) CheckTxBatch(_ context.Context, reqs []*abci.RequestCheckTx) (answers []*abci.ResponseCheckTx, _ error) {
	for _, req := range reqs {
		switch string(req.Tx) {
		case "hang":
			p.hang()
		case "drop":
			continue
		}
		answers = append(answers, &abci.ResponseCheckTx{Log: "batched"})
	}
	return answers, nil
}

func checkInBackground(t *testing.T, conn abciconn.Conn, txs ...string) <-chan error {
	return inBackground(func() ([]*abci.ResponseCheckTx, error) { return conn.CheckTxs(t.Context(), checks(txs...)) })
}

func TestLocalCallsShareOneLockAcrossConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		app := newPuppet()
		dialer := abciconn.Local(app)
		first, second := dial(t, dialer), dial(t, dialer)
		hung := queryInBackground(t.Context(), first, "hang")
		receive(t, app.entered)

		ctx, giveUp := context.WithCancel(t.Context())
		checked, abandoned, closed := checkInBackground(t, second, "a"), queryInBackground(ctx, second, ""), checkInBackground(t, first, "a")
		synctest.Wait()
		require.Empty(t, checked)

		giveUp()
		require.ErrorIs(t, receive(t, abandoned), context.Canceled)
		require.NoError(t, first.Close())
		require.ErrorIs(t, receive(t, closed), abciconn.ErrLost)

		close(app.proceed)
		require.NoError(t, receive(t, hung))
		require.NoError(t, receive(t, checked))
	})
}

func TestBatchesRunBesideOtherCallsButNotBesideCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		app := batchPuppet{newPuppet()}
		conn := dial(t, abciconn.Local(app))
		hung := checkInBackground(t, conn, "hang")
		receive(t, app.entered)

		committed := inBackground(func() (abciconn.Committed, error) { return conn.Commit(t.Context()) })
		next := checkInBackground(t, conn, "a")
		synctest.Wait()
		require.Empty(t, committed)
		require.Empty(t, next)
		require.NoError(t, receive(t, queryInBackground(t.Context(), conn, "")))

		close(app.proceed)
		for _, done := range []<-chan error{hung, committed, next} {
			require.NoError(t, receive(t, done))
		}
	})
}

// sloppy gives answers that ABCI forbids.
type sloppy struct{ abci.BaseApplication }

func (sloppy) FinalizeBlock(context.Context, *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return &abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{nil}}, nil
}

func (sloppy) ProcessProposal(context.Context, *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	return &abci.ResponseProcessProposal{}, nil
}

func TestLocalFaultsAreNamedAndLeaveTheConnectionUsable(t *testing.T) {
	ctx := testContext(t)
	conn := dial(t, abciconn.Local(batchPuppet{newPuppet()}))
	for path, want := range map[string]string{
		"fail":  "Query failed: the disk is gone",
		"panic": "Query panicked in github.com/shardmint/shardmint/internal/protocol/abciconn_test.(*puppet).Query, line",
		"nil":   "neither an answer nor an error",
	} {
		requireFault(t, receive(t, queryInBackground(ctx, conn, path)), want)
	}
	requireFault(t, receive(t, checkInBackground(t, conn, "a", "drop")), "1 results for 2 transactions")
	require.NoError(t, receive(t, queryInBackground(ctx, conn, "")))

	conn = dial(t, abciconn.Local(sloppy{}))
	_, err := conn.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{}, nil)
	requireFault(t, err, "1 results for 0 transactions")
	_, err = conn.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{Txs: [][]byte{{1}}}, nil)
	requireFault(t, err, "nil result for transaction 0")
	_, err = conn.ProcessProposal(ctx, &abci.RequestProcessProposal{})
	requireFault(t, err, "must return ACCEPT or REJECT")
}
