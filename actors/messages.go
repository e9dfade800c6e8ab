package actors

import (
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Receiver is how consensus and the ledger get a verified header from their shard actor. The notification
// may be lost when a mailbox is full, so Headers is the source of truth.
type Receiver interface {
	OnNewMessage(wire.Message)
}

// Expiry is closed when the round of a request has ended, or its height is decided. The ledger then drops
// the request: a slow application would otherwise fall further behind with each round. The zero value
// never expires.
type Expiry <-chan struct{}

// Passed reports whether consensus has no more use for the answer.
func (e Expiry) Passed() bool {
	select {
	case <-e:
		return true
	default:
		return false
	}
}

// Terms are the consensus fields that the application must know to prepare a block.
type Terms struct {
	Height   int64
	Round    uint32
	Proposer crypto.Address
	// LastCommit is the parent's certificate, with any late votes. The first block has none.
	LastCommit *wire.Certificate
	// Time returns the time for a block made now. It is called on the ledger's goroutine.
	Time   func() time.Time
	Expiry Expiry
}

// Consensus sends the ledger these.
type (
	// AsyncProposeBlock asks for a block as soon as there is something to put in one. It replaces any
	// earlier request.
	AsyncProposeBlock struct{ Terms }
	// ProposeBlockImmediately asks for a block now, an empty one if need be. The ledger answers once for
	// each height and round, even if it gets both requests.
	ProposeBlockImmediately struct{ Terms }
	// VerifyBlock asks whether the ledger's part of a block is valid. Its consensus fields and
	// CheckBody have passed. The answer may wait for another shard's header, or never come.
	VerifyBlock struct {
		Block  *wire.MsgBlock
		Expiry Expiry
	}
	// AcceptBlock hands over a decided block, to be stored and executed.
	AcceptBlock struct {
		Block       *wire.MsgBlock
		Certificate *wire.Certificate
	}
	// AskExecuted asks the ledger to say Executed again, for a consensus actor that has just started.
	AskExecuted struct{}
)

// The ledger sends consensus these.
type (
	// BlockProposed is a sealed block whose consensus fields are still empty.
	BlockProposed struct {
		Height int64
		Round  uint32
		Block  *wire.MsgBlock
		// Time is what Terms.Time gave. The application has seen it, so the header must carry it.
		Time time.Time
	}
	// BlockVerified answers VerifyBlock. Err is nil for a valid block.
	BlockVerified struct {
		Height int64
		Block  crypto.Hash
		Err    error
	}
	// Executed says that the ledger has stored and executed all blocks up to Tip, and is ready for the
	// next height. It is sent again for the same tip after the ledger has lost requests, as when its
	// application was disconnected; consensus then repeats those that are unanswered.
	Executed struct {
		Tip wire.Tip
		// Committee decided Tip. It is nil at the origin.
		Committee *wire.Committee
		// MaxBlockBytes bounds the encoding of the next block.
		MaxBlockBytes int64
	}
)

// Decided gives the main thread a header whose certificate this node has already verified.
type Decided struct{ Header *wire.CertifiedHeader }
