// Package foreign decides which inputs a leader leaves out of its blocks, of those that depend on other
// shards' headers. If such a shard forks, members that follow different branches refuse each other's
// blocks, and would never agree on one that cites it. A block is valid without any of these inputs, so
// members need not agree on what to leave out. The package is pure.
package foreign

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

const (
	// trustedRounds may fail at a height before a leader leaves out every input.
	trustedRounds = 2
	// maxDoublings caps an input's backoff at between 256 and 512 heights.
	maxDoublings = 8
)

// Kind is a way in which a block can depend on other shards.
type Kind uint32

const (
	// Header is a checkpoint, an anchor or a proof of messages.
	Header Kind = iota
	// Evidence is dated by a header of the offender's shard.
	Evidence
	// Releases depend on the checkpoints of all shards, and name none.
	Releases
)

// Input is the unit that a leader includes or leaves out.
type Input struct {
	Kind  Kind
	Shard uint32
}

func (in Input) String() string {
	switch in.Kind {
	case Evidence:
		return fmt.Sprint("evidence from shard ", in.Shard)
	case Releases:
		return "releases of miners"
	}
	return fmt.Sprint("headers and messages of shard ", in.Shard)
}

// suspect is an input that was in a block that failed, and has not been in a decided one since.
type suspect struct {
	failures int
	// retryAt is the first height at which it is tried again.
	retryAt int64
	// leader is the last other member whose block failed with it.
	leader crypto.Address
}

// attempt is a leader's block for a round.
type attempt struct {
	// leader is zero for this member.
	leader crypto.Address
	round  uint32
}

// proposal is an input in such a block.
type proposal struct {
	Input
	attempt
}

// Record tracks which inputs one member has seen fail. It learns from every leader's blocks, so a large
// committee does not have to fail once for each member. The zero value is ready for use.
type Record struct {
	suspects map[Input]suspect
	// attempts lists the blocks seen at the current height, and proposed their inputs.
	attempts []attempt
	proposed []proposal
	// baseline is how many rounds have been failing at recent heights with no input to blame, as on a slow
	// network. Without it, inputs on such a network would be proposed only in rounds that never succeed.
	baseline uint32
}

// Withholds reports whether a leader leaves an input out of its block for a height and round.
func (r *Record) Withholds(in Input, height int64, round uint32) bool {
	if s, suspected := r.suspects[in]; suspected {
		return height < s.retryAt || round > r.baseline
	}
	return round >= r.baseline+trustedRounds
}

// Proposed notes a block for the height under way. leader is zero if the block is this member's.
// Of another's inputs, only those count that this member has too: anyone can cite what does not
// exist, and no decided block would then clear it.
func (r *Record) Proposed(leader crypto.Address, round uint32, inputs ...Input) {
	b := attempt{leader, round}
	if !slices.Contains(r.attempts, b) {
		r.attempts = append(r.attempts, b)
	}
	for _, in := range inputs {
		if p := (proposal{in, b}); !slices.Contains(r.proposed, p) {
			r.proposed = append(r.proposed, p)
		}
	}
}

// Retain forgets the suspects of which this member has nothing to offer.
func (r *Record) Retain(has func(Input) bool) {
	maps.DeleteFunc(r.suspects, func(in Input, _ suspect) bool { return !has(in) })
}

// Watches reports whether Decided has anything to learn of an input.
func (r *Record) Watches(in Input) bool {
	_, suspected := r.suspects[in]
	return suspected || slices.ContainsFunc(r.proposed, func(p proposal) bool { return p.Input == in })
}

// Decided ends a height. round is the one in which its block was proposed, and agreed lists those of the
// block's inputs that match this member's headers. It returns the inputs that are now backed off.
func (r *Record) Decided(height int64, round uint32, agreed []Input) (backedOff []Input) {
	for _, in := range agreed {
		delete(r.suspects, in)
	}
	// A block of the deciding round has not failed: it only lost the sortition.
	failed := slices.DeleteFunc(r.proposed, func(p proposal) bool { return p.round >= round || slices.Contains(agreed, p.Input) })
	attempts := r.attempts
	r.attempts, r.proposed = nil, nil
	if len(failed) == 0 {
		r.baseline = min(round, r.baseline+1)
	}
	for _, p := range failed {
		// A faulty leader can fail with a sound input at will, or split the votes for an honest block. So a
		// failure does not start or lengthen a backoff if it comes during one, is the second in a row of
		// the same other leader, or is in a round with two leaders.
		s, suspected := r.suspects[p.Input]
		repeated := p.leader == s.leader && p.leader != crypto.Address{}
		contested := slices.ContainsFunc(attempts, func(b attempt) bool { return b.round == p.round && b.leader != p.leader })
		if suspected && (height < s.retryAt || repeated || contested) {
			continue
		}
		if r.suspects == nil {
			r.suspects = map[Input]suspect{}
		}
		s.retryAt, s.leader = height+1+backoff(p.Input, height, s.failures), cmp.Or(p.leader, s.leader)
		if s.failures++; s.failures > 1 {
			backedOff = append(backedOff, p.Input)
		}
		r.suspects[p.Input] = s
	}
	return backedOff
}

// backoff returns for how many heights an input is left out after one more failure. A first failure may be
// chance. The length has jitter, so that of inputs that failed together the sound ones are soon tried
// alone. It doubles only at every second failure: a faulty member can spoil an honest leader's block in any
// round that it wins, and a long backoff must take many such rounds in a row.
func backoff(in Input, height int64, earlier int) int64 {
	if earlier == 0 {
		return 0
	}
	least := uint64(1) << min((earlier+3)/2, maxDoublings)
	draw := crypto.Sum(canon.For("rest").Int64(height).Uint32(uint32(in.Kind)).Uint32(in.Shard))
	return int64(least + binary.BigEndian.Uint64(draw[:])%least)
}
