package machine

import (
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Action is a side effect that the machine asks for. Save, Sign and SignCredential must be done in order.
type Action interface{ action() }

// Record is one entry of the write-ahead log. Exactly one field is set.
type Record struct {
	Block       *wire.MsgBlock
	Certificate *wire.Certificate
	// Intent is a ballot that the member is about to sign.
	Intent *wire.Ballot
}

type (
	// Save adds a record to the current height's log. It need not be durable until the next Sign.
	Save struct{ Record }
	// Sign syncs the log, then signs the ballot, gossips it and feeds it back as Receive. If the signer
	// refuses, the answer is Refused.
	Sign struct {
		Ballot wire.Ballot
		Member int
		// Block is set for a proposal.
		Block *wire.MsgBlock
	}
	// SignCredential signs the member's credential and, unless the gate rejects it, gossips it and feeds
	// it back as Receive.
	SignCredential struct {
		Sortition wire.Sortition
		Member    int
		Seed      crypto.Hash
	}
	// Send gossips a message again.
	Send struct{ Message wire.Message }
	// Build asks the ledger for a block. The answer is Built.
	Build struct {
		Round      uint32
		LastCommit *wire.Certificate
		// Immediately is false if the ledger may wait until it has something to put in a block.
		Immediately bool
	}
	// Validate asks the ledger whether a block is valid. The answer is Validated.
	Validate struct{ Block *wire.MsgBlock }
	// Fetch asks peers for a block. The answer is Fetched; if none comes, the machine asks again.
	Fetch struct{ Block crypto.Hash }
	// Commit gives the ledger the decided block. Again is set if it was given before.
	Commit struct {
		Block       *wire.MsgBlock
		Certificate *wire.Certificate
		Again       bool
	}
	// Observed reports a new vote or proposal, for event subscribers.
	Observed struct{ Vote *wire.Vote }
)

func (Save) action()           {}
func (Sign) action()           {}
func (SignCredential) action() {}
func (Send) action()           {}
func (Build) action()          {}
func (Validate) action()       {}
func (Fetch) action()          {}
func (Commit) action()         {}
func (Observed) action()       {}
