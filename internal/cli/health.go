package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/internal/cli/client"
	"github.com/shardmint/shardmint/internal/rpcresult"
)

func healthCommand() *cobra.Command {
	var maxAge time.Duration
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Fail unless a node has a recent block of every shard",
		Long: `Exit with 0 if the node answers and has a recent block of every shard. Otherwise say
which shards lack one, and why. It is the health check of a node's container.`,
		Example: `  shardmint health --home ./node0
  shardmint health --node http://127.0.0.1:26667 --max-age 1m`,
		Args: takes(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			t, err := targetOf(cmd)
			if err != nil {
				return err
			}
			return t.withNode(cmd, func(ctx context.Context, node *client.Client, _ client.Status) error {
				shards, err := node.Shards(ctx)
				if err != nil {
					return err
				}
				if err := checkHealth(shards, time.Now(), maxAge); err != nil {
					return err
				}
				return report(cmd, rpcresult.Shards{Shards: shards}, func(p *page) { p.line("Every shard is committing.") })
			})
		},
	}
	addTargetFlags(cmd)
	cmd.Flag("home").Usage = "the node's `folder` (default: $" + homeVariable + ", a running devnet's, or ~/.shardmint)"
	cmd.Flags().DurationVar(&maxAge, "max-age", 30*time.Second, "how old a shard's latest block may be")
	return cmd
}

// checkHealth goes by the blocks alone: a miner that is joining a shard reports that as a problem,
// and is healthy for as long as it keeps up.
func checkHealth(shards []rpcresult.Shard, now time.Time, maxAge time.Duration) error {
	var errs []error
	for _, s := range shards {
		if age := now.Sub(s.Time); len(s.Hash) == 0 {
			errs = append(errs, fmt.Errorf("shard %d has no block yet (this node %s); see that its miners run", s.Shard, partIn(s)))
		} else if age > maxAge {
			errs = append(errs, fmt.Errorf("shard %d has had no block for %v (this node %s); look at the node's log", s.Shard, age.Round(time.Second), partIn(s)))
		}
	}
	return errors.Join(errs...)
}
