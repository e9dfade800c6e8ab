// Package gate verifies consensus messages before they are relayed or reach the state machine. It bounds
// what each member can make a node store, and detects double signing. It does no I/O, and checks
// signatures outside its lock, on the caller's goroutine.
package gate

import (
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/shardmint/shardmint/wire"
)

// repeatAfter is the least time before a duplicate is relayed again. The retransmissions of stuck members
// must be relayed, but a peer's faster replays must not.
const repeatAfter = 200 * time.Millisecond

// Verdict says whether to relay a message. Delivery to the state machine is decided by Result.Message.
type Verdict int

// The verdicts.
const (
	// Ignore is for a message that is stale, known or over a bound.
	Ignore Verdict = iota
	// Relay is for a valid message.
	Relay
	// Reject is for one that no honest peer would pass on.
	Reject
	// Early is for a height whose parent this node does not know yet.
	Early
	// Wanted is for a compact block signed by a potential leader: its missing transactions may be fetched.
	Wanted
)

// Result is the outcome of checking a message.
type Result struct {
	Verdict Verdict
	// Message, if not nil, is for the state machine.
	Message Message
	// Evidence is set the first time that a message conflicts with an earlier one.
	Evidence *wire.Evidence
	// Err is the reason to Reject.
	Err error
}

func reject(err error) Result { return Result{Verdict: Reject, Err: err} }

// Gate is safe for concurrent use.
type Gate struct {
	shard  uint32
	scheme Scheme

	mu      sync.Mutex
	heights map[int64]*height
	top     int64
}

// height is what the gate knows of one height. tip and parentCommittee never change.
type height struct {
	tip             wire.Tip
	parentCommittee *wire.Committee

	round        uint32
	rounds       map[uint32]*round
	certificates map[wire.Ballot]*passed[*wire.Certificate]
}

// passed is a message that the gate has accepted, with the last time that it did.
type passed[M any] struct {
	message M
	at      time.Time
	// repeats counts the times that a proposal was relayed again.
	repeats int
}

// again accepts a duplicate, unless the message was accepted within repeatAfter.
func (p *passed[M]) again(now time.Time, message Message) Result {
	if since := now.Sub(p.at); since >= 0 && since < repeatAfter {
		return Result{}
	}
	p.at = now
	return Result{Verdict: Relay, Message: message}
}

// New returns a gate with no open height, so every message is Early until Open is called.
func New(shard uint32, scheme Scheme) *Gate {
	return &Gate{shard: shard, scheme: scheme, heights: map[int64]*height{}}
}

// Open starts accepting messages for the height after tip. parentCommittee is the committee that decided
// tip. It reports whether the height is new.
func (g *Gate) Open(tip wire.Tip, parentCommittee *wire.Committee) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if tip.Height < g.top {
		return false
	}
	g.top = tip.Height + 1
	g.heights[g.top] = &height{
		tip: tip, parentCommittee: parentCommittee,
		rounds: map[uint32]*round{}, certificates: map[wire.Ballot]*passed[*wire.Certificate]{},
	}
	return true
}

// Follow tells the gate the state machine's height and round, so that it can drop old state. It keeps the
// adjacent rounds, and the previous height for late votes and late evidence.
func (g *Gate) Follow(at int64, inRound uint32) {
	g.mu.Lock()
	defer g.mu.Unlock()
	maps.DeleteFunc(g.heights, func(number int64, _ *height) bool { return number < at-1 })
	if h := g.heights[at]; h != nil && inRound > h.round {
		h.round = inRound
		maps.DeleteFunc(h.rounds, func(number uint32, _ *round) bool { return !Near(number, inRound) })
		maps.DeleteFunc(h.certificates, func(b wire.Ballot, _ *passed[*wire.Certificate]) bool { return h.outdated(b) })
	}
}

// Reached reports whether a height is no longer early.
func (g *Gate) Reached(height int64) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return height <= g.top
}

// Near reports whether two rounds are at most one apart.
func Near(a, b uint32) bool { return max(a, b)-min(a, b) <= 1 }

// Admit checks a peer's message, whose encoding had size bytes.
func (g *Gate) Admit(now time.Time, message wire.Message, size int) Result {
	return g.admit(now, message, size, g.scheme)
}

// AdmitOwn is Admit for what this node has just signed.
func (g *Gate) AdmitOwn(now time.Time, message wire.Message, size int) Result {
	return g.admit(now, message, size, own{})
}

func (g *Gate) admit(now time.Time, message wire.Message, size int, check Checker) Result {
	shard, at := message.Place()
	if shard != g.shard {
		return reject(fmt.Errorf("a message of shard %d on a topic of shard %d", shard, g.shard))
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	h := g.heights[at]
	if at > g.top {
		return Result{Verdict: Early}
	} else if h == nil {
		return Result{}
	}
	v := admission{h, &g.mu, now, check}
	switch m := message.(type) {
	case *wire.Vote:
		return v.vote(m)
	case *wire.Certificate:
		return v.certificate(m)
	case *wire.Credential:
		return v.credential(m)
	case *wire.LeaderProposalMessage:
		return v.proposal(m, size)
	case *wire.CompactBlock:
		return v.compact(m)
	}
	return reject(errors.New("a message that is no part of consensus"))
}

// admission is the context in which one message is checked. The gate's lock is held.
type admission struct {
	*height
	mu    *sync.Mutex
	now   time.Time
	check Checker
}

// unlocked runs a slow check without the lock. State that was read before it must be read again.
func (v admission) unlocked(check func() error) error {
	v.mu.Unlock()
	defer v.mu.Lock()
	return check()
}

// round holds the messages accepted in one round.
type round struct {
	votes       map[voterStep][]*passed[*wire.Vote]
	credentials map[int]*passed[Credential]
	unverified  map[int]bool
	best        *Credential
	proposals   []*passed[Proposal]
	// wanted counts, for each member, the compact blocks that got the verdict Wanted.
	wanted map[int]int
}

// at returns a round, or nil if it is too far from the state machine's.
func (h *height) at(number uint32) *round {
	if h.rounds[number] == nil && Near(number, h.round) {
		h.rounds[number] = &round{
			votes: map[voterStep][]*passed[*wire.Vote]{}, credentials: map[int]*passed[Credential]{}, unverified: map[int]bool{},
			wanted: map[int]int{},
		}
	}
	return h.rounds[number]
}
