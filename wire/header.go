package wire

import (
	"errors"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// Pointer identifies a header by height and hash; the shard is implied. The zero value means none.
type Pointer struct {
	Height int64
	Hash   crypto.Hash
}

// BlockHeader commits to a block and to the state of its shard after the parent.
type BlockHeader struct {
	// Consensus fills and checks these.

	Format  uint32
	ChainID string
	Shard   uint32
	Height  int64
	Time    time.Time
	Parent  crypto.Hash
	// ParentCertificate is the one that applications see as the last commit. The first block has none.
	ParentCertificate *Certificate
	Committee         crypto.Hash
	Proposer          crypto.Address
	// Round is the one in which the block was proposed; a later one may decide it.
	Round      uint32
	Credential crypto.BLSSignature

	// The ledger fills and checks the rest. These describe the block.

	AppVersion uint64
	// Txs is CometBFT's Merkle root of the transactions.
	Txs           crypto.Hash
	Params        crypto.Hash
	NextCommittee crypto.Hash
	Evidence      crypto.Hash
	Intake        crypto.Hash
	// Anchor is the newest header of shard 0 that the shard has processed.
	Anchor Pointer

	// These describe the state after the parent.

	AppHash []byte
	// Results is CometBFT's Merkle root of the parent's transaction results.
	Results     crypto.Hash
	LedgerState crypto.Hash
	// Channels is the root against which cross-shard messages and acknowledgements are proven.
	Channels crypto.Hash
	// Mail is the set of shards for which Channels holds something new. It is empty if there are none.
	Mail Bitmap

	// Only shard 0 has these.

	Registry    crypto.Hash
	Plan        crypto.Hash
	Checkpoints crypto.Hash
}

// Hash names the header and its block.
func (h *BlockHeader) Hash() crypto.Hash {
	var parent Certificate
	if h.ParentCertificate != nil {
		parent = *h.ParentCertificate
	}
	var buf [1024]byte
	return append(canon.Bytes(buf[:0]), canon.For("header")...).
		Uint32(h.Format).Text(h.ChainID).Uint32(h.Shard).Int64(h.Height).Time(h.Time).Hash(h.Parent).
		Uint32(parent.Round).Sized(parent.Signers).Fixed(parent.Signature[:]).
		Hash(h.Committee).Fixed(h.Proposer[:]).Uint32(h.Round).Fixed(h.Credential[:]).
		Uint64(h.AppVersion).Hash(h.Txs).Hash(h.Params).Hash(h.NextCommittee).Hash(h.Evidence).Hash(h.Intake).
		Int64(h.Anchor.Height).Hash(h.Anchor.Hash).
		Sized(h.AppHash).Hash(h.Results).Hash(h.LedgerState).Hash(h.Channels).Sized(h.Mail).
		Hash(h.Registry).Hash(h.Plan).Hash(h.Checkpoints).
		Sum()
}

// Seed is the randomness that the block gives the next height. Its contents cannot steer it.
func (h *BlockHeader) Seed() crypto.Hash { return SeedOf(h.Credential) }

// ChangesCommittee reports whether the next height has another committee.
func (h *BlockHeader) ChangesCommittee() bool { return h.NextCommittee != h.Committee }

// checkNext checks the committee that travels with a header.
func (h *BlockHeader) checkNext(next *Committee) error {
	switch {
	case !h.ChangesCommittee() && next != nil:
		return errors.New("a committee comes with a header that does not change it")
	case h.ChangesCommittee() && (next == nil || next.Hash() != h.NextCommittee):
		return errors.New("the header changes the committee but does not come with the one that it names")
	}
	return nil
}

// CertifiedHeader is a header as it is gossiped, with all that a node needs to verify it and its child.
type CertifiedHeader struct {
	*BlockHeader
	Certificate *Certificate
	// Next is the next height's committee if that differs, and otherwise nil.
	Next *Committee
}

// Place implements Message.
func (h *CertifiedHeader) Place() (uint32, int64) { return h.Shard, h.Height }

// Verify checks that this committee decided the header on this chain.
func (h *CertifiedHeader) Verify(chainID string, committee *Committee) error {
	switch {
	case h.ChainID != chainID:
		return fmt.Errorf("the header is of chain %q, not %q", h.ChainID, chainID)
	case h.Committee != committee.Hash():
		return fmt.Errorf("the header names committee %s, not %s", h.Committee, committee.Hash())
	case !h.Certificate.Decides(h.Shard, h.Height, h.Hash()):
		return errors.New("the certificate is not a GC2 certificate for this header")
	}
	if err := h.checkNext(h.Next); err != nil {
		return err
	}
	return h.Certificate.Verify(chainID, committee)
}
