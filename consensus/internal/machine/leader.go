package machine

import (
	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/consensus/internal/sortition"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// mayPropose reports whether a block of this member could still get a GC1 certificate in this round.
func (m *Machine) mayPropose() bool {
	_, graded := m.round.graded()
	_, lost := m.favourite()
	return m.decision == nil && !graded && !lost && m.mayStartAfresh() &&
		m.round.maySign(wire.StepPropose) && !m.round.signed(wire.StepGC1)
}

func (m *Machine) enterSortition() {
	if !m.round.entered && m.mayPropose() {
		m.round.entered = true
		m.do(SignCredential{wire.Sortition{Shard: m.tip.Shard, Height: m.number, Round: m.round.number}, m.self, m.tip.Seed})
	}
}

func (m *Machine) addCredential(c gate.Credential) {
	r := m.at(c.Wire().Round)
	if r == nil {
		return
	}
	if said, ok := r.heard[c.Wire().Member]; ok && said != c.Wire().Proof {
		m.history.distrustUnverified()
	}
	r.hear(c.Wire())
	if r.best == nil || c.Ticket().Beats(r.best.Ticket()) {
		r.best = &c
		if m.round.number == 0 && r == m.round {
			m.lateness = m.now.Sub(m.began)
		}
	}
}

func (m *Machine) addUnverified(unverified gate.UnverifiedCredential) {
	if r := m.at(unverified.Wire().Round); r != nil {
		r.hear(unverified.Wire())
	}
}

func (r *round) hear(c *wire.Credential) {
	if r.heard == nil {
		r.heard = map[int]crypto.BLSSignature{}
	}
	r.heard[c.Member] = c.Proof
}

// sortitionOver reports whether the best credential so far is likely to be the best of all.
func (m *Machine) sortitionOver() bool { return m.allHeard() || m.reached(m.round.sortitionEnds) }

// allHeard reports whether every online member's credential has arrived. That ends round 0's sortition
// early in a committee small enough for all credentials to pass.
func (m *Machine) allHeard() bool {
	if m.round.number > 0 || !sortition.AllPass(m.committee, 0) || !m.history.trustsUnverified() {
		return false
	}
	known := m.parent != nil && m.parent.committee.Hash() == m.committee.Hash()
	for member := range m.committee.Size() {
		online := !known || member == m.self || m.parent.voters.Has(member) || m.tip.Certificate.Signers.Has(member)
		if _, heard := m.round.heard[member]; online && !heard {
			return false
		}
	}
	return true
}

// leads reports whether the member knows of no better credential than its own.
func (m *Machine) leads() bool {
	return m.self != Observer && m.round.best != nil && m.round.best.Wire().Member == m.self
}

// lead asks the ledger for a block once BlockInterval has passed. The ledger may wait for content until
// the block is due, or until another member's proposal shows that the committee is waiting.
func (m *Machine) lead() {
	r := m.round
	if !m.leads() || !m.mayPropose() || !m.sortitionOver() || !m.reached(r.earliest) {
		return
	}
	immediately := len(r.candidates) > 0 || m.reached(r.due)
	switch {
	case r.request == nil:
		r.request = &Build{Round: r.number, LastCommit: m.lastCommit(), Immediately: immediately}
	case immediately && !r.request.Immediately:
		r.request.Immediately = true
	default:
		return
	}
	m.do(*r.request)
}

// propose fills in the consensus fields of the ledger's block.
func (m *Machine) propose(built Built) {
	r := m.round
	if built.Height != m.number || built.Round != r.number || r.request == nil || !m.leads() || !m.mayPropose() {
		return
	}
	block := *built.Block
	h := &block.Header
	h.Format, h.ChainID, h.Shard, h.Height = wire.Format, m.tip.ChainID, m.tip.Shard, m.number
	h.Time, h.Parent, h.ParentCertificate = built.Time, m.tip.Hash, r.request.LastCommit
	h.Committee, h.Proposer = m.committee.Hash(), m.committee.Address(m.self)
	h.Round, h.Credential = r.number, r.best.Wire().Proof
	hash := block.Hash()
	m.hold(hash, &block)
	m.saveBlock(hash)
	m.cast(wire.StepPropose, hash)
	r.reproposeAt = m.now.Add(m.timing.timeout(r.number) / 2)
}
