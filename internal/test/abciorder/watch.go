package abciorder

import (
	"context"
	"io"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
)

// These are the methods beyond ABCI that a node looks for in an application of its own process.
type (
	batchChecker interface {
		CheckTxBatch(context.Context, []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error)
	}
	adaptedClassic interface {
		FinalizeBlockWithHeader(context.Context, *abci.RequestFinalizeBlock, *cmtproto.Header) (*abci.ResponseFinalizeBlock, error)
		CommitWithHash() (appHash []byte, retainHeight int64)
	}
)

// Watch returns an application that passes every call on to app, and tells report of the first that
// is out of order. A node treats it as it would app: it is classic, checks batches and closes if app does.
func Watch(app abci.Application, report func(error)) abci.Application {
	w := &watched{app, &grammar{report: report}}
	batch, batches := app.(batchChecker)
	classic, isClassic := app.(adaptedClassic)
	switch {
	case isClassic && batches:
		return struct {
			watchedClassic
			batchChecker
		}{watchedClassic{w, classic}, batch}
	case isClassic:
		return watchedClassic{w, classic}
	case batches:
		return struct {
			*watched
			batchChecker
		}{w, batch}
	}
	return w
}

type watched struct {
	abci.Application
	order *grammar
}

func (w *watched) Close() error {
	if closer, ok := w.Application.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

func (w *watched) Info(ctx context.Context, request *abci.RequestInfo) (*abci.ResponseInfo, error) {
	answer, err := w.Application.Info(ctx, request)
	if err == nil {
		w.order.infoAnswered(answer.GetLastBlockHeight())
	}
	return answer, err
}

func (w *watched) InitChain(ctx context.Context, request *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	w.order.initChain()
	answer, err := w.Application.InitChain(ctx, request)
	w.order.failed(err)
	return answer, err
}

func (w *watched) OfferSnapshot(ctx context.Context, request *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	w.order.offer()
	answer, err := w.Application.OfferSnapshot(ctx, request)
	if err == nil {
		w.order.offerAnswered(request.Snapshot, answer.GetResult())
	}
	return answer, err
}

func (w *watched) ApplySnapshotChunk(ctx context.Context, request *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	w.order.chunk()
	answer, err := w.Application.ApplySnapshotChunk(ctx, request)
	if w.order.failed(err); err == nil {
		w.order.chunkAnswered(answer.GetResult())
	}
	return answer, err
}

func (w *watched) PrepareProposal(ctx context.Context, request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	w.order.inHeight("PrepareProposal", deciding)
	return w.Application.PrepareProposal(ctx, request)
}

func (w *watched) ProcessProposal(ctx context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	w.order.inHeight("ProcessProposal", deciding)
	return w.Application.ProcessProposal(ctx, request)
}

func (w *watched) ExtendVote(ctx context.Context, request *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	w.order.inHeight("ExtendVote", deciding)
	return w.Application.ExtendVote(ctx, request)
}

func (w *watched) VerifyVoteExtension(ctx context.Context, request *abci.RequestVerifyVoteExtension) (*abci.ResponseVerifyVoteExtension, error) {
	w.order.inHeight("VerifyVoteExtension", deciding)
	return w.Application.VerifyVoteExtension(ctx, request)
}

func (w *watched) FinalizeBlock(ctx context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	w.order.inHeight("FinalizeBlock", finalized)
	answer, err := w.Application.FinalizeBlock(ctx, request)
	w.order.failed(err)
	return answer, err
}

func (w *watched) Commit(ctx context.Context, request *abci.RequestCommit) (*abci.ResponseCommit, error) {
	w.order.commit()
	answer, err := w.Application.Commit(ctx, request)
	w.order.failed(err)
	return answer, err
}

type watchedClassic struct {
	*watched
	classic adaptedClassic
}

func (w watchedClassic) FinalizeBlockWithHeader(ctx context.Context, request *abci.RequestFinalizeBlock, header *cmtproto.Header) (*abci.ResponseFinalizeBlock, error) {
	w.order.inHeight("FinalizeBlock", finalized)
	answer, err := w.classic.FinalizeBlockWithHeader(ctx, request, header)
	w.order.failed(err)
	return answer, err
}

func (w watchedClassic) CommitWithHash() (appHash []byte, retainHeight int64) {
	w.order.commit()
	return w.classic.CommitWithHash()
}
