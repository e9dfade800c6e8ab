package machine

import (
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Action is something that the machine wants done. Save, Sign and Enter must be done in order.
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
	// Sign makes all records durable, then signs the ballot, sends it and hands it to Receive. If
	// the signer will not sign, the answer is Refused.
	Sign struct {
		Ballot wire.Ballot
		Member int
		// Block is set for a proposal.
		Block *wire.MsgBlock
	}
	// Enter signs the member's credential and, unless the gate rejects it, sends it and hands it to Receive.
	Enter struct {
		Race   wire.Race
		Member int
		Seed   crypto.Hash
	}
	// Send gossips a message again.
	Send struct{ Message wire.Message }
	// Build asks the ledger for a block. The answer is Built.
	Build struct {
		Round      uint32
		LastCommit *wire.Certificate
		// Immediately is false if the ledger may wait until a block is worth sending.
		Immediately bool
	}
	// Judge asks the ledger whether a block is valid. The answer is Judged.
	Judge struct{ Block *wire.MsgBlock }
	// Fetch asks peers for a block. The answer is Fetched; with none, the machine asks again.
	Fetch struct{ Block crypto.Hash }
	// Commit hands over the decided block. Again is set if the ledger has had it before.
	Commit struct {
		Block       *wire.MsgBlock
		Certificate *wire.Certificate
		Again       bool
	}
	// Saw reports a vote or a proposal that is new, for those who watch.
	Saw struct{ Vote *wire.Vote }
)

func (Save) action()   {}
func (Sign) action()   {}
func (Enter) action()  {}
func (Send) action()   {}
func (Build) action()  {}
func (Judge) action()  {}
func (Fetch) action()  {}
func (Commit) action() {}
func (Saw) action()    {}
