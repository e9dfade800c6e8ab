package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/tools/bench"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/node"
)

// benchFlags describe a run, and the network that is started for it unless nodes are named.
type benchFlags struct {
	cmd            *cobra.Command
	run            bench.Config
	nodes          []string
	shape          testnet.Options
	settings       func() ([]config.Override, error)
	size, accounts int
	cross          float64
}

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure what a network commits under a set load",
		Long: `Offer transactions at a set rate, whatever the replies do, and report how many reach
blocks and how long they take. With --node the load goes to a running network, Shardmint's or
CometBFT's; otherwise one is started, a process a node, and removed afterwards.

The application coin gets signed transfers: among made-up accounts on a network that is
started, and among the keys of --home on a running one. Any other gets key=value.`,
		Example: `  shardmint bench --rate 10000
  shardmint bench --app coin --shards 2 --rate 1000 --cross 0.1
  shardmint bench --node localhost:26657,localhost:26697 --rate 200 --json`,
		Args: takes(),
	}
	f := &benchFlags{cmd: cmd, settings: addSettingFlags(cmd, abciFlag)}
	flags := cmd.Flags()
	flags.IntVar(&f.run.Rate, "rate", 1000, "the `transactions` offered a second, over all shards")
	flags.DurationVar(&f.run.Duration, "duration", 10*time.Second, "how long to measure")
	flags.DurationVar(&f.run.Warmup, "warmup", 4*time.Second, "how long the load takes to rise to the rate, before that")
	flags.DurationVar(&f.run.Drain, "drain", 5*time.Second, "how long the last transactions get to commit")
	flags.IntVar(&f.run.Batch, "batch", 1000, "the most `calls` in one JSON-RPC batch; CometBFT allows 10 by default")
	flags.IntVar(&f.size, "size", 250, "the `bytes` of a transaction")
	flags.Float64Var(&f.cross, "cross", 0.1, "the `share` of coin transfers that go to another shard")
	flags.StringSliceVar(&f.nodes, "node", nil, "the `URLs` of a running network's nodes, separated by commas")
	flags.String("home", "", "with --node and coin, the `folder` with funded keys (default: a running devnet's)")
	flags.StringVar(&f.shape.App, "app", "noop", appFlag.usage)
	flags.IntVar(&f.shape.Shards, "shards", 1, "the `number` of shards")
	flags.IntVar(&f.shape.Miners, "miners", 0, fmt.Sprintf("the `number` of miners (default: %d a shard)", minersPerShard))
	flags.IntVar(&f.accounts, "accounts", 100_000, "the `number` of coin accounts")
	completeWith(cmd, "app", appFlag.choices...)
	for _, own := range []string{"app", "abci", "shards", "miners", "accounts", "set"} {
		cmd.MarkFlagsMutuallyExclusive("node", own)
	}
	addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := f.run.Validate(); err != nil {
			return err
		}
		ctx, stop := untilSignal(cmd)
		defer stop()
		f.run.Progress = func(text string) { note(cmd, "%s", text) }
		measure := f.measureOwn
		if len(f.nodes) > 0 {
			measure = f.measureRunning
		}
		result, err := measure(ctx)
		if err != nil {
			return err
		}
		return report(cmd, result, func(p *page) { describeRun(p, result) })
	}
	return cmd
}

func (f *benchFlags) measureRunning(ctx context.Context) (_ *bench.Report, err error) {
	if f.run.Network, err = bench.Discover(ctx, f.nodes); err != nil {
		return nil, err
	}
	if f.run.Network.App != "coin" {
		f.run.Workload, err = bench.KeyValues(f.size)
	} else if accounts, walletErr := f.wallet(); walletErr != nil {
		err = walletErr
	} else {
		f.run.Workload, err = bench.Transfers(accounts, f.size, f.cross)
	}
	if err != nil {
		return nil, err
	}
	return bench.Run(ctx, f.run)
}

func (f *benchFlags) wallet() (accounts bench.Accounts, err error) {
	t, err := targetAt(f.cmd, f.nodes[0])
	if err != nil {
		return accounts, err
	}
	names, err := t.home.Accounts()
	for _, name := range names {
		key, keyErr := t.home.AccountKey(name)
		if err = errors.Join(err, keyErr); keyErr == nil {
			accounts.Add(key)
		}
	}
	return accounts, err
}

func (f *benchFlags) measureOwn(ctx context.Context) (_ *bench.Report, err error) {
	o := f.shape
	if !f.cmd.Flag("miners").Changed {
		o.Miners = minersPerShard * o.Shards
	}
	if o.Overrides, err = f.settings(); err != nil {
		return nil, err
	}
	if err := node.CheckApp(testnet.AppOf(o.App, 0)); err != nil {
		return nil, fmt.Errorf("--app: %w", err)
	}
	if f.run.Workload, err = f.ownWorkload(&o); err != nil {
		return nil, err
	}
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cluster, err := bench.NewCluster(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, cluster.Close()) }()
	note(f.cmd, "starting %s on %s", count(o.Miners, "miner"), count(o.Shards, "shard"))
	if err := cluster.StartShardmint(program, o); err != nil {
		return nil, err
	}
	return cluster.Measure(f.run)
}

// ownWorkload also has the network's genesis fund its accounts.
func (f *benchFlags) ownWorkload(o *testnet.Options) (bench.Workload, error) {
	if o.App != "coin" {
		return bench.KeyValues(f.size)
	}
	const most = 10_000_000
	if o.Shards < 1 || f.accounts < o.Shards || f.accounts > most {
		return nil, fmt.Errorf("there must be a shard, an account for each, and at most %d accounts; change --shards or --accounts", most)
	}
	note(f.cmd, "making %s", count(f.accounts, "account"))
	accounts := bench.NewAccounts(f.accounts, f.run.Txs(), uint32(o.Shards))
	state, err := accounts.Genesis().AppState()
	if err != nil {
		return nil, err
	}
	o.Genesis = func(g *config.Genesis) { g.AppState = state }
	return bench.Transfers(accounts, f.size, f.cross)
}

func describeRun(p *page, r *bench.Report) {
	p.row("offered", fmt.Sprintf("%d a second for %g s", r.Rate, r.Seconds))
	p.row("committed", fmt.Sprintf("%.0f a second (%d of %d, in %s)", r.CommittedPerSecond, r.Committed, r.Offered, count(r.Blocks, "block")))
	if r.Committed > 0 {
		p.row("latency", fmt.Sprintf("p50 %.0f ms, p99 %.0f ms", r.P50, r.P99))
	}
	p.row("refused", r.Refused)
	for _, reason := range slices.Sorted(maps.Keys(r.Refusals)) {
		p.row("", fmt.Sprintf("%d: %s", r.Refusals[reason], reason))
	}
	if r.Missing > 0 {
		p.row("missing", fmt.Sprintf("%d: still pending, or turned down by CheckTx", r.Missing))
	}
	if u := r.Usage; u != nil {
		p.row("a node", fmt.Sprintf("%.1f µs of CPU and %.0f bytes with peers a transaction; at most %.0f MB", u.CPU, u.Bytes, u.Memory/1e6))
	}
}
