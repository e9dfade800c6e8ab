package machine

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/crypto"
)

// candidate is a proposal and the state of its validation.
type candidate struct {
	gate.Proposal
	asked, valid bool
	// refusal is why it gets no GC1 vote.
	refusal error
}

func (c *candidate) time() time.Time { return c.Wire().Block.Header.Time }

func (r *round) candidate(hash crypto.Hash) *candidate {
	for _, c := range r.candidates {
		if c.Hash() == hash {
			return c
		}
	}
	return nil
}

func (m *Machine) addProposal(p gate.Proposal) {
	block := p.Wire().Block
	r := m.at(block.Header.Round)
	if r == nil || r.candidate(p.Hash()) != nil {
		return
	}
	m.addCredential(p.Credential())
	m.hold(p.Hash(), block)
	c := &candidate{Proposal: p}
	if age := m.now.Sub(c.time()); age > m.timing.maxAge(r.number) {
		c.refusal = fmt.Errorf("it is dated %s before this node's clock; check both clocks", age.Round(time.Millisecond))
	} else if !p.Fits(m.maxBlockBytes) {
		c.refusal = fmt.Errorf("it is over the limit of %d bytes", m.maxBlockBytes)
	}
	r.candidates = append(r.candidates, c)
	slices.SortStableFunc(r.candidates, func(a, b *candidate) int {
		return a.Credential().Ticket().Compare(b.Credential().Ticket())
	})
	vote := p.Wire().Vote()
	vote.Member = p.Credential().Wire().Member
	m.do(Observed{&vote})
}

// errFuture is temporary: the block gets its vote if the clock catches up within the round.
var errFuture = errors.New("it is dated after this node's clock; check both clocks")

// objection returns why a block can get no GC1 vote just now.
func (m *Machine) objection(c *candidate) error {
	if c.refusal == nil && c.time().After(m.tip.Time.Add(minTimeStep)) && c.time().After(m.now.Add(maxDrift)) {
		return errFuture
	}
	return c.refusal
}

// freshChoice is the valid block with the best credential, once sortition is over. If the votes so far
// leave only one block able to reach a quorum, it is that block, which recovers from a sortition that
// ended too soon.
func (m *Machine) freshChoice() (crypto.Hash, bool) {
	r := m.round
	if favourite, ok := m.favourite(); ok {
		if c := r.candidate(favourite); c != nil && m.objection(c) == nil {
			return favourite, m.validate(c)
		}
	}
	for _, c := range r.candidates {
		if m.objection(c) != nil {
			continue
		}
		// Without this wait, whoever proposed first would lead.
		if awaited := r.best.Ticket().Beats(r.candidates[0].Credential().Ticket()); awaited && !m.reached(r.leaderTimeout) {
			break
		}
		return c.Hash(), m.validate(c) && m.sortitionOver()
	}
	return crypto.Hash{}, false
}

// validate reports whether the ledger has found the block valid, and asks it if need be.
func (m *Machine) validate(c *candidate) bool {
	if !c.asked {
		c.asked = true
		m.do(Validate{c.Wire().Block})
		m.saveBlock(c.Hash()) // So that it is encoded while the ledger works.
	}
	return c.valid
}

func (m *Machine) validated(j Validated) {
	if c := m.round.candidate(j.Block); c != nil && c.asked && !c.valid && c.refusal == nil {
		c.valid, c.refusal = j.Err == nil, j.Err
	}
}
