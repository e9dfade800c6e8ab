// Package foreign decides what a leader leaves out of its blocks, of all that rests on other shards'
// headers. Members that follow different branches of such a shard refuse each other's blocks, and
// would never agree on one that cites it. Any of it may be left out of a valid block, so members
// need not agree on this. The package is pure.
package foreign

import (
	"encoding/binary"
	"fmt"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

const (
	// trustedRounds may fail at a height before a leader leaves out every input.
	trustedRounds = 2
	// maxDoublings bounds an input's rest to between 256 and 512 heights.
	maxDoublings = 8
)

// Kind is a way in which a block can rest on other shards.
type Kind uint32

const (
	// Header is a checkpoint, an anchor or a proof of messages.
	Header Kind = iota
	// Evidence is dated by a header of the offender's shard.
	Evidence
	// Releases rest on the checkpoints of all shards, and name none.
	Releases
)

// Input is what is left out as one.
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
}

// Record is one member's experience of inputs. It learns from every leader's blocks, so a large
// committee does not have to fail once for each member. The zero value is ready for use.
type Record struct {
	suspects map[Input]suspect
	// proposed is the inputs of the blocks seen at the height under way.
	proposed map[Input]bool
	// usual is how many rounds fail lately with no input to blame, as on a slow network. Without
	// it, inputs would there be offered only in rounds that never succeed.
	usual uint32
}

// Withholds reports whether a leader leaves an input out of its block for a height and round.
func (r *Record) Withholds(in Input, height int64, round uint32) bool {
	if s, suspected := r.suspects[in]; suspected {
		return height < s.retryAt || round > r.usual
	}
	return round >= r.usual+trustedRounds
}

// Proposed notes an input of a block for the height under way.
func (r *Record) Proposed(in Input) {
	if r.proposed == nil {
		r.proposed = map[Input]bool{}
	}
	r.proposed[in] = true
}

// Watches reports whether Decided has anything to learn of an input.
func (r *Record) Watches(in Input) bool {
	_, suspected := r.suspects[in]
	return suspected || r.proposed[in]
}

// Decided ends a height. round is the one in which its block was proposed, and agreed lists those
// of the block's inputs that this member's headers bear out. It returns the inputs that now rest.
func (r *Record) Decided(height int64, round uint32, agreed []Input) (resting []Input) {
	for _, in := range agreed {
		delete(r.suspects, in)
		delete(r.proposed, in)
	}
	if len(r.proposed) == 0 {
		r.usual = min(round, r.usual+1)
	}
	for in := range r.proposed {
		// Or a faulty leader could keep an input at rest for ever, by failing with it.
		if s := r.suspects[in]; height >= s.retryAt {
			if r.suspects == nil {
				r.suspects = map[Input]suspect{}
			}
			s.retryAt = height + 1 + rest(in, height, s.failures)
			if s.failures++; s.failures > 1 {
				resting = append(resting, in)
			}
			r.suspects[in] = s
		}
	}
	clear(r.proposed)
	return resting
}

// rest is for how many heights an input is left out after it has failed once more. One failure may
// be chance. Inputs that fail together rest for different times, so that the sound ones are soon
// tried without the other.
func rest(in Input, height int64, earlier int) int64 {
	if earlier == 0 {
		return 0
	}
	least := uint64(1) << min(earlier+1, maxDoublings)
	draw := crypto.Sum(canon.For("rest").Int64(height).Uint32(uint32(in.Kind)).Uint32(in.Shard))
	return int64(least + binary.BigEndian.Uint64(draw[:])%least)
}
