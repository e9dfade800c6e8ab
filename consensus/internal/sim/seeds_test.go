package sim

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var (
	seeds    = flag.Uint64("seeds", 1000, "how many seeds to simulate")
	onlySeed = flag.Int64("seed", -1, "replay this seed alone, with a trace under -v")
)

// randomWorld gives a seed its committee. Large ones are rare because they cost the square of their size.
func randomWorld(seed uint64) *world {
	size := []int{4, 7, 4, 4, 7}[seed%5]
	switch seed % 25 {
	case 0:
		size = 1
	case 1:
		size = 31
	}
	weights := equal(size)
	if seed%2 == 1 {
		random := newWorld(seed, 1).random
		for i := range weights {
			weights[i] += random.Int64N(9)
		}
	}
	w := newWorld(seed, weights...)
	// A slow pace spends the time on hard heights, and not on dozens of easy ones.
	w.timing.BlockInterval, w.busy = 700*ms, 0.7
	for _, n := range w.nodes {
		n.skew = w.upTo(2*usualSkew) - usualSkew
	}
	return w
}

// recovery is how long the faulty members can plausibly hold up a decision, by leading round after round.
const recovery = 90 * time.Second

// simulate runs a storm, and returns how long it then took for all to decide a new height.
func simulate(w *world) (time.Duration, error) {
	if w.chance(0.85) {
		w.corrupt((w.committee.TotalWeight()-1)/3, silent, equivocator, equivocator, blockHider, certificateHider, twin, spoiler)
	}
	w.start()
	w.storm(20 * time.Second)
	w.calm()
	calmed, height := w.now, int64(len(w.chain))
	recovered := w.runUntil(recovery, w.reached(height+1))
	took := w.now - calmed
	if (!recovered || !w.runUntil(2*recovery, w.reached(height+3))) && w.violation == nil {
		return took, fmt.Errorf("the shard is stuck %s after the faults ended:%s", w.now-calmed, w.describe())
	}
	return took, w.violation
}

func TestSeeds(t *testing.T) {
	first, count := uint64(0), *seeds
	if *onlySeed >= 0 {
		first, count = uint64(*onlySeed), 1
	}
	var recoveries []time.Duration
	var heights, lateRounds, keptBlocks, caught int
	for seed := first; seed < first+count; seed++ {
		w := randomWorld(seed)
		if *onlySeed >= 0 {
			w.trace = t.Logf
		}
		var took time.Duration
		var err error
		replay := fmt.Sprintf("replay with: go test ./consensus/internal/sim -run TestSeeds -seed %d -v", seed)
		require.NotPanics(t, func() { took, err = simulate(w) }, replay)
		require.NoError(t, err, replay)

		recoveries, heights, caught = append(recoveries, took), heights+len(w.chain), caught+w.caught
		for _, d := range w.chain {
			if d.certificate.Round > 0 {
				lateRounds++
			}
			if d.certificate.Round > d.block.Header.Round {
				keptBlocks++
			}
		}
	}
	slices.Sort(recoveries)
	median := recoveries[count/2]
	t.Logf("%d seeds, %d heights, %d decided after round 0, %d of them a kept block; %d double signatures noticed",
		count, heights, lateRounds, keptBlocks, caught)
	t.Logf("time to a decision after the faults: median %s, 99th percentile %s, worst %s", median, recoveries[count*99/100], recoveries[count-1])
	if count >= 1000 {
		require.Less(t, median, 4*time.Second)
		require.Greater(t, keptBlocks, int(count/4), "the storms are too mild to test the hard paths")
		require.Positive(t, caught)
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	for seed := range uint64(6) {
		var traces [2][]string
		for i := range traces {
			w := randomWorld(seed + 2)
			w.trace = func(format string, args ...any) { traces[i] = append(traces[i], fmt.Sprintf(format, args...)) }
			_, err := simulate(w)
			require.NoError(t, err)
		}
		require.NotEmpty(t, traces[0])
		require.Equal(t, traces[0], traces[1], "seed %d", seed+2)
	}
}

func TestHalfTheWeightCanFork(t *testing.T) {
	for _, fault := range []fault{equivocator, twin} {
		forks := 0
		for seed := uint64(0); seed < 500 && forks == 0; seed++ {
			w := newWorld(seed, equal(4)...)
			w.timing.BlockInterval = 700 * ms
			w.corrupt(2, fault)
			w.start()
			if w.storm(20 * time.Second); errors.Is(w.violation, errFork) {
				t.Logf("two of four members as %ss, seed %d: %v", fault, seed, w.violation)
				forks++
			}
		}
		require.Positive(t, forks, "the simulator found no fork by %ss, so it may be blind to them", fault)
	}
}
