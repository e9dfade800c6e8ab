package mainthread

import (
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/mainthread/internal/headertest"
	"github.com/shardmint/shardmint/wire"
)

// The benchmarks measure a node in this process, and run its peer in another.
const benchMembers = 100

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// residentMB reads a figure of Linux's for this process. It is 0 on other systems.
func residentMB(name string) (mb float64) {
	status, _ := os.ReadFile("/proc/self/status")
	if _, rest, ok := strings.Cut(string(status), name+":"); ok {
		_, _ = fmt.Sscan(rest, &mb)
	}
	return mb / 1000
}

func BenchmarkHeaderSize(b *testing.B) {
	for _, shards := range []int{4, 64, 256} {
		b.Run(fmt.Sprint(shards, "shards"), func(b *testing.B) {
			_, branches := headertest.NewChain(shards, benchMembers, fixedTime)
			h := branches[0].Grow(2)[1]
			for b.Loop() {
				wire.Encode(h)
			}
			b.ReportMetric(float64(len(wire.Encode(h))), "B/shard0-header")
			b.ReportMetric(float64(len(wire.Encode(branches[1].Grow(2)[1]))), "B/other-header")
			b.ReportMetric(float64(len(wire.Encode(branches[1].Handover(branches[0].Committee)))), "B/handover")
		})
	}
}

// BenchmarkCatchUp syncs one shard from genesis. Run it with -benchtime 1x.
func BenchmarkCatchUp(b *testing.B) {
	for _, spans := range []int{196, 1954} {
		length := spans * spanHeaders
		b.Run(fmt.Sprint(length), func(b *testing.B) {
			var addr string
			startChild(b, job{Role: "serve", Shards: 4, Members: benchMembers, Headers: length}).read(&addr)
			chain, _ := headertest.NewChain(4, benchMembers, fixedTime)
			debug.FreeOSMemory()
			var own, total float64
			before := cpuTime(b)
			for b.Loop() {
				n := startNode(b, chain, addr)
				for changed := n.Headers().Changed(0); n.Headers().Tip(0).Height < int64(length); changed = n.Headers().Changed(0) {
					<-changed
					own, total = max(own, residentMB("RssAnon")), max(total, residentMB("VmRSS"))
				}
				require.NoError(b, n.Close())
			}
			b.ReportMetric(float64(b.N*length)/b.Elapsed().Seconds(), "headers/s")
			b.ReportMetric(float64(b.N*length)/(cpuTime(b)-before).Seconds(), "headers/cpu-s")
			b.ReportMetric(own, "peak-anonymous-MB")
			b.ReportMetric(total, "peak-resident-MB")
		})
	}
}

// BenchmarkFollow takes 64 shards' headers by gossip from one peer. Run it with -benchtime 1x.
func BenchmarkFollow(b *testing.B) {
	const shards, warmUp, rounds = 64, 4, 20
	for b.Loop() {
		var addr string
		peer := startChild(b, job{Role: "decide", Shards: shards, Members: benchMembers, Headers: warmUp + rounds})
		peer.read(&addr)
		chain, _ := headertest.NewChain(shards, benchMembers, fixedTime)
		n := startNode(b, chain, addr)
		var cpu time.Duration
		var received uint64
		for height := int64(1); height <= warmUp+rounds; height++ {
			_, err := peer.input.Write([]byte{0})
			require.NoError(b, err)
			for shard := range chain.Shards() {
				for changed := n.Headers().Changed(shard); n.Headers().Tip(shard).Height < height; changed = n.Headers().Changed(shard) {
					<-changed
				}
			}
			if height == warmUp {
				cpu, received = cpuTime(b), n.Host.Peers()[0].BytesIn
			}
		}
		b.ReportMetric(float64((cpuTime(b)-cpu).Microseconds())/(shards*rounds), "cpu-µs/header")
		b.ReportMetric(float64(n.Host.Peers()[0].BytesIn-received)/(shards*rounds), "received-B/header")
	}
}
