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

// gc1Choice is the block that this member votes for in GC1. A block with a certificate is not validated
// again, or a member that once refused it could stall the shard for ever.
func (m *Machine) gc1Choice() (crypto.Hash, bool) {
	if graded, ok := m.round.graded(); ok {
		return graded, true
	}
	if !m.mayStartAfresh() {
		return m.kept(), true
	}
	return m.freshChoice()
}

// voteGC2 votes for the graded block, which locks the member on it for the rest of the round.
func (m *Machine) voteGC2() {
	if graded, ok := m.round.graded(); ok && m.round.maySign(wire.StepGC2) && m.saveBlock(graded) {
		m.cast(wire.StepGC2, graded)
	}
}

// split reports whether no block can still reach a quorum of GC1 votes in this round. Honest members are a
// quorum by themselves, so this happens only if two of them voted for different blocks.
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

// voteBA votes once the deadline has passed or the GC1 vote is split, and again whenever baChoice changes.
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

// cast logs a ballot and asks for its signature. It counts as signed from now on, even if signing fails.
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
