package machine

import (
	"slices"

	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// tally is the votes for one ballot. A member that signs two values counts for both: safety depends only
// on the honest members that any two quorums share.
type tally struct {
	ballot wire.Ballot
	// seen has every member that voted, including those removed from votes for a bad share.
	seen wire.Bitmap
	// goodShares has the members whose shares were checked singly and are valid.
	goodShares wire.Bitmap
	votes      []*wire.Vote
	weight     int64
}

func (r *round) tally(ballot wire.Ballot) *tally {
	for _, t := range r.tallies {
		if t.ballot.Step == ballot.Step && t.ballot.Block == ballot.Block {
			return t
		}
	}
	return nil
}

// count adds a vote to its tally at a height. It returns nil if that changes nothing.
func (m *Machine) count(h *height, verified gate.Vote) *tally {
	vote := verified.Wire()
	h.voters.Set(vote.Member)
	r := h.at(vote.Round)
	if r == nil {
		return nil
	}
	t := r.tally(vote.Ballot)
	if t == nil {
		size := h.committee.Size()
		t = &tally{ballot: vote.Ballot, seen: wire.NewBitmap(size), goodShares: wire.NewBitmap(size)}
		r.tallies = append(r.tallies, t)
	}
	if t.seen.Has(vote.Member) {
		return nil
	}
	t.seen.Set(vote.Member)
	t.votes = append(t.votes, vote)
	t.weight += h.committee.Member(vote.Member).Weight
	return t
}

func (m *Machine) addVote(vote gate.Vote) {
	t := m.count(m.height, vote)
	if t == nil {
		return
	}
	m.do(Observed{vote.Wire()})
	if m.decision != nil || m.at(t.ballot.Round).certificate(t.ballot.Step, t.ballot.Block) != nil {
		return
	}
	for t.weight >= m.committee.Quorum() {
		if m.purge(t, m.committee, m.suspected) {
			continue
		}
		empty := &wire.Certificate{Ballot: t.ballot, Signers: wire.NewBitmap(m.committee.Size())}
		if c, ok := m.extend(empty, t.votes, m.committee); ok {
			m.addCertificate(c)
			return
		}
		if !m.purge(t, m.committee, everyone) {
			return
		}
	}
}

func (m *Machine) addLateVote(vote gate.Vote) { m.count(m.parent, vote) }

// extend adds votes to a certificate, and checks all their shares with one pairing.
func (m *Machine) extend(c *wire.Certificate, votes []*wire.Vote, committee *wire.Committee) (*wire.Certificate, bool) {
	var parts []crypto.BLSSignature
	if c.Signature != (crypto.BLSSignature{}) {
		parts = append(parts, c.Signature)
	}
	signers, added := slices.Clone(c.Signers), false
	for _, vote := range votes {
		if !signers.Has(vote.Member) {
			signers.Set(vote.Member)
			parts, added = append(parts, vote.Share), true
		}
	}
	if !added {
		return c, true
	}
	signature, err := m.scheme.Sum(parts...)
	extended := &wire.Certificate{Ballot: c.Ballot, Signers: signers, Signature: signature}
	return extended, err == nil && m.scheme.Certificate(extended, committee) == nil
}

func everyone(crypto.Address) bool                      { return true }
func (m *Machine) suspected(member crypto.Address) bool { return m.suspects[member] }

// purge checks the shares of the selected members, removes the votes with bad ones, and reports whether
// there were any. It checks no share twice, or each bad one would cost a pairing for every vote.
func (m *Machine) purge(t *tally, committee *wire.Committee, among func(crypto.Address) bool) bool {
	before := len(t.votes)
	t.votes = slices.DeleteFunc(t.votes, func(vote *wire.Vote) bool {
		if t.goodShares.Has(vote.Member) || !among(committee.Address(vote.Member)) {
			return false
		}
		if m.scheme.Share(vote, committee) == nil {
			t.goodShares.Set(vote.Member)
			return false
		}
		m.suspects[committee.Address(vote.Member)] = true
		t.weight -= committee.Member(vote.Member).Weight
		return true
	})
	return len(t.votes) < before
}

// lastCommit is the parent's certificate with the votes that came too late for it, so that slow
// members do not look absent.
func (m *Machine) lastCommit() *wire.Certificate {
	c := m.tip.Certificate
	if c == nil || m.parent == nil || m.parent.rounds[c.Round] == nil {
		return c
	}
	for t := m.parent.rounds[c.Round].tally(c.Ballot); t != nil; {
		m.purge(t, m.parent.committee, m.suspected)
		if extended, ok := m.extend(c, t.votes, m.parent.committee); ok {
			return extended
		}
		if !m.purge(t, m.parent.committee, everyone) {
			break
		}
	}
	return c
}

// favourite returns the block with so many GC1 votes that no other can get a certificate unless
// members sign twice.
func (h *height) favourite() (crypto.Hash, bool) {
	for _, t := range h.round.tallies {
		if t.ballot.Step == wire.StepGC1 && t.weight > h.committee.TotalWeight()-h.committee.Quorum() {
			return t.ballot.Block, true
		}
	}
	return crypto.Hash{}, false
}
