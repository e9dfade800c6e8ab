package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"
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
		func() error { return t.awaitTransfers(ctx, 200) },
		func() error { return killNodes(c.nodes) },
		func() error {
			return each(forgetful, func(n *node) error {
				return errors.Join(os.RemoveAll(n.Home.DataDir()), os.Rename(backup(n), n.Home.DataDir()))
			})
		},
		func() error { return docker("start", forgetful...) },
		// The senders are now ahead of their accounts' nonces, so only empty blocks follow.
		func() error { return await(ctx, patience, t.votes.expectConflict) },
		func() error { stop(); _, err := c.awaitCommits(ctx, time.Now()); return err },
	} {
		if err := step(); err != nil {
			return err
		}
	}

	r := newRecord(t.load, t.votes)
	heights, err := r.readLedger(ctx, c, c.nodes[fullNode])
	if err != nil {
		return err
	}
	// The header node still has the first history, and is heard alone: its peers would show it the fork.
	witness := c.nodes[headerNode]
	if err := r.readNodes(ctx, forgetful, heights); err != nil {
		return err
	}
	if err := errors.Join(killNodes(forgetful), docker("start", witness)); err != nil {
		return err
	}
	var chains [][]header
	if err := await(ctx, patience, func() (err error) {
		chains, err = witness.chains(ctx, heights)
		return err
	}); err != nil {
		return err
	}
	r.headers = append(r.headers, chains)

	found := r.audit()
	for _, want := range []error{errFork, errTransaction, errSignedTwice} {
		if !errors.Is(found, want) {
			return errors.Join(fmt.Errorf("the audit missed that %w", want), found)
		}
	}
	say("seed %d: the audit caught the sabotage:\n%v", t.seed, found)
	return nil
}

func (v *voteLog) expectConflict() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.conflicts) == 0 {
		return errors.New("the watch on the votes missed that the miners signed twice")
	}
	return nil
}
