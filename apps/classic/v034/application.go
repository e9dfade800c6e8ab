// Package v034 runs a Go application written for ABCI 0.34 inside a node. Import it
// in place of Tendermint's abci/types and pass the application to [Adapt]:
//
//	import abci "github.com/shardmint/shardmint/apps/classic/v034"
//
// It differs from package classic in a few names, and in that event attributes are bytes.
package v034

// Application is an ABCI 0.34 application. It needs no SetOption, which a node never calls.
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
