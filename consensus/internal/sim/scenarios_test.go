package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/wire"
)

func (w *world) await(t *testing.T, what string, condition func() bool) {
	t.Helper()
	if !w.runUntil(15*time.Second, condition) {
		require.NoError(t, w.violation)
		require.Fail(t, "gave up waiting until "+what, w.describe())
	}
}

// all returns the condition that these nodes are at a step of a round of height 1.
func all(round uint32, step wire.Step, nodes ...*node) func() bool {
	return func() bool {
		return !slices.ContainsFunc(nodes, func(n *node) bool {
			return n.machine.Position() != machine.Position{Height: 1, Round: round, Step: step}
		})
	}
}

func (n *node) fallSilent() {
	n.crash()
	n.fault, n.faultyWeight = silent, n.faultyWeight+n.committee.Member(n.member).Weight
}

func TestMembersSplitBetweenKeepAndDropMeetAgain(t *testing.T) {
	for seed := range uint64(20) {
		w := newWorld(seed, equal(4)...)
		alice, bob, carol, faulty := w.nodes[0], w.nodes[1], w.nodes[2], w.nodes[3]

		// All get the block and nobody the GC1 votes, so all vote Drop. Only Alice hears that.
		w.passes = func(_, to *node, m wire.Message) bool {
			step := ballotOf(m).Step
			_, vote := m.(*wire.Vote)
			return step <= wire.StepPropose || step == wire.StepBA && vote && to == alice
		}
		w.start()
		w.await(t, "Alice has a Drop certificate", func() bool { return alice.machine.Position().Round == 1 })
		w.await(t, "the others have voted Drop", all(0, wire.StepBA, bob, carol, faulty))

		// The GC1 votes reach the other three after all, and they change to Keep.
		w.passes = func(from, to *node, m wire.Message) bool {
			return from != alice && to != alice && ballotOf(m).Round == 0 && !ballotOf(m).Block.IsZero()
		}
		w.await(t, "Bob and Carol have a Keep certificate", func() bool {
			return bob.machine.Position().Round == 1 && carol.machine.Position().Round == 1
		})

		// Each votes in the next BA before hearing of the other certificate, and all three are needed.
		faulty.fallSilent()
		w.passes = never
		w.await(t, "all have voted in BA", all(1, wire.StepBA, alice, bob, carol))
		require.Zero(t, alice.machine.Status().Kept)
		require.NotZero(t, bob.machine.Status().Kept)
		require.NotZero(t, carol.machine.Status().Kept)

		w.passes = always
		w.await(t, "all decide", w.reached(1))
	}
}

func TestAGradedBlockIsDecidedByAMemberThatRefusedIt(t *testing.T) {
	for seed := range uint64(20) {
		w := newWorld(seed, equal(4)...)
		alice, bob, carol, faulty := w.nodes[0], w.nodes[1], w.nodes[2], w.nodes[3]
		alice.refuses = 1

		// The faulty member completes a GC1 certificate for Bob alone, and says no more.
		w.passes = func(from, to *node, m wire.Message) bool {
			_, certificate := m.(*wire.Certificate)
			step := ballotOf(m).Step
			return step <= wire.StepPropose || step == wire.StepGC1 && !certificate && (from != faulty || to == bob)
		}
		w.start()
		w.await(t, "Bob has graded the block", all(0, wire.StepGC2, bob))
		graded := bob.machine.Status().Graded
		faulty.fallSilent()
		late := seed%2 == 1
		if late {
			w.await(t, "the deadline has passed", all(0, wire.StepBA, alice, bob, carol))
			require.Contains(t, alice.machine.Status().Waiting, "this node refuses block")
		}

		w.passes = always
		w.await(t, "all decide", w.reached(1))
		require.Equal(t, graded, w.chain[0].certificate.Block)
		require.Equal(t, late, w.chain[0].certificate.Round == 1)
		require.True(t, w.chain[0].certificate.Signers.Has(alice.member))
	}
}

func TestADecisionThatOneMemberSawOutlastsAPowerFailure(t *testing.T) {
	for seed := range uint64(20) {
		w := newWorld(seed, equal(4)...)
		alice := w.nodes[0]
		w.passes = func(_, to *node, m wire.Message) bool { return ballotOf(m).Step != wire.StepGC2 || to == alice }
		w.start()
		w.await(t, "Alice decides", func() bool { return len(w.chain) == 1 })
		for _, n := range w.nodes {
			n.crash()
		}

		// Alice never comes back, and the others lose that round's GC2 votes for good.
		w.passes = func(_, _ *node, m wire.Message) bool {
			return ballotOf(m).Step != wire.StepGC2 || ballotOf(m).Round > 0
		}
		for _, n := range w.nodes[1:] {
			n.start()
		}
		w.await(t, "the others decide", w.reached(1))
		require.Equal(t, w.chain[0].certificate.Block, w.nodes[1].tips[1].Hash)
	}
}
