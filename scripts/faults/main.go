// Faults runs Shardmint in Docker under faults, delay, long load and hostile input, and fails if
// the network does not hold up. docs/spec/testing.md describes the method.
//
//	scripts/build-static.sh bin/shardmint
//	go run ./scripts/faults suite --binary bin/shardmint --seeds 20
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := rootCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	var l lab
	root := &cobra.Command{Use: "faults", Short: "Put a Shardmint network in Docker through its trials", SilenceUsage: true}
	root.PersistentFlags().StringVar(&l.binary, "binary", "bin/shardmint", "the `file` that scripts/build-static.sh made")
	root.PersistentFlags().IntVar(&l.basePort, "base-port", 28656, "node i's RPC is published on 127.0.0.1, at this `port` + 10i + 1")
	add := func(name, short string, trial func(context.Context) error) *cobra.Command {
		cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := l.open(); err != nil {
				return err
			}
			defer func() { err = errors.Join(err, l.close()) }()
			return trial(cmd.Context())
		}}
		root.AddCommand(cmd)
		return cmd
	}

	var s suite
	flags := add("suite", "Inject seeded faults under load, then audit the network", func(ctx context.Context) error { return s.run(ctx, &l) }).Flags()
	flags.Uint64Var(&s.first, "seed", 1, "the first seed")
	flags.Uint64Var(&s.seeds, "seeds", 1, "how many seeds to run")
	flags.BoolVar(&s.sabotage, "sabotage", false, "make the miners forget what they signed, and pass only if the audit notices")

	var delay, delayLength time.Duration
	flags = add("delay", "Count the heights that decide in round 0 over slow links", func(ctx context.Context) error {
		return measureDelay(ctx, &l, delay, delayLength)
	}).Flags()
	flags.DurationVar(&delay, "delay", 100*time.Millisecond, "the delay of every link, each way")
	flags.DurationVar(&delayLength, "for", 2*time.Minute, "how long to measure")

	var soakLength time.Duration
	flags = add("soak", "Check that memory and goroutines stay level under load", func(ctx context.Context) error { return soak(ctx, &l, soakLength) }).Flags()
	flags.DurationVar(&soakLength, "for", 10*time.Minute, "how long to run")

	var abuseLength time.Duration
	flags = add("limits", "Send a miner input past its limits, under a memory cap", func(ctx context.Context) error { return testLimits(ctx, &l, abuseLength) }).Flags()
	flags.DurationVar(&abuseLength, "each", 5*time.Second, "how long each kind of input goes on")
	return root
}

func say(format string, args ...any) {
	fmt.Println(time.Now().Format(time.TimeOnly), fmt.Sprintf(format, args...))
}
