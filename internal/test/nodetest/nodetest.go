// Package nodetest runs whole networks inside a test: real nodes on free loopback ports, with their
// data in a temporary folder.
package nodetest

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/apps/builtin"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/test/abciorder"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/node"
)

// Patience is how long a test waits for a condition. It is long, for a loaded machine.
const Patience = 90 * time.Second

// Options describes a network. Dir and Ports are filled in.
type Options struct {
	testnet.Options
	// Embed, if set, makes each node's applications in place of Options.App.
	Embed func(index int, shard node.Shard) (abci.Application, error)
}

// Network is a network whose nodes a test starts and stops. They are stopped when it ends.
type Network struct {
	*testnet.Network
	t     testing.TB
	dir   string
	embed func(int, node.Shard) (abci.Application, error)
	logs  *Logs

	mu      sync.Mutex
	running map[int]*node.Node
}

// New writes the homes and starts no node. Blocks come faster than by default, unless
// Options.Config says otherwise.
func New(t testing.TB, o Options) *Network {
	t.Helper()
	n := &Network{t: t, dir: t.TempDir(), embed: o.Embed, logs: NewLogs(t), running: map[int]*node.Node{}}
	ports, err := testnet.FreePorts(o.Miners + o.HeaderNodes)
	require.NoError(t, err)
	o.Dir, o.Ports = n.dir, ports
	own := o.Config
	o.Config = func(i int, settings *config.Config) {
		Quicken(settings)
		if own != nil {
			own(i, settings)
		}
	}
	n.Network, err = testnet.Generate(o.Options)
	require.NoError(t, err)
	t.Cleanup(func() {
		var stopping sync.WaitGroup
		for i := range n.Nodes {
			stopping.Go(func() { n.Stop(i) })
		}
		stopping.Wait()
	})
	return n
}

// Quicken sets a pace for tests, and gives calls the time that a loaded machine needs.
func Quicken(settings *config.Config) {
	settings.Consensus.BlockInterval, settings.Consensus.IdleInterval = 40*time.Millisecond, 250*time.Millisecond
	settings.RPC.CommitTimeout, settings.RPC.CallTimeout = Patience, Patience
}

// Start writes the homes and starts every node.
func Start(t testing.TB, o Options) *Network {
	t.Helper()
	n := New(t, o)
	for i := range n.Nodes {
		n.Start(i)
	}
	return n
}

// Config returns what Start gives a node. The test fails if an application in the node's process is
// called in an order that ABCI does not allow.
func (n *Network) Config(i int) node.Config {
	cfg := node.Config{Home: string(n.Nodes[i].Home), Settings: n.Nodes[i].Settings, Logger: n.logs.Logger(i)}
	open := n.embed
	if named := builtin.Named(cfg.Settings.App); open == nil && named != nil {
		open = func(_ int, s node.Shard) (abci.Application, error) { return named(vfs.OS{}, s.Dir) }
	}
	if open == nil {
		return cfg
	}
	cfg.App = func(s node.Shard) (abci.Application, error) {
		app, err := open(i, s)
		if err != nil || app == nil {
			return nil, err
		}
		return abciorder.Watch(app, func(err error) { n.t.Errorf("node %d, shard %d: %v", i, s.Index, err) }), nil
	}
	return cfg
}

// Start starts nodes that are not running, with their Settings as they are now.
func (n *Network) Start(nodes ...int) {
	n.t.Helper()
	for _, i := range nodes {
		var started *node.Node
		var err error
		// A child process that another test is starting holds a copy of every socket until it runs,
		// also of those that the node has just closed.
		Await(n.t, fmt.Sprintf("the ports of node %d", i), func() bool {
			started, err = node.Start(n.Config(i))
			return err == nil || !strings.Contains(err.Error(), "address already in use")
		})
		require.NoError(n.t, err)
		n.mu.Lock()
		n.running[i] = started
		n.mu.Unlock()
	}
}

// Stop stops those of the nodes that are running.
func (n *Network) Stop(nodes ...int) {
	for _, i := range nodes {
		n.mu.Lock()
		running := n.running[i]
		delete(n.running, i)
		n.mu.Unlock()
		if running != nil {
			if err := running.Close(); err != nil {
				n.t.Errorf("node %d does not close: %v", i, err)
			}
		}
	}
}

// Node returns a running node, or nil.
func (n *Network) Node(i int) *node.Node {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.running[i]
}

// Add writes the home of one more node, which dials all the others, and returns its number. A miner
// gets key, or a new one if that is nil.
func (n *Network) Add(role config.Role, key *crypto.MinerKey) int {
	n.t.Helper()
	ports, err := testnet.FreePorts(1)
	require.NoError(n.t, err)
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(n.t, err)
	i, settings := len(n.Nodes), *n.Nodes[0].Settings
	added := testnet.Node{Home: testnet.HomeOf(n.dir, i), Settings: &settings, Ports: ports[0], ID: network.IDOf(public)}
	settings.Role, settings.Moniker, settings.P2P.Peers = role, fmt.Sprint("node", i), nil
	settings.P2P.Listen, settings.RPC.Listen = []string{fmt.Sprint("/ip4/127.0.0.1/tcp/", ports[0].P2P)}, fmt.Sprint("127.0.0.1:", ports[0].RPC)
	for _, other := range n.Nodes {
		settings.P2P.Peers = append(settings.P2P.Peers, other.Address())
	}
	require.NoError(n.t, os.MkdirAll(added.Home.ConfigDir(), 0o700))
	require.NoError(n.t, n.Genesis.Save(added.Home.GenesisFile()))
	require.NoError(n.t, added.Home.SaveNodeKey(private))
	if role == config.RoleMiner {
		if added.MinerKey = key; key == nil {
			added.MinerKey = crypto.NewMinerKey()
		}
		require.NoError(n.t, added.Home.SaveMinerKey(added.MinerKey))
	}
	n.Nodes = append(n.Nodes, added)
	return i
}

// Client returns CometBFT's own client for a shard, through a node.
func (n *Network) Client(i int, shard uint32) *rpchttp.HTTP {
	n.t.Helper()
	client, err := rpchttp.New(fmt.Sprint(n.Nodes[i].URL(), "/shard/", shard), "/websocket")
	require.NoError(n.t, err)
	return client
}

// Logs returns what the nodes have logged.
func (n *Network) Logs() *Logs { return n.logs }

// Height returns the height of a running node's newest header of a shard.
func (n *Network) Height(i int, shard uint32) int64 { return n.Node(i).Tips()[shard].Height }

// AwaitBlocks waits until a node has that many more headers of a shard than now.
func (n *Network) AwaitBlocks(i int, shard uint32, blocks int64) {
	n.t.Helper()
	want := n.Height(i, shard) + blocks
	Await(n.t, fmt.Sprintf("height %d of shard %d on node %d", want, shard, i), func() bool { return n.Height(i, shard) >= want })
}

// AwaitReady waits until every running node has a header of every shard, and can reach its state.
func (n *Network) AwaitReady() {
	n.t.Helper()
	for i := range n.Nodes {
		for shard := uint32(0); n.Node(i) != nil && shard < uint32(len(n.Node(i).Tips())); shard++ {
			client := n.Client(i, shard)
			Retry(n.t, fmt.Sprintf("shard %d on node %d", shard, i), func(ctx context.Context) error {
				if n.Node(i).Tips()[shard].Certificate == nil {
					return fmt.Errorf("shard %d has no block", shard)
				}
				_, err := client.NumUnconfirmedTxs(ctx)
				return err
			})
		}
	}
}

// Await waits for a condition, and fails the test if it does not come.
func Await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	Retry(t, what, func(context.Context) error {
		if !condition() {
			return context.DeadlineExceeded
		}
		return nil
	})
}

// Retry calls try until it succeeds, and fails the test with its last error if it never does.
func Retry(t testing.TB, what string, try func(context.Context) error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	for err := try(ctx); err != nil; err = try(ctx) {
		select {
		case <-ctx.Done():
			t.Fatalf("gave up waiting for %s: %v", what, err)
		case <-time.After(20 * time.Millisecond):
		}
	}
}
