package machine

import (
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// missing returns the certified block that the node most needs and lacks, or the zero hash.
func (h *height) missing() crypto.Hash {
	needed, graded := h.round.graded()
	if h.decision != nil {
		needed = h.decision.Block
	} else if !graded {
		needed = h.kept()
	}
	if h.blocks[needed] != nil {
		return crypto.Hash{}
	}
	return needed
}

// fetch asks for a missing block, but not at once: votes often overtake the proposal.
func (m *Machine) fetch() {
	missing := m.missing()
	if missing != m.wanted {
		m.wanted, m.fetchAt = missing, m.now.Add(m.timing.pause()/4)
	}
	for !missing.IsZero() && m.reached(m.fetchAt) {
		m.do(Fetch{missing})
		m.fetchAt = m.now.Add(m.timing.pause())
	}
}

// resend retransmits all that another member may need to make progress, since gossip loses messages.
func (m *Machine) resend() {
	r := m.round
	m.repropose()
	for m.reached(r.resendAt) {
		r.resendPause = min(r.resendPause*3/2, 4*m.timing.pause())
		r.resendAt = m.now.Add(r.resendPause)
		if m.decision != nil {
			m.do(Send{m.decision})
			continue
		}
		for _, c := range m.previousBA() {
			m.do(Send{c})
		}
		if graded, ok := r.graded(); ok {
			m.do(Send{r.certificate(wire.StepGC1, graded)})
		} else if m.leads() && !r.signed(wire.StepBA) {
			m.do(Send{r.best.Wire()})
		}
		m.resendVotes()
	}
}

func (m *Machine) resendVotes() {
	r := m.round
	for _, ballot := range r.refused {
		m.sign(ballot)
	}
	r.refused = nil
	for _, ballot := range r.cast {
		if t := r.tally(ballot); t != nil {
			for _, vote := range t.votes {
				if vote.Member == m.self {
					m.do(Send{vote})
				}
			}
		}
	}
}

// repropose sends the leader's block once more if it has no GC1 certificate. Blocks are too big to keep
// repeating.
func (m *Machine) repropose() {
	r := m.round
	if _, graded := r.graded(); graded || m.decision != nil || r.reproposeAt.IsZero() || !m.reached(r.reproposeAt) {
		return
	}
	r.reproposeAt = time.Time{}
	for _, ballot := range r.cast {
		if c := r.candidate(ballot.Block); c != nil && ballot.Step == wire.StepPropose {
			m.do(Send{c.Wire()})
		}
	}
}

// askAgain repeats the requests that the ledger has not answered.
func (m *Machine) askAgain() {
	if m.committed {
		m.do(Commit{Block: m.blocks[m.decision.Block].block, Certificate: m.decision, Again: true})
		return
	}
	if r := m.round; r.request != nil && m.leads() && m.mayPropose() {
		m.do(*r.request)
	}
	for _, c := range m.round.candidates {
		c.asked = c.valid
	}
}
