// Package gate checks consensus messages before they are relayed or reach the state machine. It
// bounds what each member can make a node keep, and notices a member that signs twice. It does no
// I/O, and checks signatures outside its lock, on the caller's goroutine.
package gate

import (
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/shardmint/shardmint/wire"
)

// repeatAfter is how soon a message may pass again. Stuck members re-send, and that must be
// relayed; a peer that replays faster must not be.
const repeatAfter = 200 * time.Millisecond

// Verdict says what to do with a message, other than to deliver it.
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
	// Wanted is for an outline that is its leader's, and whose transactions may be asked for.
	Wanted
)

// Result is the gate's judgement.
type Result struct {
	Verdict Verdict
	// Message, if not nil, is for the state machine.
	Message Message
	// Evidence is set, once, when the message conflicts with one before it.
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

// height is what the gate knows of one height. tip and parents never change.
type height struct {
	tip     wire.Tip
	parents *wire.Committee

	round        uint32
	rounds       map[uint32]*round
	certificates map[wire.Ballot]*passed[*wire.Certificate]
}

// passed is a message that has been let through, and when it last was.
type passed[M any] struct {
	message M
	at      time.Time
	// repeats counts the times that a proposal was relayed again.
	repeats int
}

// again lets a known message through, unless it has only just been.
func (p *passed[M]) again(now time.Time, message Message) Result {
	if since := now.Sub(p.at); since >= 0 && since < repeatAfter {
		return Result{}
	}
	p.at = now
	return Result{Verdict: Relay, Message: message}
}

// New returns a gate at which every message is early.
func New(shard uint32, scheme Scheme) *Gate {
	return &Gate{shard: shard, scheme: scheme, heights: map[int64]*height{}}
}

// Open starts to check messages of the height after tip, which the committee parents decided. It
// reports whether that height is new.
func (g *Gate) Open(tip wire.Tip, parents *wire.Committee) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if tip.Height < g.top {
		return false
	}
	g.top = tip.Height + 1
	g.heights[g.top] = &height{
		tip: tip, parents: parents,
		rounds: map[uint32]*round{}, certificates: map[wire.Ballot]*passed[*wire.Certificate]{},
	}
	return true
}

// Follow tells the gate where the state machine is. Only the height and the round on either side
// of that are of use: the height before has late votes and late evidence.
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

// Admit judges a peer's message, which came in size bytes.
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
	v := visit{h, &g.mu, now, check}
	switch m := message.(type) {
	case *wire.Vote:
		return v.vote(m)
	case *wire.Certificate:
		return v.certificate(m)
	case *wire.Credential:
		return v.credential(m)
	case *wire.LeaderProposalMessage:
		return v.proposal(m, size)
	case *wire.Outline:
		return v.outline(m)
	}
	return reject(errors.New("a message that is no part of consensus"))
}

// visit is one message's way through the gate, with the lock held.
type visit struct {
	*height
	mu    *sync.Mutex
	now   time.Time
	check Checker
}

// unlocked runs a slow check. Whatever was looked up before it must be looked up again.
func (v visit) unlocked(check func() error) error {
	v.mu.Unlock()
	defer v.mu.Lock()
	return check()
}

// round holds what has passed in one round.
type round struct {
	votes       map[seat][]*passed[*wire.Vote]
	credentials map[int]*passed[Credential]
	rumours     map[int]bool
	best        *Credential
	proposals   []*passed[Proposal]
	// wanted counts the outlines of each member that got that verdict.
	wanted map[int]int
}

// at returns a round, or nil if it is too far from the state machine's.
func (h *height) at(number uint32) *round {
	if h.rounds[number] == nil && Near(number, h.round) {
		h.rounds[number] = &round{
			votes: map[seat][]*passed[*wire.Vote]{}, credentials: map[int]*passed[Credential]{}, rumours: map[int]bool{},
			wanted: map[int]int{},
		}
	}
	return h.rounds[number]
}
