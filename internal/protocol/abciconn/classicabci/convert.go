package classicabci

import (
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
)

// The values of Info's abci_version. In 0.34 there is no such field.
const (
	Version034 = ""
	Version037 = "1.0.0"
)

// Info is the request as a node of that ABCI version sends it.
func Info(req *abci.RequestInfo, version string) *abci.RequestInfo {
	classic := *req
	classic.AbciVersion = version
	return &classic
}

// InitChain is the request without the parameters that classic ABCI lacks.
func InitChain(req *abci.RequestInitChain) *abci.RequestInitChain {
	classic := *req
	classic.ConsensusParams = classicParams(req.ConsensusParams)
	return &classic
}

func classicParams(p *cmtproto.ConsensusParams) *cmtproto.ConsensusParams {
	if p == nil {
		return nil
	}
	return &cmtproto.ConsensusParams{Block: p.Block, Evidence: p.Evidence, Validator: p.Validator, Version: p.Version}
}

// PrepareProposal converts the request to its classic form.
func PrepareProposal(req *abci.RequestPrepareProposal) RequestPrepareProposal {
	return RequestPrepareProposal{
		MaxTxBytes: req.MaxTxBytes,
		Txs:        req.Txs,
		LocalLastCommit: CommitInfo{
			Round: req.LocalLastCommit.Round,
			Votes: convertAll(req.LocalLastCommit.Votes, func(v abci.ExtendedVoteInfo) VoteInfo {
				return VoteInfo{v.Validator, signed(v.BlockIdFlag)}
			}),
		},
		Misbehavior:        req.Misbehavior,
		Height:             req.Height,
		Time:               req.Time,
		NextValidatorsHash: req.NextValidatorsHash,
		ProposerAddress:    req.ProposerAddress,
	}
}

// FromPrepareProposal is the inverse of PrepareProposal.
func FromPrepareProposal(req RequestPrepareProposal) *abci.RequestPrepareProposal {
	return &abci.RequestPrepareProposal{
		MaxTxBytes: req.MaxTxBytes,
		Txs:        req.Txs,
		LocalLastCommit: abci.ExtendedCommitInfo{
			Round: req.LocalLastCommit.Round,
			Votes: convertAll(req.LocalLastCommit.Votes, func(v VoteInfo) abci.ExtendedVoteInfo {
				return abci.ExtendedVoteInfo{Validator: v.Validator, BlockIdFlag: flagOf(v)}
			}),
		},
		Misbehavior:        req.Misbehavior,
		Height:             req.Height,
		Time:               req.Time,
		NextValidatorsHash: req.NextValidatorsHash,
		ProposerAddress:    req.ProposerAddress,
	}
}

// ProcessProposal converts the request to its classic form.
func ProcessProposal(req *abci.RequestProcessProposal) RequestProcessProposal {
	return RequestProcessProposal{
		Txs:                req.Txs,
		ProposedLastCommit: classicCommit(req.ProposedLastCommit),
		Misbehavior:        req.Misbehavior,
		Hash:               req.Hash,
		Height:             req.Height,
		Time:               req.Time,
		NextValidatorsHash: req.NextValidatorsHash,
		ProposerAddress:    req.ProposerAddress,
	}
}

// FromProcessProposal is the inverse of ProcessProposal.
func FromProcessProposal(req RequestProcessProposal) *abci.RequestProcessProposal {
	return &abci.RequestProcessProposal{
		Txs:                req.Txs,
		ProposedLastCommit: fromClassicCommit(req.ProposedLastCommit),
		Misbehavior:        req.Misbehavior,
		Hash:               req.Hash,
		Height:             req.Height,
		Time:               req.Time,
		NextValidatorsHash: req.NextValidatorsHash,
		ProposerAddress:    req.ProposerAddress,
	}
}

// DefaultProposal stands in for an application with no PrepareProposal: it takes
// transactions in order while they fit.
func DefaultProposal(txs [][]byte, maxBytes int64) [][]byte {
	for i, tx := range txs {
		if maxBytes -= int64(len(tx)); maxBytes < 0 {
			return txs[:i:i]
		}
	}
	return txs
}

// BeginBlock is the request that opens the block. Given no header, it makes one of
// what FinalizeBlock knows.
func BeginBlock(req *abci.RequestFinalizeBlock, header *cmtproto.Header) RequestBeginBlock {
	if header == nil {
		header = &cmtproto.Header{
			Height:             req.Height,
			Time:               req.Time,
			NextValidatorsHash: req.NextValidatorsHash,
			ProposerAddress:    req.ProposerAddress,
		}
	}
	return RequestBeginBlock{
		Hash:                req.Hash,
		Header:              *header,
		LastCommitInfo:      classicCommit(req.DecidedLastCommit),
		ByzantineValidators: req.Misbehavior,
	}
}

// FromBeginBlock is the inverse of BeginBlock: a block with no transactions yet.
func FromBeginBlock(req RequestBeginBlock) *abci.RequestFinalizeBlock {
	return &abci.RequestFinalizeBlock{
		DecidedLastCommit:  fromClassicCommit(req.LastCommitInfo),
		Misbehavior:        req.ByzantineValidators,
		Hash:               req.Hash,
		Height:             req.Header.Height,
		Time:               req.Header.Time,
		NextValidatorsHash: req.Header.NextValidatorsHash,
		ProposerAddress:    req.Header.ProposerAddress,
	}
}

// Finalized joins a block's answers into one. It has no application hash, which
// only Commit knows.
func Finalized(begin ResponseBeginBlock, txs []*abci.ExecTxResult, end ResponseEndBlock) *abci.ResponseFinalizeBlock {
	return &abci.ResponseFinalizeBlock{
		Events:                slices.Concat(begin.Events, end.Events),
		TxResults:             txs,
		ValidatorUpdates:      end.ValidatorUpdates,
		ConsensusParamUpdates: end.ConsensusParamUpdates,
	}
}

// EndBlock is the part of FinalizeBlock's answer that is about the whole block.
func EndBlock(res *abci.ResponseFinalizeBlock) ResponseEndBlock {
	return ResponseEndBlock{
		ValidatorUpdates:      res.ValidatorUpdates,
		ConsensusParamUpdates: classicParams(res.ConsensusParamUpdates),
		Events:                res.Events,
	}
}

func classicCommit(c abci.CommitInfo) CommitInfo {
	return CommitInfo{c.Round, convertAll(c.Votes, func(v abci.VoteInfo) VoteInfo {
		return VoteInfo{v.Validator, signed(v.BlockIdFlag)}
	})}
}

func fromClassicCommit(c CommitInfo) abci.CommitInfo {
	return abci.CommitInfo{Round: c.Round, Votes: convertAll(c.Votes, func(v VoteInfo) abci.VoteInfo {
		return abci.VoteInfo{Validator: v.Validator, BlockIdFlag: flagOf(v)}
	})}
}

// signed counts a vote for no block too: classic ABCI reports who was online.
func signed(flag cmtproto.BlockIDFlag) bool {
	return flag == cmtproto.BlockIDFlagCommit || flag == cmtproto.BlockIDFlagNil
}

func flagOf(v VoteInfo) cmtproto.BlockIDFlag {
	if v.SignedLastBlock {
		return cmtproto.BlockIDFlagCommit
	}
	return cmtproto.BlockIDFlagAbsent
}

func convertAll[A, B any](from []A, convert func(A) B) []B {
	to := slices.Grow([]B(nil), len(from))
	for _, a := range from {
		to = append(to, convert(a))
	}
	return to
}
