package v034

import (
	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/shardmint/shardmint/apps/classic"
)

// Event is something that happened in a transaction or a block.
type Event struct {
	Type       string
	Attributes []EventAttribute
}

// EventAttribute is one fact of an event. With Index set, it can be searched for.
type EventAttribute struct {
	Key   []byte
	Value []byte
	Index bool
}

// ResponseBeginBlock holds the events of opening a block.
type ResponseBeginBlock struct {
	Events []Event
}

// ResponseEndBlock holds what a block changes about consensus, and its last events.
type ResponseEndBlock struct {
	ValidatorUpdates      []ValidatorUpdate
	ConsensusParamUpdates *ConsensusParams
	Events                []Event
}

// ResponseCheckTx says whether a transaction may enter the mempool.
type ResponseCheckTx struct {
	Code      uint32
	Data      []byte
	Log       string
	Info      string
	GasWanted int64
	GasUsed   int64
	Events    []Event
	Codespace string

	// These three belong to a priority mempool, and are ignored.
	Sender       string
	Priority     int64
	MempoolError string
}

// IsOK reports whether the code is CodeTypeOK.
func (r ResponseCheckTx) IsOK() bool { return r.Code == CodeTypeOK }

// IsErr is the opposite of IsOK.
func (r ResponseCheckTx) IsErr() bool { return !r.IsOK() }

// ResponseDeliverTx is the result of one transaction.
type ResponseDeliverTx struct {
	Code      uint32
	Data      []byte
	Log       string
	Info      string
	GasWanted int64
	GasUsed   int64
	Events    []Event
	Codespace string
}

// IsOK reports whether the code is CodeTypeOK.
func (r ResponseDeliverTx) IsOK() bool { return r.Code == CodeTypeOK }

// IsErr is the opposite of IsOK.
func (r ResponseDeliverTx) IsErr() bool { return !r.IsOK() }

// The messages that 0.37 kept as they were, some under other names.
type (
	RequestSetOption  = classic.RequestSetOption
	ResponseSetOption = classic.ResponseSetOption
	RequestBeginBlock = classic.RequestBeginBlock
	RequestDeliverTx  = classic.RequestDeliverTx
	RequestEndBlock   = classic.RequestEndBlock
	ResponseCommit    = classic.ResponseCommit
	LastCommitInfo    = classic.CommitInfo
	VoteInfo          = classic.VoteInfo
	Evidence          = classic.Misbehavior
	EvidenceType      = classic.MisbehaviorType
	ConsensusParams   = cmtproto.ConsensusParams
	BlockParams       = cmtproto.BlockParams
)

// The messages that ABCI 2.0 kept as they were.
type (
	RequestInfo                = abci.RequestInfo
	ResponseInfo               = abci.ResponseInfo
	RequestQuery               = abci.RequestQuery
	ResponseQuery              = abci.ResponseQuery
	RequestCheckTx             = abci.RequestCheckTx
	CheckTxType                = abci.CheckTxType
	RequestInitChain           = abci.RequestInitChain
	ResponseInitChain          = abci.ResponseInitChain
	RequestListSnapshots       = abci.RequestListSnapshots
	ResponseListSnapshots      = abci.ResponseListSnapshots
	RequestOfferSnapshot       = abci.RequestOfferSnapshot
	ResponseOfferSnapshot      = abci.ResponseOfferSnapshot
	RequestLoadSnapshotChunk   = abci.RequestLoadSnapshotChunk
	ResponseLoadSnapshotChunk  = abci.ResponseLoadSnapshotChunk
	RequestApplySnapshotChunk  = abci.RequestApplySnapshotChunk
	ResponseApplySnapshotChunk = abci.ResponseApplySnapshotChunk
	Snapshot                   = abci.Snapshot
	Validator                  = abci.Validator
	ValidatorUpdate            = abci.ValidatorUpdate
	ValidatorUpdates           = abci.ValidatorUpdates
)

// The values of codes and enumerations.
const (
	CodeTypeOK                                 = abci.CodeTypeOK
	CheckTxType_New                            = abci.CheckTxType_New
	CheckTxType_Recheck                        = abci.CheckTxType_Recheck
	ResponseOfferSnapshot_UNKNOWN              = abci.ResponseOfferSnapshot_UNKNOWN
	ResponseOfferSnapshot_ACCEPT               = abci.ResponseOfferSnapshot_ACCEPT
	ResponseOfferSnapshot_ABORT                = abci.ResponseOfferSnapshot_ABORT
	ResponseOfferSnapshot_REJECT               = abci.ResponseOfferSnapshot_REJECT
	ResponseOfferSnapshot_REJECT_FORMAT        = abci.ResponseOfferSnapshot_REJECT_FORMAT
	ResponseOfferSnapshot_REJECT_SENDER        = abci.ResponseOfferSnapshot_REJECT_SENDER
	ResponseApplySnapshotChunk_UNKNOWN         = abci.ResponseApplySnapshotChunk_UNKNOWN
	ResponseApplySnapshotChunk_ACCEPT          = abci.ResponseApplySnapshotChunk_ACCEPT
	ResponseApplySnapshotChunk_ABORT           = abci.ResponseApplySnapshotChunk_ABORT
	ResponseApplySnapshotChunk_RETRY           = abci.ResponseApplySnapshotChunk_RETRY
	ResponseApplySnapshotChunk_RETRY_SNAPSHOT  = abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT
	ResponseApplySnapshotChunk_REJECT_SNAPSHOT = abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT
	EvidenceType_UNKNOWN                       = abci.MisbehaviorType_UNKNOWN
	EvidenceType_DUPLICATE_VOTE                = abci.MisbehaviorType_DUPLICATE_VOTE
	EvidenceType_LIGHT_CLIENT_ATTACK           = abci.MisbehaviorType_LIGHT_CLIENT_ATTACK
)

// Ed25519ValidatorUpdate gives the miner with that public key a power; 0 removes it.
func Ed25519ValidatorUpdate(publicKey []byte, power int64) ValidatorUpdate {
	return abci.Ed25519ValidatorUpdate(publicKey, power)
}

// UpdateValidator is Ed25519ValidatorUpdate for a named type of key. A miner's is ed25519.
func UpdateValidator(publicKey []byte, power int64, keyType string) ValidatorUpdate {
	return abci.UpdateValidator(publicKey, power, keyType)
}
