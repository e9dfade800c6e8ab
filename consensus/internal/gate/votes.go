package gate

import (
	"bytes"

	"github.com/shardmint/shardmint/wire"
)

const (
	// maxValues is one more than an honest member signs at a step: the second is the evidence.
	maxValues = 2
	// maxBAValues leaves room for Drop, the graded block, and each kept block that a member learns of.
	maxBAValues = 8
)

// voterStep identifies one member's votes at one step.
type voterStep struct {
	member int
	step   wire.Step
}

func (v admission) vote(vote *wire.Vote) Result {
	if result, settled := v.knownVote(vote); settled {
		return result
	}
	if err := v.unlocked(func() error { return v.check.Vote(vote, v.tip.Next) }); err != nil {
		return reject(err)
	}
	if result, settled := v.knownVote(vote); settled {
		return result
	}
	r, key := v.at(vote.Round), voterStep{vote.Member, vote.Step}
	result := Result{Verdict: Relay, Message: Vote{vote}}
	if earlier := r.votes[key]; len(earlier) > 0 && vote.Step != wire.StepBA {
		result.Evidence = wire.NewEvidence(v.tip.Next.Member(vote.Member).Key, *earlier[0].message, *vote)
	}
	r.votes[key] = append(r.votes[key], &passed[*wire.Vote]{message: vote, at: v.now})
	return result
}

// knownVote returns the result for a vote that needs no signature check: a duplicate, or one outside the limits.
func (v admission) knownVote(vote *wire.Vote) (result Result, settled bool) {
	r := v.at(vote.Round)
	if r == nil {
		return Result{}, true
	}
	earlier := r.votes[voterStep{vote.Member, vote.Step}]
	for _, known := range earlier {
		if *known.message == *vote {
			return known.again(v.now, Vote{known.message}), true
		} else if known.message.Block == vote.Block {
			return Result{}, true
		}
	}
	if vote.Step == wire.StepBA {
		return Result{}, len(earlier) >= maxBAValues
	}
	return Result{}, len(earlier) >= maxValues
}

// certificate accepts a certificate of any later round, since that is how a lagging member catches up.
// Only a quorum can make one, which bounds their number.
func (v admission) certificate(c *wire.Certificate) Result {
	if v.outdated(c.Ballot) {
		return Result{}
	}
	if known := v.certificates[c.Ballot]; known != nil {
		result := known.again(v.now, Certificate{known.message})
		if !sameSigners(c, known.message) {
			result.Verdict = Ignore // It says nothing new, so it is not checked, and so not relayed.
		}
		return result
	}
	if err := v.unlocked(func() error { return v.check.Certificate(c, v.tip.Next) }); err != nil {
		return reject(err)
	}
	v.certificates[c.Ballot] = &passed[*wire.Certificate]{message: c, at: v.now}
	return Result{Verdict: Relay, Message: Certificate{c}}
}

// outdated reports whether a certificate is too old to matter. A GC2 certificate never is, since it
// decides the block.
func (h *height) outdated(b wire.Ballot) bool {
	return b.Step != wire.StepGC2 && b.Round < h.round && !Near(b.Round, h.round)
}

func sameSigners(a, b *wire.Certificate) bool {
	return a.Ballot == b.Ballot && a.Signature == b.Signature && bytes.Equal(a.Signers, b.Signers)
}
