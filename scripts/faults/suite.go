package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/testnet"
)

const (
	shards        = 2
	committeeSize = 4
	miners        = shards * committeeSize
	// After the miners come a full node, from which the blocks are read, and a header node.
	fullNode   = miners
	headerNode = miners + 1

	// recoveryLimit is how soon after the last fault every shard must commit.
	recoveryLimit = 10 * time.Second
)

// shape is the network of the suite, the soak and the delay. Consensus has its default settings.
func shape(l *load, epochLength int64) testnet.Options {
	return testnet.Options{
		Shards: shards, Miners: miners, HeaderNodes: 2, EpochLength: epochLength, ChainID: testnet.ChainID("faults"), Genesis: l.fund,
		Config: func(node int, settings *config.Config) {
			settings.RPC.Pprof = true
			if node == fullNode {
				settings.Role = config.RoleFull
			}
		},
	}
}

type suite struct {
	first, seeds uint64
	sabotage     bool
}

func (s suite) run(ctx context.Context, l *lab) error {
	if os.Geteuid() != 0 {
		return errors.New("the suite mounts a tmpfs and sets packet filters inside its containers; run it as root")
	}
	var failed []uint64
	for seed := s.first; seed < s.first+s.seeds && ctx.Err() == nil; seed++ {
		t := trial{seed: seed, load: newLoad(seed, shards, 16), votes: newVoteLog()}
		play := t.play
		if s.sabotage {
			play = t.sabotage
		}
		if err := l.withCluster(fmt.Sprint("seed", seed), shape(t.load, 25), func(c *cluster) error { return play(ctx, c) }); err != nil {
			say("seed %d FAILED: %v", seed, err)
			failed = append(failed, seed)
		}
	}
	if len(failed) > 0 {
		return fmt.Errorf("of %d seeds these failed: %v; repeat one's faults with --seed", s.seeds, failed)
	}
	return ctx.Err()
}

// trial is the run of one seed.
type trial struct {
	seed  uint64
	load  *load
	votes *voteLog
}

// begin starts the network, the watch on its votes, and the load.
func (t trial) begin(ctx context.Context, c *cluster) (stop func(), err error) {
	if err := c.start(ctx); err != nil {
		return nil, err
	}
	stopVotes, stopLoad := t.votes.start(ctx, c), t.load.start(ctx, c)
	stop = func() { stopLoad(); stopVotes() }
	if err := t.awaitTransfers(ctx, 50); err != nil {
		stop()
		return nil, err
	}
	return stop, nil
}

func (t trial) awaitTransfers(ctx context.Context, more int) error {
	want := t.load.count() + more
	return await(ctx, patience, func() error {
		if count := t.load.count(); count < want {
			return fmt.Errorf("%d transfers are acknowledged, with %d awaited", count, want)
		}
		return nil
	})
}

func (t trial) play(ctx context.Context, c *cluster) error {
	smallDisk := c.nodes[t.seed%miners]
	if err := c.mountSmallDisk(smallDisk); err != nil {
		return err
	}
	stop, err := t.begin(ctx, c)
	if err != nil {
		return err
	}
	defer stop()
	faults := schedule(t.seed, shards, committeeSize)
	for _, f := range faults {
		if err := t.suffer(ctx, c, f, smallDisk); err != nil {
			return fmt.Errorf("%s: %w", f.kind, err)
		}
	}
	recovery, err := c.awaitCommits(ctx, time.Now())
	if err != nil {
		return err
	}
	if err := t.awaitTransfers(ctx, 50); err != nil {
		return err
	}
	stop()

	r := newRecord(t.load, t.votes)
	r.smallDisk = smallDisk.index
	heights, err := r.readLedger(ctx, c, c.nodes[fullNode])
	if err != nil {
		return err
	}
	caughtUp := c.awaitHeights(ctx, heights)
	if err := r.readNodes(ctx, c.nodes, heights); err != nil {
		return errors.Join(caughtUp, err)
	}
	errs := []error{caughtUp, r.audit()}
	if recovery > recoveryLimit {
		errs = append(errs, fmt.Errorf("a shard took %v to commit after the last fault, and may take %v", recovery, recoveryLimit))
	}
	if r.handovers() == 0 || len(t.votes.signed) == 0 {
		errs = append(errs, fmt.Errorf("the run proves too little, with %d handovers and %d votes seen", r.handovers(), len(t.votes.signed)))
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	say("seed %d passed: heights %v, %d transfers, %d votes, %d handovers, committing %.1f s after %q",
		t.seed, heights, len(r.acked), len(t.votes.signed), r.handovers(), recovery.Seconds(), faults[len(faults)-1].kind)
	return nil
}

func (t trial) suffer(ctx context.Context, c *cluster, f fault, smallDisk *node) error {
	if !sleep(ctx, f.after) {
		return ctx.Err()
	}
	hit, end, err := c.inject(ctx, f, smallDisk)
	if err != nil {
		return err
	}
	say("seed %d: %s for %v: %s", t.seed, f.kind, f.length, names(hit))
	sleep(ctx, f.length)
	return end()
}

// awaitCommits returns how long it took until every shard was seen to have decided a block that was
// proposed after since. The containers share the runner's clock.
func (c *cluster) awaitCommits(ctx context.Context, since time.Time) (time.Duration, error) {
	committed := make([]bool, c.Genesis.Shards)
	err := await(ctx, patience, func() error {
		for shard, tip := range c.tips(ctx) {
			committed[shard] = committed[shard] || tip.Time.After(since)
		}
		if shard := slices.Index(committed, false); shard >= 0 {
			return fmt.Errorf("shard %d has not committed for %v since the last fault", shard, time.Since(since).Round(time.Second))
		}
		return nil
	})
	return time.Since(since).Round(time.Millisecond), err
}
