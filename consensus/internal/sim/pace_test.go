package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// These are budgets in simulated time, so they do not depend on the machine that runs them.

func (w *world) blocksIn(t *testing.T, span time.Duration) int {
	before := len(w.chain)
	w.run(span)
	require.NoError(t, w.violation)
	return len(w.chain) - before
}

func (w *world) firstRoundShare() float64 {
	first := 0
	for _, d := range w.chain {
		if d.certificate.Round == 0 {
			first++
		}
	}
	return float64(first) / float64(len(w.chain))
}

func TestPaceUnderLoadAndIdle(t *testing.T) {
	w := newWorld(1, equal(4)...)
	w.start()
	require.InDelta(t, 100, w.blocksIn(t, 10*time.Second), 2)

	w.busy, w.scheme.Pairings = 0, 0
	idle := w.blocksIn(t, 60*time.Second)
	require.InDelta(t, 60, idle, 1)
	pairings := float64(w.scheme.Pairings) / float64(4*idle)
	t.Logf("%.1f pairings a member and block", pairings)
	require.Less(t, pairings, 4.5)
}

func TestOneMemberDownCostsLittle(t *testing.T) {
	for seed := range uint64(4) {
		w := newWorld(seed, equal(4)...)
		w.jitter = 20 * ms
		w.start()
		whole := w.blocksIn(t, 20*time.Second)
		w.nodes[0].crash()
		// The span includes the round that is lost if the member dies as leader.
		require.GreaterOrEqual(t, w.blocksIn(t, 20*time.Second), whole*85/100, "seed %d", seed)
	}
}

func TestDistantMembersDecideInTheFirstRound(t *testing.T) {
	for _, size := range []int{4, 7, 31} {
		w := newWorld(uint64(size), equal(size)...)
		w.delay, w.jitter = 100*ms, 30*ms
		w.start()
		require.True(t, w.runUntil(2*time.Minute, w.reached(100)), w.violation)
		t.Logf("%d members: %.0f%% in round 0, %s a block", size, 100*w.firstRoundShare(), (w.now / 100).Round(ms))
		require.GreaterOrEqual(t, w.firstRoundShare(), 0.97)
	}
}

func TestEveryMemberLeadsAndNoneLooksAbsent(t *testing.T) {
	w := newWorld(1, 3, 1, 1, 1)
	w.start()
	require.True(t, w.runUntil(2*time.Minute, w.reached(600)), w.violation)
	led, absences := make([]int, 4), 0
	for _, d := range w.chain[1:] {
		leader, _ := w.committee.IndexOf(d.block.Header.Proposer)
		led[leader]++
		for member := range led {
			if !d.block.Header.ParentCertificate.Signers.Has(member) {
				absences++
			}
		}
	}
	require.InDeltaSlice(t, []int{300, 100, 100, 100}, led, 35)
	require.Less(t, absences, 12, "a certificate closes without one or two members; the next proposer must add them")
}
