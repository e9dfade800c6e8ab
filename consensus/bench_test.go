package consensus

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func processCPU(b *testing.B) time.Duration {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkShard runs four members at the default timing, with real keys, disks and loopback links.
func BenchmarkShard(b *testing.B) {
	s := newShard(b, 4)
	s.timing = Timing{}
	nodes := s.members()
	s.start(nodes...)
	s.decide(2, nodes...)
	measure := func(blocks uint64) (perSecond, cores float64) {
		s.decide(1, nodes[0])
		began, cpu := time.Now(), processCPU(b)
		for goal := nodes[0].decisions() + blocks; nodes[0].decisions() < goal; {
			time.Sleep(25 * time.Millisecond)
		}
		return float64(blocks) / time.Since(began).Seconds(), float64(processCPU(b)-cpu) / float64(time.Since(began))
	}
	for b.Loop() {
		_, idle := measure(8)
		b.ReportMetric(idle, "idle-cores")

		for _, n := range nodes {
			n.ledger.busy.Store(true)
		}
		before := len(s.decided.after(0))
		whole, loaded := measure(60)
		b.ReportMetric(whole, "blocks/s")
		b.ReportMetric(loaded, "loaded-cores")
		b.ReportMetric(float64(s.medianLatency(before).Microseconds())/1000, "ms-to-decide")

		nodes[3].stop()
		oneDown, _ := measure(60)
		b.ReportMetric(oneDown/whole, "rate-with-one-down")

		nodes[3].start()
		for _, n := range nodes {
			n.ledger.busy.Store(false)
		}
	}
}

// medianLatency is the time from making a block to its first acceptance, for the blocks after a height.
func (s *shard) medianLatency(after int) time.Duration {
	s.decided.mu.Lock()
	defer s.decided.mu.Unlock()
	latencies := slices.Sorted(slices.Values(s.decided.latencies[after:]))
	return latencies[len(latencies)/2]
}
