package sim

import (
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/sigcache"
)

var (
	firstSeed  = flag.Uint64("seed", 0, "run this seed, or with -seeds start from it, in place of the quick ones")
	seedCount  = flag.Uint64("seeds", 0, "run this many seeds in place of the quick ones")
	leastNodes = flag.Int("nodes", 0, "leave out the seeds whose networks have fewer nodes")
	keepTrace  = flag.Bool("trace", false, "save the traces of runs that pass too")
)

const (
	quickSeeds = 6
	// stuckAfter is the real time in which any run adds to its trace, unless its clock has stopped.
	stuckAfter = 30 * time.Second
)

func TestMain(m *testing.M) {
	sigcache.Enable()
	debug.SetGCPercent(300)
	// The built-in applications log here, as when a dead process cannot write a snapshot.
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}

// simulate runs one story in a bubble, and returns its trace.
func simulate(t *testing.T, seed uint64, s shape, story func(*world)) (tr *trace, seconds float64) {
	var current atomic.Pointer[trace]
	defer watchClock(t.Name(), &current)()
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		tr = newTrace()
		current.Store(tr)
		w, err := newWorld(dir, seed, s, tr)
		require.NoError(t, err)
		err = w.run(story)
		seconds = time.Since(tr.began).Seconds()
		if w.close(); err != nil {
			t.Errorf("%v\n%s", err, tr.save(t.Name()))
		} else if *keepTrace {
			t.Log(tr.save(t.Name()))
		}
	})
	return tr, seconds
}

// watchClock ends the process, with all stacks, if a run stands still. A bubble's time passes only
// while all in it wait, and to wait for a mutex does not count.
func watchClock(name string, current *atomic.Pointer[trace]) (stop func()) {
	done := make(chan struct{})
	go func() {
		for length := -1; ; {
			select {
			case <-done:
				return
			case <-time.After(stuckAfter):
			}
			tr := current.Load()
			if tr == nil {
				continue
			}
			if tr.length() == length {
				debug.SetTraceback("all")
				panic(fmt.Sprintf("%s is stuck: a goroutine spins, or holds a mutex while it waits for the clock\n%s", name, tr.save(name)))
			}
			length = tr.length()
		}
	}()
	return func() { close(done) }
}

// randomStory is a few episodes, the first of which may come as the nodes first start.
func randomStory(w *world) {
	const episodes = 4
	for i := range episodes {
		w.sleep(between(w.random, 0, 5*time.Second))
		if w.ctx.Err() != nil {
			return
		}
		if i == episodes/2 {
			w.admitExtra()
		}
		if i > 0 && w.shape.committee == 4 && w.shape.miners == 4*w.shape.shards && w.shape.lie != twin && w.shape.lie != badShares && w.random.IntN(4) == 0 {
			w.awaitLevel(w.inUse())
			w.wipe(w.machines[w.random.IntN(w.shape.miners)], pick(w.random, []string{"shards"}, []string{"shards", "headers"})...)
			w.awaitLevel(w.inUse())
		}
		w.episode()
	}
}

func TestSeeds(t *testing.T) {
	first, count := max(*firstSeed, 1), *seedCount
	if count == 0 {
		if count = 1; *firstSeed == 0 {
			count = quickSeeds
		}
	}
	reached, cpu := newCoverage(), cpuSeconds(t)
	t.Cleanup(func() {
		t.Logf("seeds %d to %d: %v%.1f simulated seconds a CPU second", first, first+count-1, reached, reached.seconds/(cpuSeconds(t)-cpu))
	})
	for seed := first; seed < first+count; seed++ {
		s := drawShape(rand.New(rand.NewPCG(seed, 0)))
		if s.nodes() < *leastNodes {
			continue
		}
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			tr, seconds := simulate(t, seed, s, randomStory)
			reached.add(tr.marks, seconds, s.nodes())
		})
	}
}

func cpuSeconds(t testing.TB) float64 {
	var usage syscall.Rusage
	require.NoError(t, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}
