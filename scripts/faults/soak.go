package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/shardmint/shardmint/internal/tools/audit"
)

// The samples of a soak fall in thirds: the first warms up, and the last is held against the second.
const soakSamples = 60

// gauge is a quantity that must stay level.
type gauge struct {
	name string
	read func(context.Context, *node) (float64, error)
	// growth is how much higher the last third's median may be, as a share.
	growth float64
}

func gauges() []gauge {
	profile := func(route, pattern string, unit float64) func(context.Context, *node) (float64, error) {
		return func(ctx context.Context, n *node) (float64, error) {
			text, err := n.rpc.Fetch(ctx, "/debug/pprof/"+route, nil)
			if err != nil {
				return 0, err
			}
			value, err := numberIn(text, pattern)
			return value / unit, err
		}
	}
	return []gauge{
		{"goroutines", profile("goroutine?debug=1", `^goroutine profile: total (\d+)`, 1), 0.10},
		{"live heap in MiB", profile("heap?gc=1&debug=1", `# HeapAlloc = (\d+)`, 1<<20), 0.15},
		// Pages of mapped files are left out: the kernel takes them back when it needs them.
		{"anonymous memory in MiB", func(_ context.Context, n *node) (float64, error) { return n.memory("RssAnon") }, 0.15},
	}
}

// memory returns a line of the process's status, in MiB. It is for a node that is never restarted.
func (n *node) memory(field string) (float64, error) {
	if n.pid == 0 {
		var err error
		if n.pid, _, err = n.process(); err != nil {
			return 0, err
		}
	}
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.pid))
	if err != nil {
		return 0, err
	}
	kib, err := numberIn(status, field+`:\s*(\d+) kB`)
	return kib / 1024, err
}

func numberIn(text []byte, pattern string) (float64, error) {
	match := regexp.MustCompile(pattern).FindSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("nothing matches %s in %.100q", pattern, text)
	}
	return strconv.ParseFloat(string(match[1]), 64)
}

func soak(ctx context.Context, l *lab, length time.Duration) error {
	t := trial{load: audit.NewLoad(0, shards, 128), votes: audit.NewVotes()}
	return l.withCluster("soak", shape(t.load, 100), func(c *cluster) error {
		// At its default size this cache would still be filling at the end, and look like a leak.
		for _, n := range c.nodes {
			n.service.Environment["SHARDMINT_MEMPOOL_CACHE_SIZE"] = "2000"
		}
		if err := c.start(ctx); err != nil {
			return err
		}
		stop := t.load.Start(ctx, c.rpc())
		defer stop()
		series, err := c.sample(ctx, length)
		if err != nil {
			return err
		}
		stop()
		r := audit.NewRecord(t.load, t.votes)
		heights, err := r.ReadLedger(ctx, c.rpc(), c.nodes[fullNode].rpc)
		if err != nil {
			return err
		}
		if err := errors.Join(c.rpc().AwaitHeights(ctx, heights), c.readNodes(ctx, r, c.nodes, heights)); err != nil {
			return err
		}
		say("heights %v, %d transfers, %d handovers", heights, t.load.Count(), r.Handovers())
		errs := []error{r.Audit()}
		for i, g := range gauges() {
			// A miner's needs rise and fall with the shards that it holds, so the miners count as one.
			errs = append(errs, g.judge("a miner", mean(series[i][:miners])),
				g.judge("the full node", series[i][fullNode]), g.judge("the header node", series[i][headerNode]))
		}
		return errors.Join(errs...)
	})
}

// sample returns each gauge's readings of each node.
func (c *cluster) sample(ctx context.Context, length time.Duration) (series [][][]float64, err error) {
	for range gauges() {
		series = append(series, make([][]float64, len(c.nodes)))
	}
	start := time.Now()
	for sample := range soakSamples {
		if !audit.Sleep(ctx, time.Until(start.Add(length*time.Duration(sample+1)/soakSamples))) {
			return nil, ctx.Err()
		}
		line := "a miner has"
		for i, g := range gauges() {
			for _, n := range c.nodes {
				value, err := g.read(ctx, n)
				if err != nil {
					return nil, fmt.Errorf("%s of %s: %w", g.name, n.name, err)
				}
				series[i][n.index] = append(series[i][n.index], value)
			}
			line += fmt.Sprintf("  %s: %.0f", g.name, mean(series[i][:miners])[sample])
		}
		if sample%6 == 5 {
			say("%s", line)
		}
	}
	return series, nil
}

func (g gauge) judge(who string, series []float64) error {
	third := len(series) / 3
	before, after := median(series[third:2*third]), median(series[2*third:])
	say("%s of %s: %.1f, then %.1f (%+.1f%%)", g.name, who, before, after, 100*(after/before-1))
	if after > before*(1+g.growth) {
		return fmt.Errorf("%s of %s grew by over %.0f%%", g.name, who, 100*g.growth)
	}
	return nil
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// mean averages several series, sample by sample.
func mean(series [][]float64) []float64 {
	means := make([]float64, len(series[0]))
	for _, values := range series {
		for i, value := range values {
			means[i] += value / float64(len(series))
		}
	}
	return means
}
