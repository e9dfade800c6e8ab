package state

import (
	"errors"
	"fmt"
	"slices"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// UpdateParams returns the parameters after an application's update, which may be nil. A block
// must have at least minBlockBytes.
func UpdateParams(params cmttypes.ConsensusParams, update *cmtproto.ConsensusParams, minBlockBytes int64) (cmttypes.ConsensusParams, error) {
	params = params.Update(update)
	if params.ABCI.VoteExtensionsEnableHeight != 0 {
		return params, errors.New("it asks for vote extensions, which Shardmint does not have; set abci.vote_extensions_enable_height to 0")
	}
	if err := params.ValidateBasic(); err != nil {
		return params, err
	}
	if !slices.Contains(params.Validator.PubKeyTypes, cmttypes.ABCIPubKeyTypeEd25519) {
		return params, fmt.Errorf("it allows the key types %q, and Shardmint's miners have ed25519 keys", params.Validator.PubKeyTypes)
	}
	if limit := params.Block.MaxBytes; limit != -1 && limit < minBlockBytes {
		return params, fmt.Errorf("block.max_bytes is %d, and a block needs %d to carry the largest cross-shard message; "+
			"raise it, or lower cross_shard.max_payload_bytes in genesis", limit, minBlockBytes)
	}
	return params, nil
}

// ParamsHash is what a header commits to.
func ParamsHash(p cmttypes.ConsensusParams) crypto.Hash { return crypto.Sum(encodeParams(p)) }

func encodeParams(p cmttypes.ConsensusParams) []byte {
	b := canon.For("params").Int64(p.Block.MaxBytes).Int64(p.Block.MaxGas).
		Int64(p.Evidence.MaxAgeNumBlocks).Int64(int64(p.Evidence.MaxAgeDuration)).Int64(p.Evidence.MaxBytes)
	return canon.AppendList(b, p.Validator.PubKeyTypes, canon.Bytes.Text).Uint64(p.Version.App).Text(p.Authority.Authority)
}

func decodeParams(data []byte) (cmttypes.ConsensusParams, error) {
	in := canon.Read("params", data)
	text := func(in *canon.Reader) string { return string(in.Sized()) }
	p := cmttypes.ConsensusParams{
		Block:     cmttypes.BlockParams{MaxBytes: in.Int64(), MaxGas: in.Int64()},
		Evidence:  cmttypes.EvidenceParams{MaxAgeNumBlocks: in.Int64(), MaxAgeDuration: time.Duration(in.Int64()), MaxBytes: in.Int64()},
		Validator: cmttypes.ValidatorParams{PubKeyTypes: canon.ReadList(in, len(data), text)},
		Version:   cmttypes.VersionParams{App: in.Uint64()},
		Authority: cmttypes.AuthorityParams{Authority: text(in)},
	}
	return p, in.End()
}
