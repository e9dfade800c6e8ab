package gate

import (
	"github.com/shardmint/shardmint/consensus/internal/sortition"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Message is what has passed the gate: a Vote, Certificate, Credential, Rumour or Proposal. Only
// this package can fill one, so nothing unchecked reaches the state machine.
type Message interface {
	// Height is the one that the message is about.
	Height() int64
}

// Vote was sent by the member that it names. Its share is not checked.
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

// Credential is its member's, and passes the round's threshold.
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

// Rumour is a credential that cannot win, and so was not worth a pairing. Anyone can forge one.
type Rumour struct{ credential *wire.Credential }

// Height implements Message.
func (r Rumour) Height() int64 { return r.credential.Height }

// Wire returns the unchecked credential.
func (r Rumour) Wire() *wire.Credential { return r.credential }

// Proposal is signed by a potential leader, and its block follows the parent. The block's time, its
// size and the ledger's part of it remain to be judged.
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

// Credential returns the proposer's.
func (p Proposal) Credential() Credential { return p.credential }

// Fits reports whether the block's encoding has at most limit bytes. The message that carried
// the block was longer than that, so few blocks need to be encoded to tell.
func (p Proposal) Fits(limit int64) bool {
	return int64(p.size) <= limit || int64(len(p.proposal.Block.Encode())) <= limit
}
