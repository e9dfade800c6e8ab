package config

import (
	"slices"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/base/fields"
	"github.com/shardmint/shardmint/wire"
)

const (
	// minPayloadBytes leaves a bounce, which is cut to the limit, what a refund needs.
	minPayloadBytes   = 64
	maxPayloadBytes   = 4 << 20
	maxAuthorityBytes = 256
	// messageOverhead is more than a cross-shard message's header and proof can take in a block.
	messageOverhead = 8 << 10
)

// ConsensusParams are the limits with which every shard starts, in CometBFT's names and shapes. An
// application may change them later, shard by shard.
type ConsensusParams struct {
	Block struct {
		// MaxBytes is -1 for the most that any chain allows.
		MaxBytes int64 `json:"max_bytes,string" unit:"bytes"`
		// MaxGas is -1 for no limit.
		MaxGas int64 `json:"max_gas,string"`
	} `json:"block"`
	Evidence struct {
		// Evidence expires by MaxAgeDuration alone, since shards share a clock but no height.
		// MaxAgeNumBlocks is only passed to the application.
		MaxAgeNumBlocks int64         `json:"max_age_num_blocks,string"`
		MaxAgeDuration  time.Duration `json:"max_age_duration,string" unit:"ns"`
		MaxBytes        int64         `json:"max_bytes,string" unit:"bytes"`
	} `json:"evidence"`
	Validator struct {
		PubKeyTypes []string `json:"pub_key_types"`
	} `json:"validator"`
	Version struct {
		App uint64 `json:"app,string"`
	} `json:"version"`
	ABCI struct {
		// VoteExtensionsEnableHeight must be 0.
		VoteExtensionsEnableHeight int64 `json:"vote_extensions_enable_height,string"`
	} `json:"abci"`
	Authority struct {
		// Authority means nothing to the node, which passes it to the application.
		Authority string `json:"authority"`
	} `json:"authority,omitzero"`
}

// CrossShard holds the limits of the channels between shards, which never change.
type CrossShard struct {
	MaxPayloadBytes int64 `json:"max_payload_bytes,string" unit:"bytes"`
	// A channel bounces a message that would take its unread ones past either of these.
	MaxBacklogMessages int64 `json:"max_backlog_messages,string"`
	MaxBacklogBytes    int64 `json:"max_backlog_bytes,string" unit:"bytes"`
}

func defaultParams() (p ConsensusParams) {
	p.Block.MaxBytes, p.Block.MaxGas = 8<<20, -1
	p.Evidence.MaxAgeNumBlocks, p.Evidence.MaxAgeDuration, p.Evidence.MaxBytes = 100_000, 48*time.Hour, 1<<20
	p.Validator.PubKeyTypes = []string{"ed25519"}
	return p
}

// Params returns the consensus parameters as ABCI carries them.
func (g *Genesis) Params() cmtproto.ConsensusParams {
	p := g.ConsensusParams
	return cmtproto.ConsensusParams{
		Block:     &cmtproto.BlockParams{MaxBytes: p.Block.MaxBytes, MaxGas: p.Block.MaxGas},
		Evidence:  &cmtproto.EvidenceParams{MaxAgeNumBlocks: p.Evidence.MaxAgeNumBlocks, MaxAgeDuration: p.Evidence.MaxAgeDuration, MaxBytes: p.Evidence.MaxBytes},
		Validator: &cmtproto.ValidatorParams{PubKeyTypes: slices.Clone(p.Validator.PubKeyTypes)},
		Version:   &cmtproto.VersionParams{App: p.Version.App},
		Abci:      &cmtproto.ABCIParams{},
		Authority: &cmtproto.AuthorityParams{Authority: p.Authority.Authority},
	}
}

// appendTo leaves out the key types and the vote extensions, which have one valid value each.
func (p ConsensusParams) appendTo(b canon.Bytes) canon.Bytes {
	return b.Int64(p.Block.MaxBytes).Int64(p.Block.MaxGas).
		Int64(p.Evidence.MaxAgeNumBlocks).Int64(int64(p.Evidence.MaxAgeDuration)).Int64(p.Evidence.MaxBytes).
		Uint64(p.Version.App).Text(p.Authority.Authority)
}

func (p ConsensusParams) check(channels CrossShard) error {
	const at = "consensus_params."
	block := p.Block.MaxBytes
	if block == -1 {
		block = wire.MaxBlockBytes
	}
	// Messages from other shards get half of a block.
	switch least := 2 * (channels.MaxPayloadBytes + messageOverhead); {
	case block < 1 || block > wire.MaxBlockBytes:
		return fields.Errorf(at+"block.max_bytes", "%d is out of range; use up to %d, or -1 for that", block, wire.MaxBlockBytes)
	case block < least:
		return fields.Errorf(at+"block.max_bytes", "half of %d bytes cannot hold the largest cross-shard message with its proof; "+
			"use %d or more, or lower cross_shard.max_payload_bytes", block, least)
	case p.Block.MaxGas < -1:
		return fields.Errorf(at+"block.max_gas", "%d is out of range; use 0 or more, or -1 for no limit", p.Block.MaxGas)
	case p.Evidence.MaxAgeNumBlocks < 1:
		return fields.Errorf(at+"evidence.max_age_num_blocks", "%d is out of range; use 1 or more", p.Evidence.MaxAgeNumBlocks)
	case p.Evidence.MaxAgeDuration < 1:
		return fields.Errorf(at+"evidence.max_age_duration", `%s is out of range; use a positive time, such as "48h"`, p.Evidence.MaxAgeDuration)
	case p.Evidence.MaxBytes < 0 || p.Evidence.MaxBytes > block:
		return fields.Errorf(at+"evidence.max_bytes", "%d is out of range; use 0 to %d, the size of a block", p.Evidence.MaxBytes, block)
	case !slices.Equal(p.Validator.PubKeyTypes, []string{"ed25519"}):
		return fields.Errorf(at+"validator.pub_key_types", `Shardmint's miners have ed25519 keys only; use ["ed25519"]`)
	case p.ABCI.VoteExtensionsEnableHeight != 0:
		return fields.Errorf(at+"abci.vote_extensions_enable_height", "Shardmint has no vote extensions, because it adds a committee's votes up into one signature; use 0")
	case len(p.Authority.Authority) > maxAuthorityBytes:
		return fields.Errorf(at+"authority.authority", "it has %d bytes; the limit is %d", len(p.Authority.Authority), maxAuthorityBytes)
	}
	return nil
}

func (c CrossShard) check() error {
	switch {
	case c.MaxPayloadBytes < minPayloadBytes || c.MaxPayloadBytes > maxPayloadBytes:
		return fields.Errorf("cross_shard.max_payload_bytes", "%d is out of range; use %d to %d", c.MaxPayloadBytes, minPayloadBytes, maxPayloadBytes)
	case c.MaxBacklogMessages < 1:
		return fields.Errorf("cross_shard.max_backlog_messages", "%d is out of range; use 1 or more", c.MaxBacklogMessages)
	case c.MaxBacklogBytes < c.MaxPayloadBytes:
		return fields.Errorf("cross_shard.max_backlog_bytes", "%d bytes cannot hold the largest payload; use %d or more", c.MaxBacklogBytes, c.MaxPayloadBytes)
	}
	return nil
}
