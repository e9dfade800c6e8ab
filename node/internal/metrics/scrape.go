package metrics

import (
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// reader is a collector that reads its values afresh for each scrape.
type reader func(scrape)

// Describe announces nothing, since which series exist depends on the shards that the node holds.
func (reader) Describe(chan<- *prometheus.Desc) {}

func (read reader) Collect(out chan<- prometheus.Metric) { read(scrape{out: out}) }

// scrape writes values under a set of labels.
type scrape struct {
	out            chan<- prometheus.Metric
	labels, values []string
}

func (s scrape) with(label, value string) scrape {
	return scrape{s.out, append(slices.Clip(s.labels), label), append(slices.Clip(s.values), value)}
}

func (s scrape) withShard(label string, shard uint32) scrape {
	return s.with(label, strconv.FormatUint(uint64(shard), 10))
}

func (s scrape) gauge(name, help string, value float64) {
	s.send(prometheus.NewConstMetric(s.describe(name, help), prometheus.GaugeValue, value, s.values...))
}

func (s scrape) flag(name, help string, set bool) {
	if set {
		s.gauge(name, help, 1)
	} else {
		s.gauge(name, help, 0)
	}
}

func (s scrape) counter(name, help string, value uint64) {
	s.send(prometheus.NewConstMetric(s.describe(name, help), prometheus.CounterValue, float64(value), s.values...))
}

func (s scrape) summary(name, help string, count uint64, total time.Duration) {
	s.send(prometheus.NewConstSummary(s.describe(name, help), count, total.Seconds(), nil, s.values...))
}

func (s scrape) describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, s.labels, nil)
}

// send leaves a bad value to the handler, which logs it and serves the rest.
func (s scrape) send(metric prometheus.Metric, err error) {
	if err != nil {
		metric = prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
	}
	s.out <- metric
}
