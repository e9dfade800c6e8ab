package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"

	"github.com/shardmint/shardmint/internal/tools/audit"
)

// inject begins a fault, and returns whom it hit and how to end it.
func (c *cluster) inject(ctx context.Context, f fault, smallDisk *node) (hit []*node, end func() error, err error) {
	members, err := c.committee(ctx, f)
	if err != nil {
		return nil, nil, err
	}
	hit = slices.Clone(members[:f.victims])
	if bystander := c.nodes[f.bystander%len(c.nodes)]; !slices.Contains(hit, bystander) {
		hit = append(hit, bystander)
	}
	start := func() error { return docker("start", hit...) }
	switch f.kind {
	case killAll:
		hit = c.nodes
		return hit, start, killNodes(hit)
	case kill:
		return hit, start, killNodes(hit)
	case restart:
		return hit, start, each(hit, (*node).stop)
	case pause:
		return hit, func() error { return send(syscall.SIGCONT, hit) }, send(syscall.SIGSTOP, hit)
	case disconnect:
		return hit, func() error {
			return each(hit, func(n *node) error { return docker("network connect --alias "+n.name+" "+c.bridge, n) })
		}, docker("network disconnect "+c.bridge, hit...)
	case split:
		hit = slices.Clone(members[:len(members)/2])
		for _, n := range c.nodes {
			if f.scatter && n.index%2 == 0 && !slices.Contains(members, n) {
				hit = append(hit, n)
			}
		}
		end, err = c.partition(hit)
	case cutOff:
		hit = members
		end, err = c.partition(hit)
	case fillDisk:
		hit = []*node{smallDisk}
		end, err = smallDisk.fillDisk(ctx)
	}
	return hit, end, err
}

// committee returns the members of the fault's shard, in the fault's order.
func (c *cluster) committee(ctx context.Context, f fault) (members []*node, err error) {
	type validator struct{ Address cmtbytes.HexBytes }
	var seated []validator
	turn := f.bystander
	if err := audit.Await(ctx, audit.Patience, func() error {
		turn++
		result, err := audit.Get[struct{ Validators []validator }](ctx, c.nodes[turn%len(c.nodes)].rpc, fmt.Sprintf("/shard/%d/validators", f.shard))
		seated = result.Validators
		return err
	}); err != nil {
		return nil, err
	}
	// In the middle of a handover a miner can hold two seats, and the committee is then smaller.
	for _, seat := range f.seats {
		for _, n := range c.nodes {
			if seat < len(seated) && n.MinerKey != nil && n.MinerKey.PublicKey().Address() == [20]byte(seated[seat].Address) {
				members = append(members, n)
			}
		}
	}
	if len(members) < f.victims {
		return nil, fmt.Errorf("shard %d has only %d members", f.shard, len(members))
	}
	return members, nil
}

// killNodes freezes the nodes first, so that they die at one moment and not one after another.
func killNodes(nodes []*node) error {
	if err := send(syscall.SIGSTOP, nodes); err != nil {
		return err
	}
	return docker("kill", nodes...)
}

// send signals the nodes' processes at one moment. "docker pause" gives up on a busy machine.
func send(signal syscall.Signal, nodes []*node) error {
	pids := make(chan int, len(nodes))
	err := each(nodes, func(n *node) error {
		pid, _, err := n.process()
		if err == nil {
			pids <- pid
		}
		return err
	})
	close(pids)
	for pid := range pids {
		err = errors.Join(err, syscall.Kill(pid, signal))
	}
	return err
}

// stop ends the node as an operator would, and expects a clean exit.
func (n *node) stop() error {
	if err := docker("stop", n); err != nil {
		return err
	}
	code, err := n.inspect("{{.State.ExitCode}}")
	// A process that the signal meets before it has set its handler has nothing to close yet.
	if err == nil && code != "0" && code != strconv.Itoa(128+int(syscall.SIGTERM)) {
		return fmt.Errorf("it exited with %s on SIGTERM", code)
	}
	return err
}

// partition drops every packet between one side and the rest, in silence. The rules live in the
// containers' own network namespaces, and the runner can still reach both sides.
func (c *cluster) partition(side []*node) (heal func() error, err error) {
	pids, ips := make([]int, len(c.nodes)), make([]string, len(c.nodes))
	if err := each(c.nodes, func(n *node) (err error) {
		pids[n.index], ips[n.index], err = n.process()
		return err
	}); err != nil {
		return nil, err
	}
	rule := func(verb string) error {
		return each(c.nodes, func(n *node) error {
			var across []string
			for _, other := range c.nodes {
				if slices.Contains(side, other) != slices.Contains(side, n) {
					across = append(across, ips[other.index])
				}
			}
			_, err := run("", "nsenter", "--net", "--target", strconv.Itoa(pids[n.index]),
				"iptables", "--wait", verb, "INPUT", "--source", strings.Join(across, ","), "--jump", "DROP")
			return err
		})
	}
	return func() error { return rule("--delete") }, rule("--append")
}

// fillDisk takes the last byte of the node's tmpfs. The node must stop by itself and name the cause.
func (n *node) fillDisk(ctx context.Context) (free func() error, err error) {
	path := filepath.Join(n.Home.DataDir(), "filler")
	filler, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	for chunk := make([]byte, 1<<20); err == nil; {
		_, err = filler.Write(chunk)
	}
	if err := errors.Join(err, filler.Close()); !errors.Is(err, syscall.ENOSPC) {
		return nil, err
	}
	var state string
	if err := audit.Await(ctx, audit.Patience, func() (err error) {
		if state, err = n.inspect("{{.State.Status}} {{.State.ExitCode}}"); err == nil && !strings.HasPrefix(state, "exited") {
			return fmt.Errorf("%s runs on with a full disk", n.name)
		}
		return err
	}); err != nil {
		return nil, err
	}
	if state != "exited 1" {
		return nil, fmt.Errorf("with a full disk %s should exit with 1, and has %s", n.name, state)
	}
	log, err := n.log()
	if last := log[max(strings.LastIndex(log, "\nError: "), 0):]; err != nil || !namesFullDisk(last) {
		return nil, errors.Join(fmt.Errorf("%s stopped without naming its full disk: %.300s", n.name, last), err)
	}
	return func() error { return errors.Join(os.Remove(path), docker("start", n)) }, nil
}

func namesFullDisk(text string) bool {
	return strings.Contains(text, "disk is almost full") || strings.Contains(text, syscall.ENOSPC.Error())
}
