package ledger

import (
	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/shardmint/shardmint/internal/protocol/cometheader"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

// lastCommit tells the application who signed the parent of the block that follows s.
func lastCommit(s state.State, certificate *wire.Certificate) abci.CommitInfo {
	if certificate == nil {
		return abci.CommitInfo{}
	}
	committee := s.Membership.Last
	info := abci.CommitInfo{Round: int32(certificate.Round), Votes: make([]abci.VoteInfo, committee.Size())}
	for i := range info.Votes {
		address, flag := committee.Address(i), cmtproto.BlockIDFlagAbsent
		if certificate.Signers.Has(i) {
			flag = cmtproto.BlockIDFlagCommit
		}
		info.Votes[i] = abci.VoteInfo{Validator: abci.Validator{Address: address[:], Power: committee.Member(i).Weight}, BlockIdFlag: flag}
	}
	return info
}

// finalizeRequest describes a block that follows s. The other requests take their fields from it.
func finalizeRequest(s state.State, block *wire.MsgBlock, intake state.Intake) *abci.RequestFinalizeBlock {
	h := block.Header // A copy: an application in this process may keep or change what it is given.
	return &abci.RequestFinalizeBlock{
		Txs: wire.RawTxs(block.Txs), DecidedLastCommit: lastCommit(s, h.ParentCertificate),
		Misbehavior: s.Membership.MisbehaviorAt(h.Height, block.Evidence, intake.Membership),
		Hash:        h.Hash().Bytes(), Height: h.Height, Time: h.Time,
		NextValidatorsHash: s.Membership.Next.Hash().Bytes(), ProposerAddress: h.Proposer[:],
	}
}

func processRequest(r *abci.RequestFinalizeBlock) *abci.RequestProcessProposal {
	return &abci.RequestProcessProposal{
		Txs: r.Txs, ProposedLastCommit: r.DecidedLastCommit, Misbehavior: r.Misbehavior, Hash: r.Hash,
		Height: r.Height, Time: r.Time, NextValidatorsHash: r.NextValidatorsHash, ProposerAddress: r.ProposerAddress,
	}
}

func prepareRequest(r *abci.RequestFinalizeBlock, maxTxBytes int64) *abci.RequestPrepareProposal {
	commit := abci.ExtendedCommitInfo{Round: r.DecidedLastCommit.Round}
	for _, vote := range r.DecidedLastCommit.Votes {
		commit.Votes = append(commit.Votes, abci.ExtendedVoteInfo{Validator: vote.Validator, BlockIdFlag: vote.BlockIdFlag})
	}
	return &abci.RequestPrepareProposal{
		MaxTxBytes: maxTxBytes, Txs: r.Txs, LocalLastCommit: commit, Misbehavior: r.Misbehavior,
		Height: r.Height, Time: r.Time, NextValidatorsHash: r.NextValidatorsHash, ProposerAddress: r.ProposerAddress,
	}
}

// classicHeader is the header for BeginBlock, or nil if the application has no such call.
func (x *executor) classicHeader(h *wire.BlockHeader) *cmtproto.Header {
	if !x.app.HashAtCommit() {
		return nil
	}
	return new(cometheader.Of(x.shared.chainID(), h)).ToProto()
}
