package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/internal/tools/audit"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// node is one container, and the client of its RPC.
type node struct {
	testnet.Node
	rpc     *audit.Client
	index   int
	name    string
	service service
	// pid is set by the first reading of its memory.
	pid int
}

func newNode(index int, home testnet.Node) *node {
	name, client := home.Settings.Moniker, &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}, Timeout: 30 * time.Second}
	return &node{Node: home, index: index, name: name, rpc: &audit.Client{Name: name, URL: home.URL(), HTTP: client}}
}

// cluster is one network in Docker: the Compose file that users get, and an override beside it.
type cluster struct {
	*testnet.Network
	lab   *lab
	dir   string
	nodes []*node
	// bridge is the name of the containers' network.
	bridge string
	mounts []string
}

// service is what the override changes in a node's container.
type service struct {
	Name        string            `json:"container_name"`
	Environment map[string]string `json:"environment"`
	Volumes     []string          `json:"volumes"`
	MemoryLimit int64             `json:"mem_limit,omitempty"`
	SwapLimit   int64             `json:"memswap_limit,omitempty"`
	// The runner watches the nodes itself, and the health checks would take a share of the CPU.
	Health struct {
		Interval string `json:"interval"`
	} `json:"healthcheck"`
}

// withCluster writes a network's files and runs a trial, which starts it. Nothing of it stays in
// Docker. If the trial fails, the homes and logs stay on disk.
func (l *lab) withCluster(name string, o testnet.Options, trial func(*cluster) error) (err error) {
	c := &cluster{lab: l, dir: filepath.Join(l.dir, name)}
	o.Dir, o.BasePort = c.dir, l.basePort
	if c.Network, err = testnet.Generate(o); err != nil {
		return err
	}
	for i, home := range c.Nodes {
		n := newNode(i, home)
		n.service = service{Name: c.Genesis.ChainID + "-" + n.name, Environment: map[string]string{"SHARDMINT_LOG_FORMAT": "json"}}
		// Some storage drivers read the image's binary anew for every start, which takes seconds.
		n.service.Volumes = []string{filepath.Join(l.imageDir(), "root", "shardmint") + ":/shardmint:ro"}
		n.service.Health.Interval = "24h"
		c.nodes = append(c.nodes, n)
	}
	if err := errors.Join(c.WriteCompose(c.dir, l.image), os.Symlink(l.imageDir(), filepath.Join(c.dir, testnet.ImageDir))); err != nil {
		return err
	}
	if err = trial(c); err != nil {
		l.keep = true
		c.saveState()
		return errors.Join(fmt.Errorf("%w\nthe homes and logs are in %s", err, c.dir), c.remove())
	}
	return errors.Join(c.remove(), os.RemoveAll(c.dir))
}

// among returns some of the nodes as the audit sees them, and rpc all of them.
func (c *cluster) among(nodes []*node) audit.Network {
	network := audit.Network{Genesis: c.Genesis}
	for _, n := range nodes {
		network.Clients = append(network.Clients, n.rpc)
	}
	return network
}

func (c *cluster) rpc() audit.Network { return c.among(c.nodes) }

// readNodes adds the nodes' headers and logs to a record.
func (c *cluster) readNodes(ctx context.Context, r *audit.Record, nodes []*node, heights []int64) error {
	return errors.Join(r.ReadHeaders(ctx, c.among(nodes), heights), readLogs(r, nodes))
}

func readLogs(r *audit.Record, nodes []*node) error {
	r.Logs = make([]string, len(nodes))
	return each(nodes, func(n *node) (err error) {
		r.Logs[n.index], err = n.log()
		return err
	})
}

func (c *cluster) compose(args ...string) error {
	_, err := run(c.dir, slices.Concat(c.lab.compose, args)...)
	return err
}

// create makes the containers, or remakes those whose service has changed.
func (c *cluster) create() error {
	services := map[string]service{}
	for _, n := range c.nodes {
		services[n.name] = n.service
	}
	override, err := json.MarshalIndent(map[string]map[string]service{"services": services}, "", "  ") // JSON is YAML.
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(c.dir, "docker-compose.override.yml"), override, 0o644); err != nil {
		return err
	}
	if err := c.compose("up", "--no-start", "--no-build"); err != nil {
		return err
	}
	c.bridge, err = c.nodes[0].inspect("{{.HostConfig.NetworkMode}}")
	return err
}

// start returns when every node has a block of every shard.
func (c *cluster) start(ctx context.Context) error {
	if err := c.create(); err != nil {
		return err
	}
	if err := docker("start", c.nodes...); err != nil {
		return err
	}
	return c.rpc().AwaitHeights(ctx, slices.Repeat([]int64{c.Genesis.InitialHeight}, int(c.Genesis.Shards)))
}

func (c *cluster) remove() error {
	for _, n := range c.nodes {
		n.rpc.HTTP.CloseIdleConnections()
	}
	err := c.compose("down", "--volumes", "--timeout", "0")
	for _, mount := range c.mounts {
		_, failure := run("", "umount", mount)
		err = errors.Join(err, failure)
	}
	return err
}

// saveState keeps what it can of a network that has failed, in which any node may be down.
func (c *cluster) saveState() {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	_ = each(c.nodes, func(n *node) error {
		log, _ := n.log()
		var state []byte
		routes := []string{"/shards", "/net_info", "/debug/pprof/goroutine?debug=1"}
		for shard := range c.Genesis.Shards {
			routes = append(routes, fmt.Sprintf("/shard/%d/consensus_state", shard))
		}
		for _, route := range routes {
			body, _ := n.rpc.Fetch(ctx, route, nil)
			state = fmt.Appendf(state, "%s\n%s\n", route, body)
		}
		path := filepath.Join(c.dir, n.name)
		return errors.Join(os.WriteFile(path+".log", []byte(log), 0o644), os.WriteFile(path+".state", state, 0o644))
	})
}

// mountSmallDisk puts a node's data on a tmpfs. The host mounts it, so that it outlives a restart.
func (c *cluster) mountSmallDisk(n *node) error {
	dir := n.Home.DataDir()
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if _, err := run("", "mount", "-t", "tmpfs", "-o", "size=320m,mode=1777", "tmpfs", dir); err != nil {
		return err
	}
	c.mounts = append(c.mounts, dir)
	return nil
}

// each runs do for all the nodes at once.
func each(nodes []*node, do func(*node) error) error {
	var group errgroup.Group
	for _, n := range nodes {
		group.Go(func() error {
			if err := do(n); err != nil {
				return fmt.Errorf("%s: %w", n.name, err)
			}
			return nil
		})
	}
	return group.Wait()
}

// docker applies a verb, which may have arguments, to all the containers at once.
func docker(verb string, nodes ...*node) error {
	return each(nodes, func(n *node) error {
		_, err := run("", slices.Concat([]string{"docker"}, strings.Fields(verb), []string{n.service.Name})...)
		return err
	})
}

func (n *node) inspect(format string) (string, error) {
	return run("", "docker", "inspect", "--format", format, n.service.Name)
}

// process returns the host's ID of the node's process, and the container's IP address.
func (n *node) process() (pid int, ip string, err error) {
	text, err := n.inspect("{{.State.Pid}} {{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}")
	if err != nil {
		return 0, "", err
	}
	number, ip, _ := strings.Cut(text, " ")
	if pid, err = strconv.Atoi(number); err != nil || pid == 0 || ip == "" {
		return 0, "", errors.New("its container is not running")
	}
	return pid, ip, nil
}

func (n *node) log() (string, error) {
	log, err := exec.Command("docker", "logs", n.service.Name).CombinedOutput()
	return string(log), err
}

func names(nodes []*node) string {
	var list []string
	for _, n := range nodes {
		list = append(list, n.name)
	}
	return strings.Join(list, ",")
}
