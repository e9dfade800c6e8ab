// Package classic runs a Go application written for ABCI 0.37, in the style of
// BeginBlock, DeliverTx, EndBlock and Commit, inside a node. Import it in place of
// CometBFT's abci/types and pass the application to [Adapt]:
//
//	import abci "github.com/shardmint/shardmint/apps/classic"
//
// For an application written for 0.34, whose event attributes are bytes, import the
// package v034 below this one.
package classic

import "github.com/shardmint/shardmint/internal/protocol/abciconn/classicabci"

// Application is a classic ABCI application. It may also have PrepareProposal and
// ProcessProposal, as [BaseApplication] does; if not, it gets their behaviour.
type Application interface {
	Info(RequestInfo) ResponseInfo
	Query(RequestQuery) ResponseQuery
	CheckTx(RequestCheckTx) ResponseCheckTx

	InitChain(RequestInitChain) ResponseInitChain
	BeginBlock(RequestBeginBlock) ResponseBeginBlock
	DeliverTx(RequestDeliverTx) ResponseDeliverTx
	EndBlock(RequestEndBlock) ResponseEndBlock
	Commit() ResponseCommit

	ListSnapshots(RequestListSnapshots) ResponseListSnapshots
	OfferSnapshot(RequestOfferSnapshot) ResponseOfferSnapshot
	LoadSnapshotChunk(RequestLoadSnapshotChunk) ResponseLoadSnapshotChunk
	ApplySnapshotChunk(RequestApplySnapshotChunk) ResponseApplySnapshotChunk
}

// BaseApplication accepts everything and keeps nothing. Embed it, and write only the
// methods that you need.
type BaseApplication struct{}

// NewBaseApplication returns a BaseApplication.
func NewBaseApplication() *BaseApplication { return &BaseApplication{} }

// Info reports height 0.
func (BaseApplication) Info(RequestInfo) ResponseInfo { return ResponseInfo{} }

// Query answers OK and nothing else.
func (BaseApplication) Query(RequestQuery) ResponseQuery { return ResponseQuery{} }

// CheckTx accepts every transaction.
func (BaseApplication) CheckTx(RequestCheckTx) ResponseCheckTx { return ResponseCheckTx{} }

// InitChain accepts genesis as it is.
func (BaseApplication) InitChain(RequestInitChain) ResponseInitChain { return ResponseInitChain{} }

// BeginBlock does nothing.
func (BaseApplication) BeginBlock(RequestBeginBlock) ResponseBeginBlock { return ResponseBeginBlock{} }

// DeliverTx accepts every transaction.
func (BaseApplication) DeliverTx(RequestDeliverTx) ResponseDeliverTx { return ResponseDeliverTx{} }

// EndBlock changes nothing.
func (BaseApplication) EndBlock(RequestEndBlock) ResponseEndBlock { return ResponseEndBlock{} }

// Commit returns an empty hash.
func (BaseApplication) Commit() ResponseCommit { return ResponseCommit{} }

// ListSnapshots lists none.
func (BaseApplication) ListSnapshots(RequestListSnapshots) ResponseListSnapshots {
	return ResponseListSnapshots{}
}

// OfferSnapshot takes none.
func (BaseApplication) OfferSnapshot(RequestOfferSnapshot) ResponseOfferSnapshot {
	return ResponseOfferSnapshot{}
}

// LoadSnapshotChunk has none.
func (BaseApplication) LoadSnapshotChunk(RequestLoadSnapshotChunk) ResponseLoadSnapshotChunk {
	return ResponseLoadSnapshotChunk{}
}

// ApplySnapshotChunk takes none.
func (BaseApplication) ApplySnapshotChunk(RequestApplySnapshotChunk) ResponseApplySnapshotChunk {
	return ResponseApplySnapshotChunk{}
}

// SetOption ignores the option.
func (BaseApplication) SetOption(RequestSetOption) ResponseSetOption { return ResponseSetOption{} }

// PrepareProposal takes transactions in order while they fit.
func (BaseApplication) PrepareProposal(req RequestPrepareProposal) ResponsePrepareProposal {
	return ResponsePrepareProposal{Txs: classicabci.DefaultProposal(req.Txs, req.MaxTxBytes)}
}

// ProcessProposal accepts every block.
func (BaseApplication) ProcessProposal(RequestProcessProposal) ResponseProcessProposal {
	return ResponseProcessProposal{Status: ResponseProcessProposal_ACCEPT}
}
