package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/test/nodetest"
)

// These run at default settings, and mean something only on a quiet machine:
//
//	go test ./internal/test/e2e -run '^$' -bench Budget -benchtime 1x
const (
	settle = 10 * time.Second
	window = 20 * time.Second
)

// BenchmarkBudgetDevnet is the time from starting `shardmint devnet` to a block on both shards,
// and then what it takes to idle.
func BenchmarkBudgetDevnet(b *testing.B) {
	for b.Loop() {
		port := freeBasePort(9)
		cmd := command(b, shardmint, "devnet", "--base-port", fmt.Sprint(port), "--home", b.TempDir())
		started := time.Now()
		p := spawn(b, nodetest.NewLogs(b), 0, cmd)
		nodetest.Retry(b, "a block on both shards", func(ctx context.Context) error {
			shards, err := shardsOf(ctx, fmt.Sprint("http://127.0.0.1:", port+1))
			if slices.ContainsFunc(shards, func(s rpcresult.Shard) bool { return s.Height == 0 }) {
				return errors.New("a shard has none")
			}
			return err
		})
		b.ReportMetric(time.Since(started).Seconds(), "s-to-first-blocks")
		reportIdle(b, p)
		p.kill()
	}
}

// BenchmarkBudgetIdleMiner is one process of a shard of four.
func BenchmarkBudgetIdleMiner(b *testing.B) {
	for b.Loop() {
		c := startCluster(b, atDefaultPace(network(1, 4, "coin")))
		awaitHeight(b, c.Client(0, 0), 1)
		reportIdle(b, c.processes[0])
		c.kill(c.all()...)
	}
}

// BenchmarkBudgetOneOfFourDown compares a busy shard's block rate before and after a miner is killed.
func BenchmarkBudgetOneOfFourDown(b *testing.B) {
	for b.Loop() {
		c := startCluster(b, atDefaultPace(network(1, 4, "kvstore")))
		client := c.Client(0, 0)
		commit(b, client, "ready")
		ctx, stop := context.WithCancel(b.Context())
		var load sync.WaitGroup
		load.Go(func() {
			for n := 0; ctx.Err() == nil; n++ {
				if _, err := client.BroadcastTxAsync(ctx, fmt.Append(nil, "key", n)); err != nil && ctx.Err() == nil {
					b.Error(err)
					return
				}
				time.Sleep(10 * time.Millisecond)
			}
		})
		rate := func() float64 {
			from := height(b, client)
			time.Sleep(window)
			return float64(height(b, client)-from) / window.Seconds()
		}
		time.Sleep(settle)
		four := rate()
		c.kill(3)
		three := rate()
		stop()
		load.Wait()
		b.ReportMetric(four, "blocks/s-of-four")
		b.ReportMetric(three, "blocks/s-of-three")
		b.ReportMetric(three/four, "ratio")
		b.ReportMetric(0, "ns/op")
		c.kill(c.all()...)
	}
}

func atDefaultPace(o nodetest.Options) nodetest.Options {
	o.Config = func(_ int, settings *config.Config) { settings.Consensus = config.Default().Consensus }
	return o
}

func reportIdle(b *testing.B, p *process) {
	time.Sleep(settle)
	before, _ := usageOf(b, p)
	time.Sleep(window)
	after, resident := usageOf(b, p)
	b.ReportMetric((after-before)/window.Seconds(), "idle-cores")
	b.ReportMetric(resident/1e6, "idle-MB")
	b.ReportMetric(0, "ns/op")
}

// usageOf reads a process's CPU time and resident memory from the fields that proc(5) numbers 14, 15 and 24.
func usageOf(b *testing.B, p *process) (seconds, bytes float64) {
	const ticksPerSecond, firstAfterName = 100, 3
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid))
	require.NoError(b, err)
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	field := func(number int) float64 {
		value, err := strconv.ParseFloat(fields[number-firstAfterName], 64)
		require.NoError(b, err)
		return value
	}
	return (field(14) + field(15)) / ticksPerSecond, field(24) * float64(os.Getpagesize())
}
