// Package noop is an application that accepts everything and keeps nothing, for measuring the node.
package noop

import (
	"context"

	abci "github.com/cometbft/cometbft/abci/types"
)

// App has no state, not even a height, so a node that restarts replays its blocks to it.
type App struct{ abci.BaseApplication }

// New returns the application.
func New() *App { return &App{} }

// Info names the application.
func (*App) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{Data: "noop"}, nil
}

// CheckTxBatch accepts every transaction.
func (*App) CheckTxBatch(_ context.Context, reqs []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error) {
	return zeroed[abci.ResponseCheckTx](len(reqs)), nil
}

// FinalizeBlock accepts every transaction.
func (*App) FinalizeBlock(_ context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return &abci.ResponseFinalizeBlock{TxResults: zeroed[abci.ExecTxResult](len(req.Txs))}, nil
}

// zeroed returns n distinct zero values for the price of two allocations.
func zeroed[T any](n int) []*T {
	values, pointers := make([]T, n), make([]*T, n)
	for i := range values {
		pointers[i] = &values[i]
	}
	return pointers
}
