package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/internal/tools/audit"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

const (
	memoryCap = 1 << 30
	// quick bounds the median time of a refusal, and longestPause the time between two blocks.
	quick        = time.Second
	longestPause = 5 * time.Second
)

// abuse is one kind of input past a limit. It goes on until ctx ends, and counts what it meets.
type abuse struct {
	name string
	run  func(ctx context.Context, t *tally) error
}

// tally is what became of an abuse.
type tally struct {
	length time.Duration

	mu       sync.Mutex
	sent     int
	refusals []time.Duration
	// optional is set for input that the node may take, or drops without an answer.
	optional bool
}

// timed returns a context that ends after the abuse's length. It has no deadline, which the calls
// under it would meet a moment before it ends.
func (t *tally) timed(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancel(ctx)
	timer := time.AfterFunc(t.length, cancel)
	return ctx, func() { timer.Stop(); cancel() }
}

// repeat has several workers make attempts until ctx ends, or one fails.
func (t *tally) repeat(ctx context.Context, workers int, attempt func(context.Context) (refused bool, err error)) error {
	errs := make([]error, workers)
	var group sync.WaitGroup
	for i := range workers {
		group.Go(func() {
			for errs[i] == nil {
				start := time.Now()
				refused, err := attempt(ctx)
				if ctx.Err() != nil {
					return
				}
				errs[i] = err
				t.add(refused, time.Since(start))
			}
		})
	}
	group.Wait()
	if at := slices.IndexFunc(errs, func(err error) bool { return err != nil }); at >= 0 {
		return errs[at]
	}
	return nil
}

func (t *tally) add(refused bool, took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.sent++; refused {
		t.refusals = append(t.refusals, took)
	}
}

// testLimits uses a committee of three, in which no block is decided without the abused miner.
func testLimits(ctx context.Context, l *lab, length time.Duration) error {
	options := testnet.Options{Shards: 1, Miners: 3, App: "noop", ChainID: testnet.ChainID("limits")}
	return l.withCluster("limits", options, func(c *cluster) error {
		for _, n := range c.nodes {
			n.service.MemoryLimit, n.service.SwapLimit = memoryCap, memoryCap
		}
		if err := c.start(ctx); err != nil {
			return err
		}
		target := c.nodes[0]
		if limit, err := target.inspect("{{.HostConfig.Memory}}"); err != nil || limit != fmt.Sprint(memoryCap) {
			return errors.Join(errors.New("this Docker engine sets no memory cap"), err)
		}
		var errs []error
		for _, a := range slices.Concat(clientAbuses(target), peerAbuses(c, target)) {
			if err := c.endure(ctx, a, length); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", a.name, err))
			}
		}
		var r audit.Record
		errs = append(errs, readLogs(&r, c.nodes))
		return errors.Join(append(errs, r.CheckLogs(), ctx.Err())...)
	})
}

func (c *cluster) endure(ctx context.Context, a abuse, length time.Duration) error {
	target, witness := c.nodes[0], c.nodes[1]
	t := tally{length: length}
	start := time.Now()
	abusing, stop := t.timed(ctx)
	defer stop()
	if err := a.run(abusing, &t); err != nil {
		return err
	}
	end := time.Now()
	if _, err := c.rpc().AwaitCommits(ctx, end); err != nil {
		return err
	}
	tip := []int64{c.rpc().Tips(ctx)[0].Height}
	if err := c.rpc().AwaitHeights(ctx, tip); err != nil {
		return err
	}
	chains, err := witness.rpc.Chains(ctx, tip)
	if err != nil {
		return err
	}
	peak, err := target.peakMemory()
	if err != nil {
		return err
	}
	pause := longestGap(chains[0], start)
	outcome := "none refused"
	var typical time.Duration
	if len(t.refusals) > 0 {
		typical = slices.Sorted(slices.Values(t.refusals))[len(t.refusals)/2]
		outcome = fmt.Sprintf("%d refused in a median of %v", len(t.refusals), typical.Round(100*time.Microsecond))
	}
	say("%s: %d sent, %s; blocks at most %v apart; peak memory so far %.0f MiB", a.name, t.sent, outcome, pause.Round(time.Millisecond), peak)
	switch {
	case t.sent == 0 || len(t.refusals) == 0 && !t.optional:
		return errors.New("nothing was refused")
	case typical > quick:
		return fmt.Errorf("a refusal takes over %v", quick)
	case pause > longestPause:
		return fmt.Errorf("no block came for over %v", longestPause)
	}
	return nil
}

// peakMemory counts mapped files too. It fails if the cap has killed the node.
func (n *node) peakMemory() (float64, error) { return n.memory("VmHWM") }

// longestGap returns the longest time before a block that is dated after since.
func longestGap(chain []audit.Header, since time.Time) (longest time.Duration) {
	for i := 1; i < len(chain); i++ {
		if at := chain[i].Header.Time; at.After(since) {
			longest = max(longest, at.Sub(chain[i-1].Header.Time))
		}
	}
	return longest
}
