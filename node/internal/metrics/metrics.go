// Package metrics serves one node's Prometheus metrics. Apart from RPC times, they are read from the
// node's parts when a scrape comes, so they cost nothing between scrapes and vanish with a shard that
// the node leaves. docs/reference/metrics.md lists them.
package metrics

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/shardmint/shardmint/mainthread"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/shard"
	"github.com/shardmint/shardmint/wire"
)

const (
	prefix = "shardmint_"
	// maxScrapes bounds the scrapes that are answered at once.
	maxScrapes = 8
)

// Node is the parts of a node that are measured. All are required.
type Node struct {
	Version, Role string
	Chain         *wire.Chain
	Host          *network.Host
	Main          *mainthread.Main
	Shards        *shard.Set
	Logger        *slog.Logger
}

// Metrics is a node's own registry, and the handler that serves it.
type Metrics struct {
	http.Handler
	callTime   *prometheus.HistogramVec
	callErrors *prometheus.CounterVec
}

// New returns the metrics of a node.
func New(n Node) *Metrics {
	registry := prometheus.NewRegistry()
	m := &Metrics{
		Handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{
			MaxRequestsInFlight: maxScrapes, ErrorHandling: promhttp.ContinueOnError,
			ErrorLog: slog.NewLogLogger(n.Logger.Handler(), slog.LevelWarn),
		}),
		callTime: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "rpc_duration_seconds", Help: "Time taken to answer an RPC call.",
			Buckets: []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 20},
		}, []string{"method"}),
		callErrors: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "rpc_errors_total", Help: "RPC calls that were answered with an error.",
		}, []string{"method"}),
	}
	prometheus.WrapRegistererWithPrefix(prefix, registry).MustRegister(
		m.callTime, m.callErrors, reader(n.readNode), reader(n.readShards), reader(n.readNetwork),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return m
}

// ObserveCall records a finished RPC call. The method must be one of a fixed set.
func (m *Metrics) ObserveCall(method string, took time.Duration, failed bool) {
	m.callTime.WithLabelValues(method).Observe(took.Seconds())
	// The counter exists from the first call on, or rate() would miss the first error.
	if errors := m.callErrors.WithLabelValues(method); failed {
		errors.Inc()
	}
}

func (n Node) readNode(s scrape) {
	s.with("version", n.Version).with("role", n.Role).with("chain_id", n.Chain.ID).
		gauge("node_info", "Always 1; the labels describe the node.", 1)
	readMailbox(s.with("shard", "").with("actor", "mainthread"), n.Main.Ref())
}
