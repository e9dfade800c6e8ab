// Package comet puts Shardmint's headers, blocks, evidence and consensus in the shapes that
// CometBFT's clients decode.
package comet

import (
	"encoding/json"
	"fmt"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/cometheader"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/wire"
)

// What CometBFT 0.38 reports of itself. Clients choose their decoders by these.
const (
	Version       = "0.38.0"
	BlockProtocol = 11
	P2PProtocol   = 8
)

// Chain converts the values of one network.
type Chain struct {
	*wire.Chain
	Headers actors.Headers
}

// ChainID returns the chain ID that clients see on a shard.
func (c Chain) ChainID(shard uint32) string { return crossshard.ChainID(c.ID, shard, c.Shards()) }

// BlockID names a block by its header's hash.
func BlockID(hash crypto.Hash) cmttypes.BlockID { return cometheader.BlockID(hash) }

// Header converts a header.
func (c Chain) Header(h *wire.BlockHeader) cmttypes.Header {
	return cometheader.Of(c.ChainID(h.Shard), h)
}

// filler is a placeholder for a signature that clients require and Shardmint does not have.
func filler() []byte { return make([]byte, ed25519.SignatureSize) }

// extra returns the fields of a header that CometBFT's lacks. certificate may be nil.
func (c Chain) extra(h *wire.BlockHeader, certificate *wire.Certificate) rpcresult.Header {
	mail := []uint32{}
	for shard := range c.Shards() {
		if h.Mail.Has(int(shard)) {
			mail = append(mail, shard)
		}
	}
	out := rpcresult.Header{
		Hash: h.Hash().Bytes(), Shard: h.Shard, Round: h.Round, Seed: h.Seed().Bytes(), Credential: h.Credential[:],
		AnchorHeight: h.Anchor.Height, AnchorHash: h.Anchor.Hash.Bytes(),
		Intake: h.Intake.Bytes(), LedgerState: h.LedgerState.Bytes(), Channels: h.Channels.Bytes(), Mail: mail,
		Registry: h.Registry.Bytes(), Plan: h.Plan.Bytes(), Checkpoints: h.Checkpoints.Bytes(),
	}
	if committee, err := c.Headers.Committee(h.Shard, h.Height); err == nil && certificate != nil {
		out.Certificate = &rpcresult.Certificate{Round: certificate.Round, Members: uint32(committee.Size())}
		for i := range committee.Size() {
			if certificate.Signers.Has(i) {
				out.Certificate.Signers = append(out.Certificate.Signers, uint32(i))
			}
		}
	}
	return out
}

// Commit is CometBFT's commit with one aggregate signature, and a filler for each member's.
type Commit struct {
	Height     int64                `json:"height"`
	Round      uint32               `json:"round"`
	BlockID    cmttypes.BlockID     `json:"block_id"`
	Signatures []cmttypes.CommitSig `json:"signatures"`
	Aggregate  []byte               `json:"aggregate_signature"`
	Signers    []byte               `json:"signers"`
}

// Commit converts a certificate, or the lack of one before the first block. It lists no members
// if the certificate is older than the node's headers.
func (c Chain) Commit(certificate *wire.Certificate) Commit {
	out := Commit{Signatures: []cmttypes.CommitSig{}}
	if certificate == nil {
		return out
	}
	out.Height, out.Round, out.BlockID = certificate.Height, certificate.Round, BlockID(certificate.Block)
	out.Aggregate, out.Signers = certificate.Signature[:], certificate.Signers
	header, headerErr := c.Headers.Header(certificate.Place())
	committee, committeeErr := c.Headers.Committee(certificate.Place())
	if headerErr != nil || committeeErr != nil {
		return out
	}
	for i := range committee.Size() {
		// Monitors take an address in a commit to mean that it signed, so the absent have none.
		entry := cmttypes.NewCommitSigAbsent()
		if address := committee.Address(i); certificate.Signers.Has(i) {
			entry = cmttypes.CommitSig{BlockIDFlag: cmttypes.BlockIDFlagCommit, ValidatorAddress: address[:], Timestamp: header.Time, Signature: filler()}
		}
		out.Signatures = append(out.Signatures, entry)
	}
	return out
}

// Block is CometBFT's block with this package's Commit.
type Block struct {
	Header     cmttypes.Header       `json:"header"`
	Data       cmttypes.Data         `json:"data"`
	Evidence   cmttypes.EvidenceData `json:"evidence"`
	LastCommit Commit                `json:"last_commit"`
}

// BlockResult is the result of block and block_by_hash.
type BlockResult struct {
	BlockID cmttypes.BlockID `json:"block_id"`
	Block   *Block           `json:"block"`
	Extra   rpcresult.Header `json:"shardmint"`
}

// Block converts a block.
func (c Chain) Block(b *wire.MsgBlock) *BlockResult {
	out := &Block{Header: c.Header(&b.Header), LastCommit: c.Commit(b.Header.ParentCertificate)}
	out.Data.Txs = Txs(b.Txs)
	out.Evidence.Evidence = make(cmttypes.EvidenceList, len(b.Evidence))
	for i, evidence := range b.Evidence {
		out.Evidence.Evidence[i] = c.Evidence(evidence)
	}
	var certificate *wire.Certificate
	if header, err := c.Headers.Header(b.Header.Shard, b.Header.Height); err == nil {
		certificate = header.Certificate
	}
	extra := c.extra(&b.Header, certificate)
	for i := 0; i < len(b.Txs) && crossshard.Reserved(b.Txs[i].Bytes); i++ {
		if m, ok := crossshard.Parse(b.Txs[i].Bytes); ok {
			delivery := rpcresult.Delivery{Index: uint32(i), TxHash: b.Txs[i].Hash[:], Source: m.Source, Sequence: m.Sequence, Origin: crypto.Hash(m.Origin).Bytes()}
			if m.Bounce != 0 {
				delivery.Bounce = m.Bounce.String()
			}
			extra.Delivered = append(extra.Delivered, delivery)
		}
	}
	return &BlockResult{BlockID(b.Hash()), out, extra}
}

// Txs converts transactions.
func Txs(txs []wire.Tx) cmttypes.Txs {
	out := make(cmttypes.Txs, len(txs))
	for i, tx := range txs {
		out[i] = Tx(tx.Bytes)
	}
	return out
}

// Tx converts a transaction. Clients cannot decode an empty one as null.
func Tx(tx []byte) cmttypes.Tx {
	if tx == nil {
		return cmttypes.Tx{}
	}
	return tx
}

// Validator converts a miner and its weight.
func Validator(key crypto.PublicKey, weight int64) *cmttypes.Validator {
	return cmttypes.NewValidator(ed25519.PubKey(key[:]), weight)
}

// With returns the JSON of an object with Shardmint's own field added.
func With(object, extra any) (json.RawMessage, error) {
	out, err := cmtjson.Marshal(object)
	if err != nil {
		return nil, err
	}
	added, err := cmtjson.Marshal(extra)
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(out[:len(out)-1], `,%q:%s}`, rpcresult.Field, added), nil
}
