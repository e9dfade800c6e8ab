package bench

import (
	"bytes"
	"context"
	"strconv"
	"strings"
	"time"
)

// Usage is what a node spent in the measured time, by its own metrics.
type Usage struct {
	// CPU and Bytes are a node's mean for each committed transaction of one shard. The bytes are
	// those exchanged with peers, both ways.
	CPU   float64 `json:"cpu_microseconds_per_tx"`
	Bytes float64 `json:"peer_bytes_per_tx"`
	// Memory is the most that any node had resident.
	Memory float64 `json:"peak_memory_bytes"`
}

// usage is the nodes' mean counters, and their highest gauge.
type usage struct{ cpuSeconds, bytes, memory float64 }

func (u usage) perTx(txs float64) *Usage {
	if u.bytes == 0 || txs == 0 {
		return nil
	}
	return &Usage{CPU: u.cpuSeconds * 1e6 / txs, Bytes: u.bytes / txs, Memory: u.memory}
}

// measureUsage samples the metrics at the start of the measured time, at its end, and between.
func (r *run) measureUsage(ctx context.Context) (used usage) {
	const samples = 4
	var first usage
	for i := range samples + 1 {
		if !sleepUntil(ctx, r.start.Add(r.Warmup+r.Duration*time.Duration(i)/samples)) {
			return usage{}
		}
		now, ok := r.scrape(ctx)
		if !ok {
			return usage{}
		}
		if i == 0 {
			first = now
		}
		used = usage{now.cpuSeconds - first.cpuSeconds, now.bytes - first.bytes, max(used.memory, now.memory)}
	}
	return used
}

func (r *run) scrape(ctx context.Context) (all usage, ok bool) {
	nodes := float64(len(r.Network.Nodes))
	for _, url := range r.Network.Nodes {
		text, err := fetch(ctx, r.client, url+"/metrics")
		if err != nil || !bytes.Contains(text, []byte("\nshardmint_")) {
			return all, false
		}
		all.cpuSeconds += sumOf(text, "shardmint_process_cpu_seconds_total") / nodes
		all.bytes += (sumOf(text, "shardmint_network_received_bytes_total") + sumOf(text, "shardmint_network_sent_bytes_total")) / nodes
		all.memory = max(all.memory, sumOf(text, "shardmint_process_resident_memory_bytes"))
	}
	return all, true
}

// sumOf adds up a metric's series in Prometheus's text format.
func sumOf(text []byte, name string) (sum float64) {
	for line := range strings.Lines(string(text)) {
		if rest, ok := strings.CutPrefix(line, name); ok && strings.IndexAny(rest, " {") == 0 {
			value, _ := strconv.ParseFloat(strings.TrimSpace(rest[strings.LastIndexByte(rest, ' ')+1:]), 64)
			sum += value
		}
	}
	return sum
}
