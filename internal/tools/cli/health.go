package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/tools/cli/client"
)

func healthCommand() *cobra.Command {
	var maxAge time.Duration
	var live, ready bool
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Fail unless a node has a recent block of every shard",
		Long: `Exit with 0 if the node answers and has a recent block of every shard. Otherwise say
which shards lack one, and why. It is the health check of a node's container.

With --live, fail only if the node had better be restarted. With --ready, fail unless it
can serve the clients of every shard.`,
		Example: `  shardmint health --home ./node0
  shardmint health --node http://127.0.0.1:26667 --max-age 1m
  shardmint health --ready`,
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
				var verdict string
				switch {
				case live:
					verdict, err = "The node is live.", node.Live(ctx)
				case ready:
					verdict, err = "The node is ready for the clients of every shard.", node.Ready(ctx)
				default:
					verdict, err = "Every shard is committing.", checkCommitting(ctx, node, shards, maxAge)
				}
				if err != nil {
					return err
				}
				return report(cmd, rpcresult.Shards{Shards: shards}, func(p *page) { p.line("%s", verdict) })
			})
		},
	}
	addTargetFlags(cmd)
	cmd.Flag("home").Usage = "the node's `folder` (default: $" + homeVariable + ", a running devnet's, or ~/.shardmint)"
	cmd.Flags().DurationVar(&maxAge, "max-age", 30*time.Second, "how old a shard's latest block may be")
	cmd.Flags().BoolVar(&live, "live", false, "fail only if the node had better be restarted")
	cmd.Flags().BoolVar(&ready, "ready", false, "fail unless the node can serve the clients of every shard")
	cmd.MarkFlagsMutuallyExclusive("live", "ready", "max-age")
	return cmd
}

// checkCommitting also waits for the next block of each shard whose clock is ahead, since the date
// of its latest says nothing of its age.
func checkCommitting(ctx context.Context, node *client.Client, shards []rpcresult.Shard, maxAge time.Duration) error {
	now := time.Now()
	if err := checkHealth(shards, now, maxAge); err != nil {
		return err
	}
	err := checkMoved(shards, shards, now)
	if err == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, maxAge)
	defer cancel()
	client.Poll(ctx, func() bool {
		if later, unanswered := node.Shards(ctx); unanswered == nil {
			err = checkMoved(shards, later, now)
		}
		return err == nil
	})
	return err
}

// checkMoved names the shards that were ahead of the clock at the first look, and have no block since.
func checkMoved(first, later []rpcresult.Shard, now time.Time) error {
	var errs []error
	for i, s := range first {
		if isAhead(s, now) && (i >= len(later) || later[i].Height <= s.Height) {
			errs = append(errs, fmt.Errorf("shard %d stays at height %d, which is %s (this node %s); look at the node's log", s.Shard, s.Height, ageOf(s, now), partIn(s)))
		}
	}
	return errors.Join(errs...)
}

// checkHealth goes by the blocks alone: a miner that is joining a shard reports that as a problem,
// and is healthy for as long as it keeps up.
func checkHealth(shards []rpcresult.Shard, now time.Time, maxAge time.Duration) error {
	var errs []error
	for _, s := range shards {
		switch age := now.Sub(s.Time); {
		case s.WaitingFor != "":
			errs = append(errs, fmt.Errorf("shard %d has no block yet: it waits for %s", s.Shard, s.WaitingFor))
		case len(s.Hash) == 0:
			errs = append(errs, fmt.Errorf("shard %d has no block yet (this node %s); see that its miners run", s.Shard, partIn(s)))
		case age > maxAge:
			errs = append(errs, fmt.Errorf("shard %d has had no block for %v (this node %s); look at the node's log", s.Shard, age.Round(time.Second), partIn(s)))
		}
	}
	return errors.Join(errs...)
}
