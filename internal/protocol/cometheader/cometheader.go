// Package cometheader puts a header in CometBFT's shape, the same for applications and for clients.
package cometheader

import (
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// BlockID names a block by its header's hash. A block has no parts, but CosmJS insists on one.
func BlockID(hash crypto.Hash) cmttypes.BlockID {
	if hash.IsZero() {
		return cmttypes.BlockID{}
	}
	return cmttypes.BlockID{Hash: hash[:], PartSetHeader: cmttypes.PartSetHeader{Total: 1, Hash: hash[:]}}
}

// Of converts a header. chainID is the one that its shard's application and clients see.
func Of(chainID string, h *wire.BlockHeader) cmttypes.Header {
	nothing := crypto.Sum(nil).Bytes() // CometBFT's root of an empty list.
	out := cmttypes.Header{
		Version: cmtversion.Consensus{Block: version.BlockProtocol, App: h.AppVersion},
		ChainID: chainID, Height: h.Height, Time: h.Time,
		LastCommitHash: nothing, DataHash: h.Txs.Bytes(),
		ValidatorsHash: h.Committee.Bytes(), NextValidatorsHash: h.NextCommittee.Bytes(),
		ConsensusHash: h.Params.Bytes(), AppHash: h.AppHash, LastResultsHash: h.Results.Bytes(),
		EvidenceHash: nothing, ProposerAddress: h.Proposer[:],
	}
	if h.ParentCertificate != nil {
		out.LastBlockID, out.LastCommitHash = BlockID(h.Parent), crypto.Sum(h.ParentCertificate.Signature[:]).Bytes()
	}
	if !h.Evidence.IsZero() {
		out.EvidenceHash = h.Evidence.Bytes()
	}
	return out
}
