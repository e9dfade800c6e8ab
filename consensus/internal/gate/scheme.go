package gate

import (
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Checker checks signatures. Its methods are pure functions.
type Checker interface {
	Vote(*wire.Vote, *wire.Committee) error
	Certificate(*wire.Certificate, *wire.Committee) error
	Credential(c *wire.Credential, seed crypto.Hash, committee *wire.Committee) error
	Proposal(*wire.LeaderProposalMessage) error
}

// Scheme is all the cryptography that consensus needs. The simulator has a quicker one than Real.
type Scheme interface {
	Checker
	Share(*wire.Vote, *wire.Committee) error
	Sum(...crypto.BLSSignature) (crypto.BLSSignature, error)
}

// Real returns the scheme of ed25519 and BLS on a chain.
func Real(chainID string) Scheme { return chain(chainID) }

type chain string

func (id chain) Vote(v *wire.Vote, c *wire.Committee) error   { return v.Verify(string(id), c) }
func (id chain) Share(v *wire.Vote, c *wire.Committee) error  { return v.VerifyShare(string(id), c) }
func (id chain) Proposal(p *wire.LeaderProposalMessage) error { return p.Verify(string(id)) }

func (id chain) Certificate(c *wire.Certificate, committee *wire.Committee) error {
	return c.Verify(string(id), committee)
}

func (id chain) Credential(c *wire.Credential, seed crypto.Hash, committee *wire.Committee) error {
	return c.Verify(string(id), seed, committee)
}

func (chain) Sum(shares ...crypto.BLSSignature) (crypto.BLSSignature, error) {
	return crypto.AggregateBLS(shares...)
}

// own is a Checker that accepts everything, for messages that this node has just signed.
type own struct{}

func (own) Vote(*wire.Vote, *wire.Committee) error                          { return nil }
func (own) Certificate(*wire.Certificate, *wire.Committee) error            { return nil }
func (own) Credential(*wire.Credential, crypto.Hash, *wire.Committee) error { return nil }
func (own) Proposal(*wire.LeaderProposalMessage) error                      { return nil }
