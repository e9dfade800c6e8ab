package machine

import (
	"fmt"
	"strings"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Position is the machine's height, round and step. It is zero before Begin.
type Position struct {
	Height int64
	Round  uint32
	// Step is the one whose outcome the node waits for.
	Step    wire.Step
	Decided bool
	// BeforeGenesis is whether the node waits for the genesis time.
	BeforeGenesis bool
}

// Position returns the current position. It is cheap enough to call after each event.
func (m *Machine) Position() Position {
	if m.height == nil {
		return Position{}
	}
	p := Position{m.number, m.round.number, wire.StepPropose, m.decision != nil, m.beforeGenesis}
	_, graded := m.round.graded()
	switch {
	case p.Decided:
		p.Step = wire.StepGC2
	case p.BeforeGenesis:
	case m.round.signed(wire.StepBA) || m.self == Observer && m.now.After(m.round.deadline):
		p.Step = wire.StepBA
	case graded:
		p.Step = wire.StepGC2
	case len(m.round.candidates) > 0 || m.round.signed(wire.StepGC1):
		p.Step = wire.StepGC1
	}
	return p
}

// Status describes the machine for an operator. It shares no memory that the machine changes.
type Status struct {
	Position
	Start                  time.Time
	Voting                 bool
	Leader                 crypto.Address
	Proposal, Graded, Kept crypto.Hash
	Committee              *wire.Committee
	Votes                  []Tally
	Missing                []crypto.Address
	Waiting                string
}

// Tally is the votes for one value at one step.
type Tally struct {
	Step   wire.Step
	Block  crypto.Hash
	Voters wire.Bitmap
	Weight int64
}

// Status describes the current round.
func (m *Machine) Status() Status {
	if m.height == nil {
		return Status{Waiting: "the ledger to start"}
	}
	r := m.round
	s := Status{
		Position: m.Position(), Start: m.began, Voting: m.self != Observer,
		Kept: m.kept(), Committee: m.committee,
	}
	if m.beforeGenesis {
		s.Start = m.tip.Time
	}
	s.Graded, _ = r.graded()
	if r.best != nil {
		s.Leader = m.committee.Address(r.best.Wire().Member)
	}
	if len(r.candidates) > 0 {
		s.Proposal = r.candidates[0].Hash()
	}
	voted, most := wire.NewBitmap(m.committee.Size()), int64(0)
	for _, t := range r.tallies {
		voters := wire.NewBitmap(m.committee.Size())
		for _, vote := range t.votes {
			voters.Set(vote.Member)
			if t.ballot.Step == s.Step {
				voted.Set(vote.Member)
				most = max(most, t.weight)
			}
		}
		s.Votes = append(s.Votes, Tally{t.ballot.Step, t.ballot.Block, voters, t.weight})
	}
	for member := range m.committee.Size() {
		if !voted.Has(member) && s.Step != wire.StepPropose && !s.Decided {
			s.Missing = append(s.Missing, m.committee.Address(member))
		}
	}
	s.Waiting = m.waiting(s, most)
	return s
}

// waiting completes the sentence "The height waits for ...".
func (m *Machine) waiting(s Status, weight int64) string {
	switch missing := m.missing(); {
	case m.committed:
		return "the ledger to execute the decided block"
	case !missing.IsZero():
		return fmt.Sprintf("block %.12s, which has a certificate, from any peer", missing)
	case m.beforeGenesis:
		return "the genesis time, " + m.tip.Time.UTC().Format(time.RFC3339)
	case s.Step == wire.StepPropose && m.round.best == nil:
		return "a member's credential for sortition"
	case s.Step == wire.StepPropose && m.leads():
		return "this node's ledger to make a block"
	case s.Step == wire.StepPropose:
		return fmt.Sprintf("a block from the leader %s", s.Leader)
	}
	text := fmt.Sprintf("%s votes: one value needs weight %d and the best has %d", s.Step, m.committee.Quorum(), weight)
	if len(s.Missing) > 0 {
		text += "; none from " + name(s.Missing)
	}
	for _, c := range m.round.candidates {
		if err := m.objection(c); err != nil {
			return fmt.Sprintf("%s; this node refuses block %.12s: %v", text, c.Hash(), err)
		} else if c.asked && !c.valid {
			return fmt.Sprintf("%s; the ledger has not yet judged block %.12s", text, c.Hash())
		}
	}
	return text
}

func name(members []crypto.Address) string {
	const shown = 8
	var names []string
	for _, address := range members[:min(len(members), shown)] {
		names = append(names, address.String())
	}
	if len(members) > shown {
		names = append(names, fmt.Sprintf("and %d more", len(members)-shown))
	}
	return strings.Join(names, ", ")
}
