package wire

import (
	"errors"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// Chain is what genesis gives a node to verify every shard from its start.
type Chain struct {
	ID            string
	Genesis       crypto.Hash
	Time          time.Time
	InitialHeight int64
	// Committees holds each shard's first committee.
	Committees []*Committee
}

// Shards returns the number of shards.
func (c *Chain) Shards() uint32 { return uint32(len(c.Committees)) }

// Origin returns the tip of a shard at genesis, before its first block.
func (c *Chain) Origin(shard uint32) Tip {
	hash := canon.For("origin").Hash(c.Genesis).Uint32(shard).Sum()
	return Tip{
		ChainID: c.ID, Shard: shard, Height: c.InitialHeight - 1,
		Hash: hash, Time: c.Time, Seed: hash, Next: c.Committees[shard],
	}
}

// Tip is the end of a shard's chain: all that the next header must agree with.
type Tip struct {
	ChainID string
	Shard   uint32
	Height  int64
	Hash    crypto.Hash
	Time    time.Time
	Seed    crypto.Hash
	Anchor  Pointer
	// Certificate decided this height. It is nil at the origin.
	Certificate *Certificate
	// Next is the committee of the next height.
	Next *Committee
}

// TipAt returns the tip that a verified header makes. committee is the one that decided it.
func TipAt(h *CertifiedHeader, committee *Committee) Tip {
	if h.Next != nil {
		committee = h.Next
	}
	return Tip{h.ChainID, h.Shard, h.Height, h.Certificate.Block, h.Time, h.Seed(), h.Anchor, h.Certificate, committee}
}

// CheckChild returns an error unless h can follow the tip. It checks no signature.
func (t Tip) CheckChild(h *BlockHeader) error {
	switch {
	case h.Format != Format:
		return fmt.Errorf("the header has format %d and this version reads format %d; upgrade it", h.Format, Format)
	case h.ChainID != t.ChainID || h.Shard != t.Shard || h.Height != t.Height+1:
		return fmt.Errorf("the header is for %q, shard %d, height %d; expected %q, shard %d, height %d",
			h.ChainID, h.Shard, h.Height, t.ChainID, t.Shard, t.Height+1)
	case h.Parent != t.Hash:
		return fmt.Errorf("the header's parent is %s, not %s", h.Parent, t.Hash)
	case h.Committee != t.Next.Hash():
		return fmt.Errorf("the header names committee %s, not %s", h.Committee, t.Next.Hash())
	case !h.Time.After(t.Time):
		return errors.New("the header's time is not after its parent's")
	case h.Anchor.Height < t.Anchor.Height:
		return errors.New("the header's anchor moves back")
	case t.Certificate == nil && h.ParentCertificate != nil:
		return errors.New("the first header cannot have a parent's certificate")
	case t.Certificate != nil && !h.ParentCertificate.Decides(t.Shard, t.Height, t.Hash):
		return errors.New("the header lacks its parent's certificate")
	}
	return nil
}

// Extend verifies the next header and returns the tip that it makes.
func (t Tip) Extend(h *CertifiedHeader) (Tip, error) {
	if err := t.CheckChild(h.BlockHeader); err != nil {
		return Tip{}, err
	}
	if err := h.Verify(t.ChainID, t.Next); err != nil {
		return Tip{}, err
	}
	return TipAt(h, t.Next), nil
}
