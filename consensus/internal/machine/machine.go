// Package machine is the rules of consensus: events in, actions out, with no goroutine, clock, disk
// or network inside. The actor and the simulator drive the same code.
package machine

import (
	"slices"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Observer is the Self of a node that does not vote.
const Observer = -1

// Event is something that happened: one of the types below.
type Event interface{ event() }

type (
	// Begin starts the height after Tip, which the ledger has executed.
	Begin struct {
		Tip wire.Tip
		// Self is the node's index in the committee, or Observer.
		Self          int
		MaxBlockBytes int64
		// Log is what the member wrote to the WAL at this height before a restart.
		Log []Record
	}
	// Receive delivers a message. Messages for the next height are buffered until it begins.
	Receive struct{ Message gate.Message }
	// Tick says that the time returned by Wake has come.
	Tick struct{}
	// Built answers Build with a block that lacks its consensus fields.
	Built struct {
		Height int64
		Round  uint32
		Block  *wire.MsgBlock
		Time   time.Time
	}
	// Validated answers Validate. Err is nil for a valid block.
	Validated struct {
		Block crypto.Hash
		Err   error
	}
	// Fetched answers Fetch with a block whose body matches its header.
	Fetched struct{ Block *wire.MsgBlock }
	// Refused answers a Sign that gave no signature.
	Refused struct{ Ballot wire.Ballot }
	// LedgerReset says that the ledger has lost the requests that it had not answered.
	LedgerReset struct{}
)

func (Begin) event()       {}
func (Receive) event()     {}
func (Tick) event()        {}
func (Built) event()       {}
func (Validated) event()   {}
func (Fetched) event()     {}
func (Refused) event()     {}
func (LedgerReset) event() {}

// Machine is one node's part in one shard's consensus.
type Machine struct {
	timing Timing
	scheme gate.Scheme

	*height
	// parent is the height before, if the node went through it. Late votes still count there.
	parent *height
	// early holds messages of the next height. The gate bounds them for each member.
	early   []gate.Message
	history history
	// suspects are members that have sent a bad BLS share. Their shares are checked singly, before they
	// can spoil an aggregate.
	suspects map[crypto.Address]bool

	now, wake time.Time
	actions   []Action
}

// New returns a machine that waits for Begin.
func New(timing Timing, scheme gate.Scheme) *Machine {
	return &Machine{timing: timing, scheme: scheme, history: newHistory(timing), suspects: map[crypto.Address]bool{}}
}

// Handle takes an event and returns what to do about it.
func (m *Machine) Handle(now time.Time, event Event) []Action {
	m.now, m.actions = now, nil
	if _, begins := event.(Begin); !begins && m.height == nil {
		return nil
	}
	switch e := event.(type) {
	case Begin:
		m.begin(e)
	case Receive:
		m.receive(e.Message)
	case Built:
		m.propose(e)
	case Validated:
		m.validated(e)
	case Fetched:
		m.hold(e.Block.Hash(), e.Block)
	case Refused:
		if e.Ballot.Height == m.number && e.Ballot.Round == m.round.number {
			m.round.refused = append(m.round.refused, e.Ballot)
		}
	case LedgerReset:
		m.askAgain()
	}
	m.advance()
	return m.actions
}

// Wake returns when the machine next needs a Tick, or the zero time if it needs none.
func (m *Machine) Wake() time.Time { return m.wake }

// advance applies every rule whose condition holds.
func (m *Machine) advance() {
	m.wake = time.Time{}
	m.launch()
	if m.self != Observer && !m.beforeGenesis {
		if m.decision == nil {
			m.enterSortition()
			m.lead()
			m.voteGC1()
		}
		m.voteGC2() // Also after the decision: the next proposer takes late votes.
		if m.decision == nil {
			m.voteBA()
		}
	}
	m.commit()
	if !m.committed {
		m.fetch()
		if !m.beforeGenesis {
			m.resend()
		}
	}
}

func (m *Machine) do(action Action) { m.actions = append(m.actions, action) }

// reached reports whether time t has come. If not, it schedules a Tick for t.
func (m *Machine) reached(t time.Time) bool {
	if !m.now.Before(t) {
		return true
	}
	if m.wake.IsZero() || t.Before(m.wake) {
		m.wake = t
	}
	return false
}

func (m *Machine) receive(message gate.Message) {
	switch at := message.Height(); {
	case at == m.number+1 && !slices.Contains(m.early, message):
		m.early = append(m.early, message)
	case at == m.number-1 && m.parent != nil:
		if vote, ok := message.(gate.Vote); ok {
			m.addLateVote(vote)
		}
	case at == m.number:
		switch message := message.(type) {
		case gate.Vote:
			m.addVote(message)
		case gate.Certificate:
			m.addCertificate(message.Wire())
		case gate.Credential:
			m.addCredential(message)
		case gate.UnverifiedCredential:
			m.addUnverified(message)
		case gate.Proposal:
			m.addProposal(message)
		}
	}
}
