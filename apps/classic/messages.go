package classic

import (
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/classicabci"
)

// The messages that ABCI 2.0 dropped or changed.
type (
	// RequestBeginBlock has the fields Hash, Header, LastCommitInfo and ByzantineValidators.
	RequestBeginBlock = classicabci.RequestBeginBlock
	// ResponseBeginBlock has the field Events.
	ResponseBeginBlock = classicabci.ResponseBeginBlock
	// RequestDeliverTx has the field Tx.
	RequestDeliverTx = classicabci.RequestDeliverTx
	// ResponseDeliverTx is the result of one transaction.
	ResponseDeliverTx = abci.ExecTxResult
	// RequestEndBlock has the field Height.
	RequestEndBlock = classicabci.RequestEndBlock
	// ResponseEndBlock has the fields ValidatorUpdates, ConsensusParamUpdates and Events.
	ResponseEndBlock = classicabci.ResponseEndBlock
	// ResponseCommit has the fields Data, which is the application hash, and RetainHeight.
	ResponseCommit = classicabci.ResponseCommit
	// RequestPrepareProposal has the fields of ABCI 2.0's, with a classic commit.
	RequestPrepareProposal = classicabci.RequestPrepareProposal
	// RequestProcessProposal has the fields of ABCI 2.0's, with a classic commit.
	RequestProcessProposal = classicabci.RequestProcessProposal
	// CommitInfo has the fields Round and Votes.
	CommitInfo = classicabci.CommitInfo
	// VoteInfo has the fields Validator and SignedLastBlock.
	VoteInfo = classicabci.VoteInfo
	// ExtendedCommitInfo is CommitInfo: classic ABCI has no vote extensions.
	ExtendedCommitInfo = CommitInfo
	// ExtendedVoteInfo is VoteInfo.
	ExtendedVoteInfo = VoteInfo
	// RequestSetOption has the fields Key and Value. A node never sends it.
	RequestSetOption = classicabci.RequestSetOption
	// ResponseSetOption has the fields Code, Log and Info.
	ResponseSetOption = classicabci.ResponseSetOption
)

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
	Event                      = abci.Event
	EventAttribute             = abci.EventAttribute
	Misbehavior                = abci.Misbehavior
	MisbehaviorType            = abci.MisbehaviorType
	ResponsePrepareProposal    = abci.ResponsePrepareProposal
	ResponseProcessProposal    = abci.ResponseProcessProposal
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
	ResponseProcessProposal_UNKNOWN            = abci.ResponseProcessProposal_UNKNOWN
	ResponseProcessProposal_ACCEPT             = abci.ResponseProcessProposal_ACCEPT
	ResponseProcessProposal_REJECT             = abci.ResponseProcessProposal_REJECT
	MisbehaviorType_UNKNOWN                    = abci.MisbehaviorType_UNKNOWN
	MisbehaviorType_DUPLICATE_VOTE             = abci.MisbehaviorType_DUPLICATE_VOTE
	MisbehaviorType_LIGHT_CLIENT_ATTACK        = abci.MisbehaviorType_LIGHT_CLIENT_ATTACK
)

// Ed25519ValidatorUpdate gives the miner with that public key a power; 0 removes it.
func Ed25519ValidatorUpdate(publicKey []byte, power int64) ValidatorUpdate {
	return abci.Ed25519ValidatorUpdate(publicKey, power)
}

// UpdateValidator is Ed25519ValidatorUpdate for a named type of key. A miner's is ed25519.
func UpdateValidator(publicKey []byte, power int64, keyType string) ValidatorUpdate {
	return abci.UpdateValidator(publicKey, power, keyType)
}
