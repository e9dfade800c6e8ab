package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/tools/audit"
	"github.com/shardmint/shardmint/internal/tools/testnet"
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
func shape(l *audit.Load, epochLength int64) testnet.Options {
	return testnet.Options{
		Shards: shards, Miners: miners, HeaderNodes: 2, EpochLength: epochLength, ChainID: testnet.ChainID("faults"), Genesis: l.Fund,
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
		t := trial{seed: seed, load: audit.NewLoad(seed, shards, 16), votes: audit.NewVotes()}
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
	load  *audit.Load
	votes *audit.Votes
}

// begin starts the network, the watch on its votes, and the load.
func (t trial) begin(ctx context.Context, c *cluster) (stop func(), err error) {
	if err := c.start(ctx); err != nil {
		return nil, err
	}
	stopVotes, stopLoad := t.votes.Follow(ctx, c.among(c.nodes[:miners])), t.load.Start(ctx, c.rpc())
	stop = func() { stopLoad(); stopVotes() }
	if err := t.load.AwaitMore(ctx, 50); err != nil {
		stop()
		return nil, err
	}
	return stop, nil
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
	recovery, err := c.rpc().AwaitCommits(ctx, time.Now())
	if err != nil {
		return err
	}
	if err := t.load.AwaitMore(ctx, 50); err != nil {
		return err
	}
	stop()

	r := audit.NewRecord(t.load, t.votes)
	r.Excused = func(node int, line string) bool { return node == smallDisk.index && namesFullDisk(line) }
	heights, err := r.ReadLedger(ctx, c.rpc(), c.nodes[fullNode].rpc)
	if err != nil {
		return err
	}
	caughtUp := c.rpc().AwaitHeights(ctx, heights)
	if err := c.readNodes(ctx, r, c.nodes, heights); err != nil {
		return errors.Join(caughtUp, err)
	}
	errs := []error{caughtUp, r.Audit()}
	if recovery > recoveryLimit {
		errs = append(errs, fmt.Errorf("a shard took %v to commit after the last fault, and may take %v", recovery, recoveryLimit))
	}
	if r.Handovers() == 0 || t.votes.Count() == 0 {
		errs = append(errs, fmt.Errorf("the run proves too little, with %d handovers and %d votes seen", r.Handovers(), t.votes.Count()))
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	say("seed %d passed: heights %v, %d transfers, %d votes, %d handovers, committing %.1f s after %q",
		t.seed, heights, t.load.Count(), t.votes.Count(), r.Handovers(), recovery.Seconds(), faults[len(faults)-1].kind)
	return nil
}

func (t trial) suffer(ctx context.Context, c *cluster, f fault, smallDisk *node) error {
	if !audit.Sleep(ctx, f.after) {
		return ctx.Err()
	}
	hit, end, err := c.inject(ctx, f, smallDisk)
	if err != nil {
		return err
	}
	say("seed %d: %s for %v: %s", t.seed, f.kind, f.length, names(hit))
	audit.Sleep(ctx, f.length)
	return end()
}
