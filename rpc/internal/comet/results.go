package comet

import (
	"encoding/json"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/wire"
)

// HeaderResult is the result of header and header_by_hash.
type HeaderResult struct {
	Header cmttypes.Header  `json:"header"`
	Extra  rpcresult.Header `json:"shardmint"`
}

// HeaderResult converts a header.
func (c Chain) HeaderResult(h *wire.CertifiedHeader) HeaderResult {
	return HeaderResult{c.Header(h.BlockHeader), c.extra(h.BlockHeader, h.Certificate)}
}

// CommitResult is the result of commit.
type CommitResult struct {
	Signed    signedHeader     `json:"signed_header"`
	Canonical bool             `json:"canonical"`
	Extra     rpcresult.Header `json:"shardmint"`
}

type signedHeader struct {
	Header cmttypes.Header `json:"header"`
	Commit Commit          `json:"commit"`
}

// CommitResult converts a header with its certificate.
func (c Chain) CommitResult(h *wire.CertifiedHeader, canonical bool) CommitResult {
	return CommitResult{signedHeader{c.Header(h.BlockHeader), c.Commit(h.Certificate)}, canonical, c.extra(h.BlockHeader, h.Certificate)}
}

// BlockMeta is one block in the result of blockchain.
type BlockMeta struct {
	BlockID cmttypes.BlockID `json:"block_id"`
	Bytes   int              `json:"block_size"`
	Header  cmttypes.Header  `json:"header"`
	Txs     int              `json:"num_txs"`
	Extra   rpcresult.Header `json:"shardmint"`
}

// BlockMeta converts a header and its block's size.
func (c Chain) BlockMeta(h *wire.CertifiedHeader, txs, bytes int) BlockMeta {
	return BlockMeta{BlockID(h.Hash()), bytes, c.Header(h.BlockHeader), txs, c.extra(h.BlockHeader, h.Certificate)}
}

// GenesisResult is the result of genesis: a shard's as CometBFT knows it, and the network's file.
type GenesisResult struct {
	Genesis *cmttypes.GenesisDoc `json:"genesis"`
	File    json.RawMessage      `json:"shardmint,omitempty"`
}

// BlockResults returns the result of block_results.
func BlockResults(height int64, results *abci.ResponseFinalizeBlock) ([]byte, error) {
	rest, err := cmtjson.Marshal(struct {
		Events     []abci.Event              `json:"finalize_block_events"`
		Validators []abci.ValidatorUpdate    `json:"validator_updates"`
		Params     *cmtproto.ConsensusParams `json:"consensus_param_updates"`
		AppHash    []byte                    `json:"app_hash"`
	}{results.Events, results.ValidatorUpdates, results.ConsensusParamUpdates, results.AppHash})
	if err != nil {
		return nil, err
	}
	out := append(appendQuoted([]byte(`{"height":`), height), `,"txs_results":[`...)
	for i, result := range results.TxResults {
		out = appendResult(comma(out, i), result)
	}
	return append(append(out, "],"...), rest[1:]...), nil
}
