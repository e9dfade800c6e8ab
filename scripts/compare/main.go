// Command compare measures Shardmint and CometBFT in turn under the same load, and prints how they
// compare. scripts/compare.sh builds what it needs and runs it; docs/reference/performance.md has the method.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/shardmint/shardmint/internal/tools/bench"
)

const (
	validators = 4
	txBytes    = 250
	lightRate  = 50
	// The highest rate is found to within finestStep.
	firstStep, finestStep = 1.6, 1.13
)

type options struct {
	shardmint, cometbft, abciCLI string
	// app is noop, or kvstore for CometBFT's abci-cli over a socket.
	app        string
	runs, from int
	duration   time.Duration
	out, plot  string
}

// point is one measurement, on a network of its own.
type point struct {
	System string `json:"system"`
	Run    int    `json:"run"`
	*bench.Report
}

type comparison struct {
	options
	points []point
}

func main() {
	var o options
	flag.StringVar(&o.shardmint, "shardmint", "bin/shardmint", "Shardmint's binary")
	flag.StringVar(&o.cometbft, "cometbft", "bin/cometbft-v0.40.1", "CometBFT's binary")
	flag.StringVar(&o.abciCLI, "abci-cli", "bin/abci-cli-v0.40.1", "CometBFT's abci-cli")
	flag.StringVar(&o.app, "app", "noop", "noop, or kvstore for abci-cli's over a socket")
	flag.IntVar(&o.runs, "runs", 3, "how often each system's highest rate is searched for")
	flag.IntVar(&o.from, "from", 3000, "the rate at which the first search starts")
	flag.DurationVar(&o.duration, "duration", 15*time.Second, "how long each rate is measured")
	flag.StringVar(&o.out, "out", "", "a file for every measurement, as JSON")
	flag.StringVar(&o.plot, "plot", "", "a file for a plot of latency against load, as SVG")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := (&comparison{options: o}).run(ctx)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func (c *comparison) run(ctx context.Context) error {
	if c.app != "noop" && c.app != "kvstore" || c.runs < 1 || c.from <= lightRate {
		return fmt.Errorf("-app is noop or kvstore, -runs at least 1, and -from above %d", lightRate)
	}
	for run := 1; run <= c.runs; run++ {
		for _, system := range []string{cometGossip, cometQuiet, shardmint} {
			if _, err := c.measure(ctx, system, run, lightRate); err != nil {
				return err
			}
			if err := c.findHighest(ctx, system, run); err != nil {
				return err
			}
		}
		for _, rate := range []int{c.cometsBest(run).Rate, 2 * c.highest(shardmint, run).Rate} {
			if _, err := c.measure(ctx, shardmint, run, rate); err != nil {
				return err
			}
		}
	}
	c.summarize(os.Stdout)
	if c.plot == "" {
		return nil
	}
	return os.WriteFile(c.plot, c.draw(), 0o644)
}

// findHighest brackets the highest sustained rate, and then narrows the bracket. A later run
// starts from what the last one found.
func (c *comparison) findHighest(ctx context.Context, system string, run int) error {
	rate, step := float64(c.from), firstStep
	if run > 1 {
		rate, step = float64(c.highest(system, run-1).Rate), finestStep
	}
	var good, bad float64
	for good == 0 || bad == 0 || bad/good > finestStep+0.01 {
		if rate < lightRate {
			return fmt.Errorf("%s sustains no load on this machine", system)
		}
		report, err := c.measure(ctx, system, run, int(rate/10)*10)
		if err != nil {
			return err
		}
		if report.Sustained() {
			good = rate
		} else {
			bad = rate
		}
		switch {
		case bad == 0:
			rate *= step
		case good == 0:
			rate /= step
		default:
			rate = (good + bad) / 2
		}
	}
	return nil
}

func (c *comparison) measure(ctx context.Context, system string, run, rate int) (report *bench.Report, err error) {
	if known := c.at(system, run, rate); known != nil {
		return known, nil
	}
	workload, err := bench.KeyValues(txBytes)
	if err != nil {
		return nil, err
	}
	cluster, err := bench.NewCluster(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, cluster.Close()) }()
	if err := c.start(cluster, system); err != nil {
		return nil, err
	}
	report, err = cluster.Measure(bench.Config{
		Workload: workload, Rate: rate, Warmup: 4 * time.Second, Duration: c.duration, Drain: 3 * time.Second, Batch: 1000,
	})
	if err != nil {
		return nil, fmt.Errorf("%s at %d a second: %w", system, rate, err)
	}
	fmt.Fprintf(os.Stderr, "run %d  %-20s offered %6d  committed %6.0f  p50 %6.0f ms  p99 %6.0f ms  refused %7d  missing %7d\n",
		run, system, rate, report.CommittedPerSecond, report.P50, report.P99, report.Refused, report.Missing)
	c.points = append(c.points, point{system, run, report})
	if c.out == "" {
		return report, nil
	}
	text, err := json.MarshalIndent(c.points, "", " ")
	return report, errors.Join(err, os.WriteFile(c.out, text, 0o644))
}
