package sharding

import (
	"context"
	"fmt"
	"runtime"
	"runtime/metrics"
	"slices"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/bench"
	"github.com/shardmint/shardmint/node"
)

func defaultPace(_ int, settings *config.Config) { settings.Consensus = config.Default().Consensus }

func median(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// BenchmarkTransferLatency times one transfer at a time, local and across shards in turn, from its
// broadcast until a member of the recipient's shard announces the credit. Each is sent either as
// soon as the last has arrived, or to shards that have gone idle.
func BenchmarkTransferLatency(b *testing.B) {
	for _, pace := range []string{"steady", "idle"} {
		b.Run(pace, func(b *testing.B) {
			o := layout(2, 4)
			o.Config = defaultPace
			n := newBank(b, o)
			n.startAll()
			var timers [2]func()
			var times [2][]time.Duration
			for shard, to := range []int{2, 1} {
				credits := n.subscribe(4*shard, uint32(shard), fmt.Sprintf("tm.event='Tx' AND transfer.recipient='%s'", n.Accounts[to].Address))
				timers[shard] = func() {
					tx, err := n.sign(0, n.transfer(to, 1))
					require.NoError(b, err)
					if pace == "idle" {
						time.Sleep(600 * time.Millisecond)
					}
					start := time.Now()
					_, err = n.Client(0, 0).BroadcastTxSync(b.Context(), tx)
					require.NoError(b, err)
					receive(b, "the credit", credits)
					times[shard] = append(times[shard], time.Since(start))
				}
			}
			for b.Loop() {
				timers[0]()
				timers[1]()
			}
			local, across := milliseconds(median(times[0])), milliseconds(median(times[1]))
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(local, "local-ms")
			b.ReportMetric(across, "cross-ms")
			b.ReportMetric(across/local, "cross/local")
		})
	}
}

// BenchmarkHandover times the blocks of a busy shard through b.N changes of its committee. The
// delay is how much longer than the median gap the worst gap near a change is, in block intervals.
// The worst gap elsewhere shows what the machine adds.
func BenchmarkHandover(b *testing.B) {
	const near = 3 // blocks before and after
	o := layout(2, 4)
	o.EpochLength, o.Config = 30, defaultPace
	n := newBank(b, o)
	n.startAll()
	n.startLoad(func(ctx context.Context, account int, tx []byte) error {
		return outcome(n.Client(2*account, n.shardOf(account)).BroadcastTxCommit(ctx, tx))
	}).awaitMore(5)

	headers := n.subscribe(0, 1, "tm.event='NewBlockHeader' AND tm.event EXISTS")
	next := func() cmttypes.Header {
		return receive(b, "a header", headers).Data.(cmttypes.EventDataNewBlockHeader).Header
	}
	var gaps []time.Duration
	var changes []int
	last := next()
	for b.Loop() {
		for end := -1; len(gaps) != end; {
			h := next()
			if !slices.Equal(h.ValidatorsHash, last.ValidatorsHash) {
				changes, end = append(changes, len(gaps)), len(gaps)+1+near
			}
			gaps, last = append(gaps, h.Time.Sub(last.Time)), h
		}
	}

	var atChange, elsewhere time.Duration
	for i, gap := range gaps {
		if slices.ContainsFunc(changes, func(change int) bool { return max(i-change, change-i) <= near }) {
			atChange = max(atChange, gap)
		} else {
			elsewhere = max(elsewhere, gap)
		}
	}
	interval := float64(config.Default().Consensus.BlockInterval)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(milliseconds(median(gaps)), "median-gap-ms")
	b.ReportMetric(float64(atChange-median(gaps))/interval, "handover-delay-intervals")
	b.ReportMetric(float64(elsewhere-median(gaps))/interval, "other-delay-intervals")
}

// BenchmarkJoin times a new miner from its start until it has restored a shard of so many accounts
// and caught up. The start, which is mostly reading a genesis that lists them all, is also given
// alone. Memory is the most that the heap of both nodes grows meanwhile, garbage included.
func BenchmarkJoin(b *testing.B) {
	for _, accounts := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint("accounts=", accounts), func(b *testing.B) {
			n := shardWithSnapshot(b, accounts)
			var starting, total time.Duration
			var peak uint64
			for b.Loop() {
				joiner := n.Add(config.RoleMiner, nil)
				growth := watchHeap()
				began := time.Now()
				n.Start(joiner)
				started := time.Since(began)
				n.Logs().Await(joiner, joined)
				n.awaitExecuted(joiner, 0, n.Height(0, 0))
				starting, total, peak = starting+started, total+time.Since(began), max(peak, growth())
				n.Stop(joiner)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(total.Seconds()/float64(b.N), "join-s")
			b.ReportMetric(starting.Seconds()/float64(b.N), "start-s")
			b.ReportMetric(float64(peak)/(1<<20), "peak-MiB")
		})
	}
}

// shardWithSnapshot hurries a shard to its first snapshot, and leaves it running at the default pace.
func shardWithSnapshot(b *testing.B, accounts int) network {
	o := layout(1, 1)
	o.Genesis = func(g *config.Genesis) {
		var err error
		g.AppState, err = bench.NewAccounts(accounts, 1, 1).Genesis().AppState()
		require.NoError(b, err)
	}
	o.Config = func(_ int, settings *config.Config) {
		settings.Consensus.BlockInterval, settings.Consensus.IdleInterval = time.Millisecond, time.Millisecond
	}
	apps := make(chan *coin.App, 1)
	n := network{nodetest.New(b, nodetest.Options{Options: o, Embed: func(_ int, s node.Shard) (abci.Application, error) {
		app, err := coin.Open(s.Dir)
		select {
		case apps <- app:
		default:
		}
		return app, err
	}}), b}
	n.Start(0)
	for app := <-apps; ; n.AwaitBlocks(0, 0, 10) {
		offers, err := app.ListSnapshots(b.Context(), &abci.RequestListSnapshots{})
		require.NoError(b, err)
		if len(offers.Snapshots) > 0 {
			break
		}
	}
	n.Stop(0)
	defaultPace(0, n.Nodes[0].Settings)
	n.startAll()
	return n
}

// watchHeap returns a function that ends the watch, and says how far the heap rose.
func watchHeap() (growth func() uint64) {
	size := func() uint64 {
		sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
		metrics.Read(sample)
		return sample[0].Value.Uint64()
	}
	runtime.GC()
	base, result := size(), make(chan uint64)
	go func() {
		for peak := base; ; {
			select {
			case result <- peak - base:
				return
			case <-time.After(5 * time.Millisecond):
				peak = max(peak, size())
			}
		}
	}()
	return func() uint64 { return <-result }
}
