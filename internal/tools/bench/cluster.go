package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/shardmint/shardmint/internal/tools/testnet"
)

const (
	startPatience = 5 * time.Minute
	stopPatience  = 10 * time.Second
)

// Cluster is processes that run for one measurement, with their data in a folder of their own.
type Cluster struct {
	Dir string
	// URLs are the nodes' RPC addresses.
	URLs []string

	ctx     context.Context
	cancel  context.CancelCauseFunc
	running sync.WaitGroup
}

// NewCluster makes the folder. Close removes it.
func NewCluster(ctx context.Context) (*Cluster, error) {
	dir, err := os.MkdirTemp("", "shardmint-bench-")
	if err != nil {
		return nil, err
	}
	c := &Cluster{Dir: dir}
	c.ctx, c.cancel = context.WithCancelCause(ctx)
	return c, nil
}

// Spawn starts a process, whose output goes to a file of that name.
func (c *Cluster) Spawn(name, program string, args ...string) error {
	path := filepath.Join(c.Dir, name+".log")
	log, err := os.Create(path)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.CommandContext(c.ctx, program, args...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = log, log, stopPatience
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	if err := cmd.Start(); err != nil {
		return err
	}
	c.running.Go(func() {
		_ = cmd.Wait() // Any end before Close is a failure, and none after it is.
		output, _ := os.ReadFile(path)
		c.cancel(fmt.Errorf("%s has stopped (%s): %s", name, cmd.ProcessState, strings.TrimSpace(string(output[max(0, len(output)-600):]))))
	})
	return nil
}

// StartShardmint writes a network and runs each node as a process of program. Dir and Ports are filled in.
func (c *Cluster) StartShardmint(program string, o testnet.Options) (err error) {
	if o.Ports, err = testnet.FreePorts(o.Miners + o.HeaderNodes); err != nil {
		return err
	}
	o.Dir = c.Dir
	network, err := testnet.Generate(o)
	if err != nil {
		return err
	}
	for _, node := range network.Nodes {
		if err := c.Spawn(filepath.Base(string(node.Home)), program, "start", "--home", string(node.Home)); err != nil {
			return err
		}
		c.URLs = append(c.URLs, node.URL())
	}
	return nil
}

// Measure waits until every node has blocks and all its peers, and then runs.
func (c *Cluster) Measure(config Config) (report *Report, err error) {
	starting, cancel := context.WithTimeout(c.ctx, startPatience)
	defer cancel()
	for config.Network, err = c.ready(starting); err != nil; config.Network, err = c.ready(starting) {
		if !sleepUntil(starting, time.Now().Add(100*time.Millisecond)) {
			return nil, errors.Join(context.Cause(c.ctx), fmt.Errorf("the network did not start: %w", err))
		}
	}
	if report, err = Run(c.ctx, config); c.ctx.Err() != nil {
		return nil, context.Cause(c.ctx)
	}
	return report, err
}

func (c *Cluster) ready(ctx context.Context) (*Network, error) {
	network, err := Discover(ctx, c.URLs)
	if err != nil {
		return nil, err
	}
	client := newClient()
	defer client.CloseIdleConnections()
	for _, endpoints := range network.Shards {
		for _, url := range endpoints {
			status, err := get[struct {
				SyncInfo struct {
					Height int64 `json:"latest_block_height,string"`
				} `json:"sync_info"`
			}](ctx, client, url+"/status")
			if err != nil {
				return nil, err
			}
			peers, err := get[struct {
				Count int `json:"n_peers,string"`
			}](ctx, client, url+"/net_info")
			if err != nil {
				return nil, err
			}
			if status.SyncInfo.Height < 3 || peers.Count < len(c.URLs)-1 {
				return nil, fmt.Errorf("%s is at height %d with %d peers", url, status.SyncInfo.Height, peers.Count)
			}
		}
	}
	return network, nil
}

// Close stops the processes and removes their data.
func (c *Cluster) Close() error {
	c.cancel(nil)
	c.running.Wait()
	return os.RemoveAll(c.Dir)
}
