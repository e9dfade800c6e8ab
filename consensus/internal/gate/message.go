package gate

import (
	"github.com/shardmint/shardmint/consensus/internal/sortition"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Message is what has passed the gate: a Vote, Certificate, Credential, UnverifiedCredential or Proposal.
// Only this package can construct one, so nothing bypasses the gate.
type Message interface {
	// Height is the one that the message is about.
	Height() int64
}

// Vote has a valid ed25519 signature of the member that it names. Its BLS share is not checked.
type Vote struct{ vote *wire.Vote }

// Height implements Message.
func (v Vote) Height() int64 { return v.vote.Height }

// Wire returns the vote.
func (v Vote) Wire() *wire.Vote { return v.vote }

// Certificate was signed by a quorum.
type Certificate struct{ certificate *wire.Certificate }

// Height implements Message.
func (c Certificate) Height() int64 { return c.certificate.Height }

// Wire returns the certificate.
func (c Certificate) Wire() *wire.Certificate { return c.certificate }

// Stored returns the certificate of a header that the main thread has verified.
func Stored(h *wire.CertifiedHeader) Certificate { return Certificate{h.Certificate} }

// Credential is a verified credential that passes the round's threshold.
type Credential struct {
	credential *wire.Credential
	ticket     sortition.Ticket
}

// Height implements Message.
func (c Credential) Height() int64 { return c.credential.Height }

// Wire returns the credential.
func (c Credential) Wire() *wire.Credential { return c.credential }

// Ticket returns the credential's rank.
func (c Credential) Ticket() sortition.Ticket { return c.ticket }

// UnverifiedCredential ranks below the best credential, so its signature was not worth a pairing. Anyone
// can forge one.
type UnverifiedCredential struct{ credential *wire.Credential }

// Height implements Message.
func (r UnverifiedCredential) Height() int64 { return r.credential.Height }

// Wire returns the unchecked credential.
func (r UnverifiedCredential) Wire() *wire.Credential { return r.credential }

// Proposal is signed by a potential leader, and its block follows the parent. The block's time, its size
// and the ledger's fields are not validated yet.
type Proposal struct {
	proposal   *wire.LeaderProposalMessage
	hash       crypto.Hash
	credential Credential
	size       int
}

// Height implements Message.
func (p Proposal) Height() int64 { return p.credential.Height() }

// Wire returns the proposal.
func (p Proposal) Wire() *wire.LeaderProposalMessage { return p.proposal }

// Hash names the block.
func (p Proposal) Hash() crypto.Hash { return p.hash }

// Credential returns the proposer's credential.
func (p Proposal) Credential() Credential { return p.credential }

// Fits reports whether the block's encoding has at most limit bytes. The message's size is an upper bound,
// so the block seldom has to be encoded.
func (p Proposal) Fits(limit int64) bool {
	return int64(p.size) <= limit || int64(len(p.proposal.Block.Encode())) <= limit
}
