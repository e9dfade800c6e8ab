package machine

import (
	"slices"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

func (m *Machine) voteGC1() {
	if !m.round.maySign(wire.StepGC1) {
		return
	}
	if block, ok := m.gc1Choice(); ok {
		m.saveBlock(block)
		m.cast(wire.StepGC1, block)
	}
}

// gc1Choice is the block that this member puts forward. One that has a certificate is not judged
// again, or a member that once refused it could hold up the shard for ever.
func (m *Machine) gc1Choice() (crypto.Hash, bool) {
	if graded, ok := m.round.graded(); ok {
		return graded, true
	}
	if !m.mayStartAfresh() {
		return m.kept(), true
	}
	return m.freshChoice()
}

// voteGC2 binds the member to the graded block for the rest of the round.
func (m *Machine) voteGC2() {
	if graded, ok := m.round.graded(); ok && m.round.maySign(wire.StepGC2) && m.saveBlock(graded) {
		m.cast(wire.StepGC2, graded)
	}
}

// split reports whether the round's GC1 votes leave no block within reach of a quorum. Honest
// members are a quorum by themselves, so that takes two of them voting apart.
func (m *Machine) split() bool {
	var tallies []*tally
	var most int64
	for _, t := range m.round.tallies {
		if t.ballot.Step == wire.StepGC1 {
			tallies, most = append(tallies, t), max(most, t.weight)
		}
	}
	if _, graded := m.round.graded(); graded || len(tallies) < 2 {
		return false
	}
	for member := range m.committee.Size() {
		if !slices.ContainsFunc(tallies, func(t *tally) bool { return t.seen.Has(member) }) {
			most += m.committee.Member(member).Weight
		}
	}
	return most < m.committee.Quorum()
}

// voteBA votes from the deadline on, or once waiting for it is no use, and again whenever the
// answer changes.
func (m *Machine) voteBA() {
	if !m.round.signed(wire.StepBA) && !m.split() && !m.reached(m.round.deadline) {
		return
	}
	if choice := m.baChoice(); !slices.Contains(m.round.cast, m.ballot(wire.StepBA, choice)) {
		m.saveBlock(choice)
		m.cast(wire.StepBA, choice)
	}
}

// baChoice is what this member supports once the round's deadline has passed.
// A graded block comes first: another member may already have decided it.
func (m *Machine) baChoice() crypto.Hash {
	if graded, ok := m.round.graded(); ok && m.blocks[graded] != nil {
		return graded
	}
	return m.kept()
}

func (m *Machine) ballot(step wire.Step, block crypto.Hash) wire.Ballot {
	return wire.Ballot{Shard: m.tip.Shard, Height: m.number, Round: m.round.number, Step: step, Block: block}
}

// cast counts a ballot as signed from now on, whatever becomes of the signature.
func (m *Machine) cast(step wire.Step, block crypto.Hash) {
	ballot := m.ballot(step, block)
	m.round.cast = append(m.round.cast, ballot)
	m.save(Record{Intent: &ballot})
	m.sign(ballot)
	m.round.progress(m.now, m.timing)
}

func (m *Machine) sign(ballot wire.Ballot) {
	action := Sign{Ballot: ballot, Member: m.self}
	if ballot.Step == wire.StepPropose {
		action.Block = m.Block(ballot.Block)
	}
	m.do(action)
}
