package rpc

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/rpc/internal/comet"
	"github.com/shardmint/shardmint/rpc/internal/jsonrpc"
	"github.com/shardmint/shardmint/wire"
)

// waitMode is how far a broadcast follows its transaction.
type waitMode int

const (
	none waitMode = iota
	untilQueued
	untilChecked
	untilCommitted
)

// answerBytes is about the size of the answer to a broadcast.
const answerBytes = 176

// broadcast answers a run of calls to one broadcast method. All their transactions are submitted
// before any is waited for, so a batch costs one round of CheckTx, or one request to a holder.
func (x *exchange) broadcast(ctx context.Context, calls []jsonrpc.Call, r route) {
	start := time.Now()
	refusal := x.problem()
	if refusal == nil {
		if err := x.claim.Add(len(calls) * answerBytes); err != nil {
			refusal = jsonrpc.ServerError(err)
		}
	}
	txs := make([]wire.Tx, 0, len(calls))
	for i := range calls {
		args := calls[i].Args(r.params)
		tx := args.Tx()
		switch calls[i].Err = args.Err(); {
		case calls[i].Err != nil:
		case refusal != nil:
			calls[i].Err = refusal
		case r.broadcast == untilCommitted && !admit(&x.waitingCommits, x.config.MaxWaitingCommits):
			calls[i].Err = jsonrpc.ServerError(fmt.Errorf("%d calls are waiting for their block, which is the limit, so the transaction was not sent; "+
				"use broadcast_tx_sync, or raise rpc.max_waiting_commits", x.config.MaxWaitingCommits))
		default:
			txs = append(txs, wire.NewTx(tx))
		}
	}
	var outcomes []source.Outcome
	var committed []*abci.TxResult
	if r.broadcast == untilCommitted {
		defer x.waitingCommits.Add(-int64(len(txs)))
		outcomes, committed = x.submitAndCommit(ctx, txs)
	} else {
		outcomes = x.submit(ctx, txs, r.broadcast == untilChecked)
	}
	x.out = slices.Grow(x.out, len(calls)*answerBytes)
	took, next := time.Since(start), 0
	for i := range calls {
		call, at := &calls[i], next
		if call.Err == nil {
			call.Err = outcomes[at].Err
			next++
		}
		if x.observe(call.Method, took, call.Err); call.Err != nil {
			x.fail(call, call.Err)
			continue
		}
		if x.open(call); r.broadcast == untilCommitted {
			x.out = comet.AppendBroadcastCommit(x.out, txs[at].Hash, outcomes[at].Check, committed[at])
		} else {
			x.out = comet.AppendBroadcast(x.out, txs[at].Hash, outcomes[at].Check)
		}
		x.out = append(x.out, '}')
	}
}

// submit hands transactions to the node's own mempool or to a holder's.
func (e *endpoint) submit(ctx context.Context, txs []wire.Tx, check bool) []source.Outcome {
	if len(txs) == 0 {
		return nil
	}
	outcomes, err := ask(e, func(s source.Source) ([]source.Outcome, error) { return s.Broadcast(ctx, txs, check) })
	if err != nil {
		return slices.Repeat([]source.Outcome{{Err: err}}, len(txs))
	}
	// Transactions that failed because the node left the shard meanwhile go to the remaining holders.
	var overtaken []wire.Tx
	for i, outcome := range outcomes {
		if outcome.Err != nil && source.IsUnable(outcome.Err) {
			overtaken = append(overtaken, txs[i])
		}
	}
	if len(overtaken) == 0 || !e.peers.Reachable() {
		return outcomes
	}
	proxied, _ := e.peers.Broadcast(ctx, overtaken, check) // If that fails, the first errors stand.
	for i := 0; len(proxied) > 0; i++ {
		if source.IsUnable(outcomes[i].Err) {
			outcomes[i], proxied = proxied[0], proxied[1:]
		}
	}
	return outcomes
}

// submitAndCommit also waits for the block of each transaction that passes its check.
func (e *endpoint) submitAndCommit(ctx context.Context, txs []wire.Tx) ([]source.Outcome, []*abci.TxResult) {
	ctx, cancel := context.WithTimeout(ctx, e.config.CommitTimeout)
	defer cancel()
	from := e.Latest() + 1
	watches := make([]<-chan *abci.TxResult, len(txs))
	held, watching := e.healthy()
	for i := 0; watching && i < len(txs); i++ {
		var stop func()
		watches[i], stop = held.Watch(txs[i].Hash)
		defer stop()
	}
	outcomes, committed := e.submit(ctx, txs, true), make([]*abci.TxResult, len(txs))
	var waits sync.WaitGroup
	for i := range outcomes {
		if outcomes[i].Err == nil && outcomes[i].Check.IsOK() {
			waits.Go(func() { committed[i], outcomes[i].Err = e.awaitCommit(ctx, txs[i].Hash, from, watches[i]) })
		}
	}
	waits.Wait()
	return outcomes, committed
}

// awaitCommit relies on the node's own shard for as long as that runs. After that it looks through
// the holders' blocks, from the height at which the call began.
func (e *endpoint) awaitCommit(ctx context.Context, hash crypto.Hash, from int64, watch <-chan *abci.TxResult) (*abci.TxResult, error) {
	for watch != nil && ctx.Err() == nil {
		select {
		case result, open := <-watch:
			if open {
				return result, nil
			}
			watch = nil
		case <-time.After(catchUpWait):
			if _, running := e.healthy(); !running && e.peers.Reachable() {
				watch = nil
			}
		case <-ctx.Done():
		}
	}
	err := ctx.Err()
	if err == nil {
		var result *abci.TxResult
		if result, err = e.follower.Wait(ctx, hash, from); err == nil {
			return result, nil
		}
	}
	cause, advice := "timed out waiting for tx to be included in a block", fmt.Sprintf("it may yet be: look it up with tx?hash=0x%s", hash)
	if e.ctx.Err() != nil {
		cause = "the node stopped before the tx was included in a block"
	} else if !errors.Is(err, ctx.Err()) {
		cause += " (" + err.Error() + ")"
	}
	return nil, errors.New(cause + "; " + advice)
}
