package audit

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
)

// Patience bounds the waits that are no measurement, and is meant for a busy machine.
const Patience = 2 * time.Minute

// Network is the nodes of one chain, any of which may be down.
type Network struct {
	Genesis *config.Genesis
	Clients []*Client
}

// each runs do for all the nodes at once.
func (n Network) each(do func(int, *Client) error) error {
	var group errgroup.Group
	for i, c := range n.Clients {
		group.Go(func() error {
			if err := do(i, c); err != nil {
				return fmt.Errorf("%s: %w", c.Name, err)
			}
			return nil
		})
	}
	return group.Wait()
}

// Tips returns each shard's highest block on any node that answers promptly.
func (n Network) Tips(ctx context.Context) []rpcresult.Shard {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	views := make([][]rpcresult.Shard, len(n.Clients))
	_ = n.each(func(i int, c *Client) (err error) { // A node that is down has no say.
		views[i], err = c.Shards(ctx)
		return err
	})
	tips := make([]rpcresult.Shard, n.Genesis.Shards)
	for _, s := range slices.Concat(views...) {
		if s.Height > tips[s.Shard].Height {
			tips[s.Shard] = s
		}
	}
	return tips
}

// AwaitHeights waits until every node has reached a height in each shard, with no problem.
func (n Network) AwaitHeights(ctx context.Context, heights []int64) error {
	return n.each(func(_ int, c *Client) error {
		return Await(ctx, Patience, func() error {
			shards, err := c.Shards(ctx)
			for i, s := range shards {
				if s.Height < heights[i] || s.Problem != "" {
					return fmt.Errorf("%w: shard %d is at height %d, with %d awaited; its problem is %q", ErrBehind, i, s.Height, heights[i], s.Problem)
				}
			}
			return err
		})
	})
}

// AwaitCommits returns how long it took until every shard was seen to have decided a block that was
// proposed after since. The nodes' clocks must agree with the caller's.
func (n Network) AwaitCommits(ctx context.Context, since time.Time) (time.Duration, error) {
	committed := make([]bool, n.Genesis.Shards)
	err := Await(ctx, Patience, func() error {
		for shard, tip := range n.Tips(ctx) {
			committed[shard] = committed[shard] || tip.Time.After(since)
		}
		if shard := slices.Index(committed, false); shard >= 0 {
			return fmt.Errorf("shard %d has not committed for %v since the last fault", shard, time.Since(since).Round(time.Second))
		}
		return nil
	})
	return time.Since(since).Round(time.Millisecond), err
}

// Sleep reports whether the time passed before ctx ended.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// Await calls try until it succeeds, and returns its last error if patience runs out. The pauses
// grow with the wait.
func Await(ctx context.Context, patience time.Duration, try func() error) error {
	for began := time.Now(); ; {
		err := try()
		waited := time.Since(began)
		if err == nil || waited > patience || !Sleep(ctx, max(100*time.Millisecond, waited/20)) {
			return err
		}
	}
}
