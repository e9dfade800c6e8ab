package classic

import (
	"context"
	"io"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/classicabci"
)

// Adapt makes app an ABCI 2.0 application. Hand the result to the node as it is: the
// node recognises it, gives BeginBlock the whole header, and takes the application
// hash from Commit. Wrapped in another type, it would get neither. The result is an
// [io.Closer], which closes app if app is one.
func Adapt(app Application) abci.Application {
	a := &adapter{app: app, preparer: BaseApplication{}, processor: BaseApplication{}}
	if p, ok := app.(preparer); ok {
		a.preparer = p
	}
	if p, ok := app.(processor); ok {
		a.processor = p
	}
	return a
}

type preparer interface {
	PrepareProposal(RequestPrepareProposal) ResponsePrepareProposal
}

type processor interface {
	ProcessProposal(RequestProcessProposal) ResponseProcessProposal
}

type adapter struct {
	abci.BaseApplication // for the calls that classic ABCI lacks
	app                  Application
	preparer             preparer
	processor            processor
}

func (a *adapter) Info(_ context.Context, req *RequestInfo) (*ResponseInfo, error) {
	return new(a.app.Info(*classicabci.Info(req, classicabci.Version037))), nil
}

func (a *adapter) Query(_ context.Context, req *RequestQuery) (*ResponseQuery, error) {
	return new(a.app.Query(*req)), nil
}

func (a *adapter) CheckTx(_ context.Context, req *RequestCheckTx) (*abci.ResponseCheckTx, error) {
	res := a.app.CheckTx(*req)
	return &abci.ResponseCheckTx{
		Code: res.Code, Data: res.Data, Log: res.Log, Info: res.Info,
		GasWanted: res.GasWanted, GasUsed: res.GasUsed, Events: res.Events, Codespace: res.Codespace,
	}, nil
}

func (a *adapter) InitChain(_ context.Context, req *RequestInitChain) (*ResponseInitChain, error) {
	return new(a.app.InitChain(*classicabci.InitChain(req))), nil
}

func (a *adapter) PrepareProposal(_ context.Context, req *abci.RequestPrepareProposal) (*ResponsePrepareProposal, error) {
	return new(a.preparer.PrepareProposal(classicabci.PrepareProposal(req))), nil
}

func (a *adapter) ProcessProposal(_ context.Context, req *abci.RequestProcessProposal) (*ResponseProcessProposal, error) {
	return new(a.processor.ProcessProposal(classicabci.ProcessProposal(req))), nil
}

func (a *adapter) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return a.FinalizeBlockWithHeader(ctx, req, nil)
}

// FinalizeBlockWithHeader is what the node calls in place of FinalizeBlock.
func (a *adapter) FinalizeBlockWithHeader(_ context.Context, req *abci.RequestFinalizeBlock, header *cmtproto.Header) (*abci.ResponseFinalizeBlock, error) {
	begin := a.app.BeginBlock(classicabci.BeginBlock(req, header))
	results := make([]*abci.ExecTxResult, len(req.Txs))
	for i, tx := range req.Txs {
		results[i] = new(a.app.DeliverTx(RequestDeliverTx{Tx: tx}))
	}
	end := a.app.EndBlock(RequestEndBlock{Height: req.Height})
	return classicabci.Finalized(begin, results, end), nil
}

func (a *adapter) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	_, retainHeight := a.CommitWithHash()
	return &abci.ResponseCommit{RetainHeight: retainHeight}, nil
}

// CommitWithHash is what the node calls in place of Commit.
func (a *adapter) CommitWithHash() (appHash []byte, retainHeight int64) {
	res := a.app.Commit()
	return res.Data, res.RetainHeight
}

func (a *adapter) ListSnapshots(_ context.Context, req *RequestListSnapshots) (*ResponseListSnapshots, error) {
	return new(a.app.ListSnapshots(*req)), nil
}

func (a *adapter) OfferSnapshot(_ context.Context, req *RequestOfferSnapshot) (*ResponseOfferSnapshot, error) {
	return new(a.app.OfferSnapshot(*req)), nil
}

func (a *adapter) LoadSnapshotChunk(_ context.Context, req *RequestLoadSnapshotChunk) (*ResponseLoadSnapshotChunk, error) {
	return new(a.app.LoadSnapshotChunk(*req)), nil
}

func (a *adapter) ApplySnapshotChunk(_ context.Context, req *RequestApplySnapshotChunk) (*ResponseApplySnapshotChunk, error) {
	return new(a.app.ApplySnapshotChunk(*req)), nil
}

func (a *adapter) Close() error {
	if closer, ok := a.app.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}
