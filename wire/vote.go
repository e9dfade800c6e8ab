package wire

import (
	"fmt"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// Step is a step of a consensus round.
type Step uint8

// The steps of a round, in order.
const (
	StepPropose Step = iota + 1
	StepGC1
	StepGC2
	StepBA
)

func (s Step) String() string {
	switch s {
	case StepPropose:
		return "propose"
	case StepGC1:
		return "GC1"
	case StepGC2:
		return "GC2"
	case StepBA:
		return "BA"
	}
	return fmt.Sprintf("step %d", uint8(s))
}

// Ballot is what a member signs: one value at one step.
type Ballot struct {
	Shard  uint32
	Height int64
	Round  uint32
	Step   Step
	// Block is a header's hash. In BA it means Keep(Block), and the zero hash means Drop.
	Block crypto.Hash
}

// ShareBytes returns what a member signs with its BLS key.
func (b Ballot) ShareBytes(chainID string) []byte { return b.encode("ballot", chainID) }

// SignBytes returns what a member signs with its ed25519 key. A proposal has the zero share.
func (b Ballot) SignBytes(chainID string, share crypto.BLSSignature) []byte {
	return b.encode("vote", chainID).Fixed(share[:])
}

func (b Ballot) encode(purpose, chainID string) canon.Bytes {
	return canon.For(purpose).Text(chainID).Uint32(b.Shard).Int64(b.Height).Uint32(b.Round).
		Uint32(uint32(b.Step)).Hash(b.Block)
}

// Vote is one member's ballot with two signatures. Share is the BLS signature, which is aggregated into a
// certificate. Signature is ed25519 and some twenty times cheaper to check, so it decides whether a vote
// is relayed, and shares are checked only once, in aggregate.
type Vote struct {
	Ballot
	// Member is the voter's index in the committee.
	Member    int
	Share     crypto.BLSSignature
	Signature crypto.Signature
}

// Place implements Message.
func (v *Vote) Place() (uint32, int64) { return v.Shard, v.Height }

// Verify checks that the member sent this vote. It does not check the share.
func (v *Vote) Verify(chainID string, committee *Committee) error {
	if err := committee.has(v.Member); err != nil {
		return err
	}
	if !v.signedBy(chainID, committee.Member(v.Member).Key) {
		return fmt.Errorf("%s vote of %s: %w", v.Step, committee.Address(v.Member), ErrBadSignature)
	}
	return nil
}

// VerifyShare checks the share alone, to find the culprit when an aggregate fails.
func (v *Vote) VerifyShare(chainID string, committee *Committee) error {
	return committee.verifyBLS(v.ShareBytes(chainID), v.Share, v.Member)
}

func (v *Vote) signedBy(chainID string, key crypto.PublicKey) bool {
	return key.Verify(v.SignBytes(chainID, v.Share), v.Signature)
}
