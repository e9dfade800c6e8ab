package machine

import (
	"bytes"
	"slices"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// round is what a member knows of one round, and what it has done in it.
type round struct {
	number uint32
	times

	// best is the best verified credential. heard has each member's credential, verified or not.
	best  *gate.Credential
	heard map[int]crypto.BLSSignature
	// candidates are the proposals, best first.
	candidates   []*candidate
	tallies      []*tally
	certificates []*wire.Certificate

	entered bool
	// request is the latest request to the ledger for a block.
	request *Build
	// cast holds the ballots that the member has decided to sign. refused holds those that the signer
	// refused, to be retried.
	cast, refused []wire.Ballot
	// reproposeAt is when the leader sends its block a second time. It is zero once it has.
	reproposeAt time.Time
}

func (r *round) certificate(step wire.Step, block crypto.Hash) *wire.Certificate {
	for _, c := range r.certificates {
		if c.Step == step && c.Block == block {
			return c
		}
	}
	return nil
}

// graded returns the block that has the round's GC1 certificate. There is at most one.
func (r *round) graded() (crypto.Hash, bool) {
	for _, c := range r.certificates {
		if c.Step == wire.StepGC1 {
			return c.Block, true
		}
	}
	return crypto.Hash{}, false
}

func (r *round) signed(step wire.Step) bool {
	return slices.ContainsFunc(r.cast, func(b wire.Ballot) bool { return b.Step == step })
}

// maySign reports whether the member may still sign a proposal, GC1 vote or GC2 vote: each once a round,
// and none after its own BA vote.
func (r *round) maySign(step wire.Step) bool { return !r.signed(step) && !r.signed(wire.StepBA) }

// drop is the BA value that lets the next round start afresh. Any other value keeps that block.
func drop() crypto.Hash { return crypto.Hash{} }

// previousBA returns the BA certificates of the previous round.
func (h *height) previousBA() (certificates []*wire.Certificate) {
	if h.round.number == 0 {
		return nil
	}
	for _, c := range h.at(h.round.number - 1).certificates {
		if c.Step == wire.StepBA {
			certificates = append(certificates, c)
		}
	}
	return certificates
}

// kept returns the block that the previous round's BA kept, or drop if the member may start afresh. A
// round can have several BA certificates only if it decided nothing, so any of them is safe to follow. The
// lowest value is taken, which is drop if that is among them, so that members with the same certificates
// choose alike.
func (h *height) kept() crypto.Hash {
	previousBA := h.previousBA()
	if len(previousBA) == 0 {
		return drop()
	}
	return slices.MinFunc(previousBA, func(a, b *wire.Certificate) int { return bytes.Compare(a.Block[:], b.Block[:]) }).Block
}

func (h *height) mayStartAfresh() bool { return h.kept() == drop() }
