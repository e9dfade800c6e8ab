package comet

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// A vote in evidence carries in its extension the fields that CometBFT's vote lacks: a version, the shard,
// the step, the miner's key and the BLS share. That way evidence survives a client that decodes and
// encodes it. Only a precommit may have an extension, so every vote is shown as one, whatever its step.
const (
	extensionVersion = 2
	// shareAt is also where version 1 ends. It had the share in extension_signature, where
	// tendermint-rs refuses anything but 64 bytes.
	shareAt = 1 + 4 + 1 + len(crypto.PublicKey{})
)

// Evidence converts evidence. Weights and time are left out if the node lacks that height's header.
func (c Chain) Evidence(e *wire.Evidence) *cmttypes.DuplicateVoteEvidence {
	out := &cmttypes.DuplicateVoteEvidence{}
	address, index := e.Miner.Address(), 0 // Clients refuse a negative index.
	if shard, height := e.Place(); shard < c.Shards() {
		if header, err := c.Headers.Header(shard, height); err == nil {
			out.Timestamp = header.Time
		}
		if committee, err := c.Headers.Committee(shard, height); err == nil {
			out.TotalVotingPower = committee.TotalWeight()
			if seat, ok := committee.IndexOf(address); ok {
				index, out.ValidatorPower = seat, committee.Member(seat).Weight
			}
		}
	}
	out.VoteA = evidenceVote(e.First, e.Miner, index, out.Timestamp)
	out.VoteB = evidenceVote(e.Second, e.Miner, index, out.Timestamp)
	return out
}

func evidenceVote(v wire.Vote, miner crypto.PublicKey, index int, at time.Time) *cmttypes.Vote {
	address := miner.Address()
	extension := binary.BigEndian.AppendUint32([]byte{extensionVersion}, v.Shard)
	return &cmttypes.Vote{
		Type: cmtproto.PrecommitType, Height: v.Height, Round: int32(v.Round), BlockID: BlockID(v.Block), Timestamp: at,
		ValidatorAddress: address[:], ValidatorIndex: int32(index), Signature: v.Signature[:],
		Extension: slices.Concat(extension, []byte{byte(v.Step)}, miner[:], v.Share[:]), ExtensionSignature: filler(),
	}
}

// ParseEvidence is the inverse of Chain.Evidence. It checks no signature.
func ParseEvidence(evidence cmttypes.Evidence) (*wire.Evidence, error) {
	double, ok := evidence.(*cmttypes.DuplicateVoteEvidence)
	if !ok || double == nil {
		return nil, errors.New("only tendermint/DuplicateVoteEvidence is taken")
	}
	first, miner, firstOK := parseVote(double.VoteA)
	second, other, secondOK := parseVote(double.VoteB)
	switch {
	case !firstOK || !secondOK:
		return nil, errors.New("its votes are not Shardmint's: each needs a block hash, a signature, " +
			"and the shard, step, miner and BLS share in extension")
	case miner != other:
		return nil, errors.New("its votes are by two miners")
	}
	// The round trip applies the limits that peers will apply.
	return wire.DecodeAs[*wire.Evidence](wire.Encode(wire.NewEvidence(miner, first, second)))
}

func parseVote(v *cmttypes.Vote) (vote wire.Vote, miner crypto.PublicKey, ok bool) {
	if v == nil || len(v.Extension) < shareAt || len(v.BlockID.Hash) != len(vote.Block) || len(v.Signature) != len(vote.Signature) {
		return vote, miner, false
	}
	var share []byte
	switch v.Extension[0] {
	case 1:
		share = v.ExtensionSignature
	case extensionVersion:
		share = v.Extension[shareAt:]
	}
	if len(share) != len(vote.Share) {
		return vote, miner, false
	}
	return wire.Vote{
		Ballot: wire.Ballot{
			Shard: binary.BigEndian.Uint32(v.Extension[1:]), Height: v.Height, Round: uint32(v.Round),
			Step: wire.Step(v.Extension[5]), Block: crypto.Hash(v.BlockID.Hash),
		},
		Share: crypto.BLSSignature(share), Signature: crypto.Signature(v.Signature),
	}, crypto.PublicKey(v.Extension[6:shareAt]), true
}
