//go:build unix

package network

import (
	"context"
	"encoding/binary"
	"fmt"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func subscribe(b *testing.B, nodes []*node, topic Topic, deliver func()) []*Subscription {
	var subs []*Subscription
	for _, n := range nodes {
		sub, err := n.Join(topic, 0, func(context.Context, PeerID, []byte) Verdict {
			deliver()
			return Accept
		})
		require.NoError(b, err)
		subs = append(subs, sub)
	}
	for _, n := range nodes {
		awaitSubscribers(b, n, topic, len(nodes)-1)
	}
	return subs
}

// BenchmarkIdleDevnet runs two shards of four and a header node, which publish
// 40 small messages a second among them.
func BenchmarkIdleDevnet(b *testing.B) {
	nodes := clique(b, 9)
	headers := subscribe(b, nodes, HeadersTopic(), func() {})
	var votes []*Subscription
	for shard := range uint32(2) {
		committee := nodes[4*shard:][:4]
		votes = append(votes, subscribe(b, committee, ConsensusTopic(shard), func() {})...)
		subscribe(b, committee, TxsTopic(shard), func() {})
	}
	before, i := cpuTime(b), 0
	for b.Loop() {
		sub := votes[i%8]
		if i++; i%5 == 0 {
			sub = headers[i%8]
		}
		sub.Publish(fmt.Append(make([]byte, 200), i))
		time.Sleep(25 * time.Millisecond)
	}
	b.ReportMetric(float64(cpuTime(b)-before)/float64(b.Elapsed()), "cores")
	runtime.GC()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.HeapInuse+memory.StackInuse)/9/(1<<20), "MiB/node")
}

// BenchmarkStart runs from nothing to a message heard by all of nine nodes.
func BenchmarkStart(b *testing.B) {
	for b.Loop() {
		nodes, heard := clique(b, 9), make(chan struct{}, 8)
		subscribe(b, nodes, HeadersTopic(), func() { heard <- struct{}{} })[0].Publish(nil)
		for range 8 {
			<-heard
		}
		for _, n := range nodes {
			require.NoError(b, n.Close())
		}
	}
}

// BenchmarkGossip reports the cost of one message to all of a committee of four.
func BenchmarkGossip(b *testing.B) {
	for _, size := range []int{250, 25_000, 8 << 20} {
		b.Run(fmt.Sprint(size, "B"), func(b *testing.B) {
			nodes, heard := clique(b, 4), make(chan struct{}, 3)
			subs := subscribe(b, nodes, ConsensusTopic(0), func() { heard <- struct{}{} })
			message, i, before := make([]byte, size), uint64(0), cpuTime(b)
			for b.Loop() {
				i++
				binary.BigEndian.PutUint64(message, i)
				subs[i%4].Publish(message)
				for range 3 {
					<-heard
				}
			}
			var sent uint64
			for _, n := range nodes {
				sent += n.Stats().BytesOut
			}
			b.ReportMetric(float64(cpuTime(b)-before)/float64(i), "cpu-ns/op")
			b.ReportMetric(float64(sent)/float64(i)/float64(size), "copies/op")
		})
	}
}

// BenchmarkRequest reports the cost of a small request at both ends together.
func BenchmarkRequest(b *testing.B) {
	server, client := pair(b)
	server.Serve(echo, answerEcho)
	body, before := make([]byte, 250), cpuTime(b)
	for b.Loop() {
		_, err := client.Request(b.Context(), server.ID(), echo, body)
		require.NoError(b, err)
	}
	b.ReportMetric(float64(cpuTime(b)-before)/float64(b.N), "cpu-ns/op")
}
