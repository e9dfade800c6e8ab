// Package classicabci is the adapter between ABCI 2.0 and classic ABCI (0.34 and
// 0.37): the messages that differ, their encoding, and the conversions both ways.
// Applications in process and behind a socket go through the same conversions.
package classicabci

import (
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
)

// RequestSetOption sets an option that is no part of consensus.
type RequestSetOption struct {
	Key   string
	Value string
}

// ResponseSetOption says whether the option was set.
type ResponseSetOption struct {
	Code uint32
	Log  string
	Info string
}

// RequestBeginBlock opens a block.
type RequestBeginBlock struct {
	Hash                []byte
	Header              cmtproto.Header
	LastCommitInfo      CommitInfo
	ByzantineValidators []abci.Misbehavior
}

// ResponseBeginBlock holds the events of opening a block.
type ResponseBeginBlock struct {
	Events []abci.Event
}

// RequestDeliverTx executes one transaction. Its answer is an abci.ExecTxResult.
type RequestDeliverTx struct {
	Tx []byte
}

// RequestEndBlock closes a block.
type RequestEndBlock struct {
	Height int64
}

// ResponseEndBlock holds what a block changes about consensus, and its last events.
type ResponseEndBlock struct {
	ValidatorUpdates      []abci.ValidatorUpdate
	ConsensusParamUpdates *cmtproto.ConsensusParams
	Events                []abci.Event
}

// ResponseCommit holds the application hash, as Data.
type ResponseCommit struct {
	Data         []byte
	RetainHeight int64
}

// RequestPrepareProposal asks for the transactions of a new block.
type RequestPrepareProposal struct {
	MaxTxBytes         int64
	Txs                [][]byte
	LocalLastCommit    CommitInfo
	Misbehavior        []abci.Misbehavior
	Height             int64
	Time               time.Time
	NextValidatorsHash []byte
	ProposerAddress    []byte
}

// RequestProcessProposal asks whether a proposed block is acceptable.
type RequestProcessProposal struct {
	Txs                [][]byte
	ProposedLastCommit CommitInfo
	Misbehavior        []abci.Misbehavior
	Hash               []byte
	Height             int64
	Time               time.Time
	NextValidatorsHash []byte
	ProposerAddress    []byte
}

// CommitInfo says who signed the last block.
type CommitInfo struct {
	Round int32
	Votes []VoteInfo
}

// VoteInfo says whether one member signed the last block.
type VoteInfo struct {
	Validator       abci.Validator
	SignedLastBlock bool
}
