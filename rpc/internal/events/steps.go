package events

import (
	"maps"

	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/rpc/internal/comet"
	"github.com/shardmint/shardmint/wire"
)

// maxTallies is above what the gate lets through in three rounds. It bounds what a holder can make us keep.
const maxTallies = 1 << 14

// stepKinds are the events that a stepTracker works out.
func stepKinds() []string {
	return []string{
		cmttypes.EventNewRoundStep, cmttypes.EventTimeoutPropose, cmttypes.EventTimeoutWait, cmttypes.EventValidBlock,
		cmttypes.EventPolka, cmttypes.EventLock, cmttypes.EventRelock, cmttypes.EventUnlock,
	}
}

func consensusKinds() []string {
	return append(stepKinds(), cmttypes.EventNewRound, cmttypes.EventCompleteProposal, cmttypes.EventVote)
}

// stepEvent is an event whose data is only where consensus stands.
type stepEvent struct {
	kind   string
	height int64
	round  uint32
	step   comet.Step
}

// stepTracker derives CometBFT's steps from the rounds, proposals and votes that a node sees. Every holder
// proxies those three events, so steps work through any holder, and cost consensus nothing.
type stepTracker struct {
	// committeeAt may return nil. That height's votes then reach no quorum.
	committeeAt func(height int64) *wire.Committee

	height    int64
	round     uint32
	step      comet.Step
	committee *wire.Committee
	tallies   map[ballot]*tally
	// graded is whether this round has had its polka.
	graded bool
	// locked is the block that was last graded at this height, in lockedRound.
	locked      crypto.Hash
	lockedRound uint32

	out []stepEvent
}

type ballot struct {
	round uint32
	step  wire.Step
	block crypto.Hash
}

type tally struct {
	voters wire.Bitmap
	weight int64
}

// see returns the step events to send before and after a consensus event. The very first event only sets
// the position, and yields none.
func (t *stepTracker) see(e source.Event) (before, after []stepEvent) {
	first, newRound := t.height == 0, e.Kind == cmttypes.EventNewRound
	if newRound && !first {
		t.leaveRound(e)
	}
	if e.Height != t.height {
		*t = stepTracker{
			committeeAt: t.committeeAt, out: t.out, height: e.Height, round: e.Round, step: comet.StepPropose,
			committee: t.committeeAt(e.Height), tallies: make(map[ballot]*tally),
		}
		if newRound && !first {
			t.step = 0
			t.enter(comet.StepNewHeight)
		}
	}
	before, t.out = t.out, nil
	switch {
	case newRound:
		t.enterRound(e.Round)
	case e.Kind == cmttypes.EventVote:
		t.count(e)
	case e.Round == t.round:
		t.enter(comet.StepPrevote)
	}
	if after, t.out = t.out, nil; first {
		return nil, nil
	}
	return before, after
}

func (t *stepTracker) emit(kind string) {
	t.out = append(t.out, stepEvent{kind, t.height, t.round, t.step})
}

// enter moves on to a step, and never back.
func (t *stepTracker) enter(step comet.Step) {
	if step > t.step {
		t.step = step
		t.emit(cmttypes.EventNewRoundStep)
	}
}

// leaveRound emits the last step of a round, in case the node got the certificate before it saw the votes.
func (t *stepTracker) leaveRound(next source.Event) {
	switch {
	case next.Height == t.height+1:
		t.enter(comet.StepCommit)
	case next.Height == t.height && next.Round > t.round:
		t.timeOut()
	}
}

func (t *stepTracker) enterRound(round uint32) {
	t.round, t.step, t.graded = round, comet.StepNewRound, false
	maps.DeleteFunc(t.tallies, func(b ballot, _ *tally) bool { return b.round+1 < round })
	t.enter(comet.StepPropose)
	// Others may have voted in this round before the node reached it.
	for _, step := range []wire.Step{wire.StepGC1, wire.StepGC2} {
		for b, votes := range t.tallies {
			if b.round == round && b.step == step && votes.weight >= t.committee.Quorum() {
				t.certified(b)
			}
		}
	}
}

// timeOut is the start of BA.
func (t *stepTracker) timeOut() {
	if t.step == comet.StepPropose {
		t.emit(cmttypes.EventTimeoutPropose)
	} else if t.step < comet.StepPrecommitWait {
		t.emit(cmttypes.EventTimeoutWait)
	}
	t.enter(comet.StepPrecommitWait)
}

func (t *stepTracker) count(vote source.Event) {
	if vote.Round == t.round && vote.Step == wire.StepBA {
		t.timeOut()
	} else if vote.Round == t.round {
		t.enter(comet.StepPrevote)
	}
	if t.committee == nil || vote.Member < 0 || vote.Member >= t.committee.Size() {
		return
	}
	b := ballot{vote.Round, vote.Step, vote.Block}
	if t.tallies[b] == nil && len(t.tallies) < maxTallies {
		t.tallies[b] = &tally{voters: wire.NewBitmap(t.committee.Size())}
	}
	if votes := t.tallies[b]; votes != nil && !votes.voters.Has(vote.Member) {
		votes.voters.Set(vote.Member)
		if votes.weight += t.committee.Member(vote.Member).Weight; votes.weight >= t.committee.Quorum() {
			t.certified(b)
		}
	}
}

// certified notes that a ballot has a quorum. It may be told so again.
func (t *stepTracker) certified(b ballot) {
	if b.step == wire.StepBA {
		if !t.locked.IsZero() && b.round >= t.lockedRound && b.block != t.locked {
			t.locked = crypto.Hash{}
			t.emit(cmttypes.EventUnlock)
		}
		return
	}
	// Only a graded block gets GC2 votes, so their quorum shows a polka too.
	if b.round == t.round && !t.graded {
		t.emit(cmttypes.EventValidBlock)
		t.emit(cmttypes.EventPolka)
		if t.locked == b.block {
			t.emit(cmttypes.EventRelock)
		} else {
			t.emit(cmttypes.EventLock)
		}
		t.graded, t.locked, t.lockedRound = true, b.block, b.round
		t.enter(comet.StepPrecommit)
	}
	if b.step == wire.StepGC2 {
		t.enter(comet.StepCommit)
	}
}
