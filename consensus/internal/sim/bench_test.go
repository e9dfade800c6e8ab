package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/wire"
)

// BenchmarkCommitteeOf100 counts what one height asks of a member of a large committee, and how long
// it takes in simulated time. The delay is that of a message through all its hops.
func BenchmarkCommitteeOf100(b *testing.B) {
	const members, heights = 100, 40
	for _, delay := range []time.Duration{5 * ms, 50 * ms, 150 * ms} {
		b.Run(fmt.Sprint("delay=", delay), func(b *testing.B) {
			for b.Loop() {
				w, messages := newWorld(1, equal(members)...), 0
				w.delay, w.jitter = delay, delay/4
				w.passes = func(_, _ *node, _ wire.Message) bool { messages++; return true }
				w.start()
				require.True(b, w.runUntil(5*time.Minute, w.reached(heights)), w.violation)
				b.ReportMetric(float64(w.now.Milliseconds())/heights, "ms/block")
				b.ReportMetric(float64(messages)/members/heights, "messages/member/block")
				b.ReportMetric(float64(w.scheme.Pairings)/members/heights, "pairings/member/block")
				b.ReportMetric(w.firstRoundShare(), "in-round-0")
			}
		})
	}
}
