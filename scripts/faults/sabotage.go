package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/shardmint/shardmint/internal/tools/audit"
)

// sabotage shows that the audit can fail. It does what no operator may: it puts every node but the
// header node back to an earlier copy of its data, with the signer's record. The miners then sign
// other blocks for heights that they have decided, and acknowledged transfers are gone.
func (t trial) sabotage(ctx context.Context, c *cluster) error {
	stop, err := t.begin(ctx, c)
	if err != nil {
		return err
	}
	defer stop()
	forgetful := c.nodes[:headerNode]
	backup := func(n *node) string { return n.Home.DataDir() + ".backup" }
	for _, step := range []func() error{
		func() error { return killNodes(c.nodes) },
		func() error {
			return each(forgetful, func(n *node) error {
				_, err := run("", "cp", "--archive", "--sparse=always", n.Home.DataDir(), backup(n))
				return err
			})
		},
		func() error { return docker("start", c.nodes...) },
		func() error { return t.load.AwaitMore(ctx, 200) },
		func() error { return killNodes(c.nodes) },
		func() error {
			return each(forgetful, func(n *node) error {
				return errors.Join(os.RemoveAll(n.Home.DataDir()), os.Rename(backup(n), n.Home.DataDir()))
			})
		},
		func() error { return docker("start", forgetful...) },
		// The senders are now ahead of their accounts' nonces, so only empty blocks follow.
		func() error { return audit.Await(ctx, audit.Patience, t.expectConflict) },
		func() error { stop(); _, err := c.rpc().AwaitCommits(ctx, time.Now()); return err },
	} {
		if err := step(); err != nil {
			return err
		}
	}

	r := audit.NewRecord(t.load, t.votes)
	heights, err := r.ReadLedger(ctx, c.rpc(), c.nodes[fullNode].rpc)
	if err != nil {
		return err
	}
	// The header node still has the first history, and is heard alone: its peers would show it the fork.
	witness := c.nodes[headerNode]
	if err := c.readNodes(ctx, r, forgetful, heights); err != nil {
		return err
	}
	if err := errors.Join(killNodes(forgetful), docker("start", witness)); err != nil {
		return err
	}
	var chains [][]audit.Header
	if err := audit.Await(ctx, audit.Patience, func() (err error) {
		chains, err = witness.rpc.Chains(ctx, heights)
		return err
	}); err != nil {
		return err
	}
	r.Headers = append(r.Headers, chains)

	found := r.Audit()
	for _, want := range []error{audit.ErrFork, audit.ErrTransaction, audit.ErrSignedTwice} {
		if !errors.Is(found, want) {
			return errors.Join(fmt.Errorf("the audit missed that %w", want), found)
		}
	}
	say("seed %d: the audit caught the sabotage:\n%v", t.seed, found)
	return nil
}

func (t trial) expectConflict() error {
	if t.votes.Conflict(nil) == nil {
		return errors.New("the watch on the votes missed that the miners signed twice")
	}
	return nil
}
