package main

import (
	"fmt"
	"io"
	"slices"
	"text/tabwriter"

	"github.com/shardmint/shardmint/internal/tools/bench"
)

func (c *comparison) at(system string, run, rate int) *bench.Report {
	for _, p := range c.points {
		if p.System == system && p.Run == run && p.Rate == rate {
			return p.Report
		}
	}
	return nil
}

// highest returns the highest rate that a system sustained in a run, below any that it did not.
func (c *comparison) highest(system string, run int) *bench.Report {
	var reports []*bench.Report
	for _, p := range c.points {
		if p.System == system && p.Run == run {
			reports = append(reports, p.Report)
		}
	}
	slices.SortFunc(reports, func(a, b *bench.Report) int { return a.Rate - b.Rate })
	best := reports[0]
	for _, r := range reports[1:] {
		if !r.Sustained() {
			break
		}
		best = r
	}
	return best
}

func (c *comparison) cometsBest(run int) *bench.Report {
	with, without := c.highest(cometGossip, run), c.highest(cometQuiet, run)
	if with.Rate >= without.Rate {
		return with
	}
	return without
}

// spread is a figure from each run, in order of size.
type spread []float64

func (c *comparison) each(figure func(run int) float64) (s spread) {
	for run := 1; run <= c.runs; run++ {
		s = append(s, figure(run))
	}
	slices.Sort(s)
	return s
}

func (s spread) median() float64 { return (s[len(s)/2] + s[(len(s)-1)/2]) / 2 }

func (s spread) String() string {
	return fmt.Sprintf("%.0f (%.0f to %.0f)", s.median(), s[0], s[len(s)-1])
}

func (c *comparison) summarize(out io.Writer) {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	defer w.Flush()
	fmt.Fprintf(w, "%s, median of %d runs\tShardmint\tCometBFT at its best\tratio\n", c.app, c.runs)
	row := func(name string, ours, theirs func(run int) float64) {
		a, b := c.each(ours), c.each(theirs)
		fmt.Fprintf(w, "%s\t%v\t%v\t%.2f\n", name, a, b, a.median()/b.median())
	}
	row("highest sustained rate, a second",
		func(run int) float64 { return float64(c.highest(shardmint, run).Rate) },
		func(run int) float64 { return float64(c.cometsBest(run).Rate) })
	row("median latency at light load, ms",
		func(run int) float64 { return c.at(shardmint, run, lightRate).P50 },
		func(run int) float64 {
			return min(c.at(cometGossip, run, lightRate).P50, c.at(cometQuiet, run, lightRate).P50)
		})
	row("median latency at CometBFT's highest rate, ms",
		func(run int) float64 { return c.at(shardmint, run, c.cometsBest(run).Rate).P50 },
		func(run int) float64 { return c.cometsBest(run).P50 })

	overloaded := func(run int) *bench.Report { return c.at(shardmint, run, 2*c.highest(shardmint, run).Rate) }
	fmt.Fprintf(w, "offered twice its highest rate: %% of that rate committed\t%v\n",
		c.each(func(run int) float64 { return 200 * overloaded(run).CommittedPerSecond / float64(overloaded(run).Rate) }))
	fmt.Fprintf(w, "offered twice its highest rate: MB a node\t%v\n", c.each(func(run int) float64 {
		if usage := overloaded(run).Usage; usage != nil {
			return usage.Memory / 1e6
		}
		return 0
	}))
}
