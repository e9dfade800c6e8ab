// Package sortition ranks credentials, so that a member's chance to lead is its share of the weight.
//
// A credential gives a uniform number u, and its member arrives at time -log(u)/weight. Of such
// exponential times, each is the least in proportion to its weight. All of it is in integers, so
// that every machine ranks alike.
package sortition

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math/bits"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/wire"
)

const (
	// entrants is how many credentials are expected to pass in round 0, and how many more in each later one.
	entrants     = 8
	fractionBits = 32
	// log2e is log2(e) with fractionBits after the point.
	log2e = 6196328019
)

// Ticket is a credential's rank.
type Ticket struct {
	draw     crypto.Hash
	distance uint64 // -log2(u), with fractionBits after the point.
	weight   uint64
}

// Draw ranks the credential of a member of this weight.
func Draw(proof crypto.BLSSignature, weight int64) Ticket {
	draw := canon.For("ticket").Fixed(proof[:]).Sum()
	return Ticket{draw, negativeLog2(binary.BigEndian.Uint64(draw[:]) | 1), uint64(weight)}
}

// Compare is negative if t is the better ticket, and zero only for one and the same credential.
func (t Ticket) Compare(other Ticket) int {
	return cmp.Or(compareProducts(t.distance, other.weight, other.distance, t.weight), bytes.Compare(t.draw[:], other.draw[:]))
}

// Beats reports whether t is the better ticket.
func (t Ticket) Beats(other Ticket) bool { return t.Compare(other) < 0 }

// Passes reports whether the ticket's holder is a potential leader of the round.
func (t Ticket) Passes(committee *wire.Committee, round uint32) bool {
	return AllPass(committee, round) ||
		compareProducts(t.distance, uint64(committee.TotalWeight()), expected(round)*log2e, t.weight) < 0
}

// AllPass reports whether the committee is so small that every member's credential passes in this round.
func AllPass(committee *wire.Committee, round uint32) bool {
	return uint64(committee.Size()) <= expected(round)
}

func expected(round uint32) uint64 { return entrants * (uint64(round) + 1) }

// compareProducts compares a×b with c×d.
func compareProducts(a, b, c, d uint64) int {
	leftHigh, leftLow := bits.Mul64(a, b)
	rightHigh, rightLow := bits.Mul64(c, d)
	return cmp.Or(cmp.Compare(leftHigh, rightHigh), cmp.Compare(leftLow, rightLow))
}

// negativeLog2 returns -log2(x/2^64) for x > 0. Each squaring of the mantissa yields one more bit.
func negativeLog2(x uint64) uint64 {
	zeros := bits.LeadingZeros64(x)
	mantissa, fraction := x<<zeros, uint64(0)
	for range fractionBits {
		high, low := bits.Mul64(mantissa, mantissa)
		fraction = fraction<<1 | high>>63
		if mantissa = high; high>>63 == 0 {
			mantissa = high<<1 | low>>63
		}
	}
	return uint64(zeros+1)<<fractionBits - fraction
}
