// Package testnet writes the homes of a whole network that runs on one machine.
package testnet

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	// Power is each miner's. Coin's least stake buys as much.
	Power = coin.DefaultMinStake / coin.DefaultCoinsPerPower
	// Balance is each funded account's.
	Balance = 1_000_000
	// maxNodes keeps the files, in which every node lists every other, to a sensible size.
	maxNodes = 1024
)

// Options describes a network. Dir, Shards and Miners are required, and BasePort or Ports.
type Options struct {
	// Dir gets the homes node0, node1, …: first the miners', then the header nodes'.
	Dir                         string
	Shards, Miners, HeaderNodes int
	// CommitteeSize defaults to Miners ÷ Shards.
	CommitteeSize int
	// EpochLength is 0 for a network that never reshards.
	EpochLength int64
	// ChainID defaults to a random one.
	ChainID string
	// App defaults to coin, and only coin gets funded accounts. {node} stands for the node's number.
	App string

	// BasePort puts node i's ports at BasePort+10i and the one after.
	BasePort int
	// Ports, if set, gives each node's instead.
	Ports []Ports

	// Genesis, if set, may change the genesis before the seats are drawn.
	Genesis func(*config.Genesis)
	// Config, if set, may change each node's settings.
	Config func(node int, settings *config.Config)
	// Overrides change every node's settings, after Config.
	Overrides []config.Override
	// Check, if set, may refuse the network before any of it is written.
	Check func(*Network) error
}

// Network is what Generate wrote.
type Network struct {
	Genesis *config.Genesis
	// Nodes is in the order of the homes. If there are as many equal miners as seats, node i sits in
	// shard i ÷ CommitteeSize.
	Nodes []Node
	// Accounts are dev0, dev1, …, two a shard, with dev<i> on shard i mod Shards.
	Accounts []Account
}

// Node is one home.
type Node struct {
	Home     config.Home
	Settings *config.Config
	Ports    Ports
	ID       network.PeerID
	// MinerKey is nil for a header node.
	MinerKey *crypto.MinerKey

	key ed25519.PrivateKey
}

// Address is where peers dial the node.
func (n Node) Address() string { return fmt.Sprintf("%s/p2p/%s", n.Ports.listen(), n.ID) }

// URL is where clients call the node.
func (n Node) URL() string { return "http://" + n.Ports.rpc() }

// HomeOf returns the home of a node of the network in dir.
func HomeOf(dir string, node int) config.Home { return config.Home(filepath.Join(dir, nameOf(node))) }

// AppOf returns a node's application, given Options.App.
func AppOf(app string, node int) string { return strings.ReplaceAll(app, "{node}", strconv.Itoa(node)) }

// ChainID returns a new chain ID that starts with prefix. Networks that each have their own cannot
// be mistaken for one another.
func ChainID(prefix string) string { return prefix + "-" + strings.ToLower(rand.Text()[:6]) }

func nameOf(node int) string { return fmt.Sprint("node", node) }

// Generate writes the homes, all or none. It replaces no home that is there already.
func Generate(o Options) (*Network, error) {
	if err := o.complete(); err != nil {
		return nil, err
	}
	n := &Network{Genesis: config.NewGenesis(o.ChainID), Nodes: make([]Node, o.Miners+o.HeaderNodes)}
	for i := range n.Nodes {
		key := ed25519.NewKeyFromSeed(randomSeed())
		n.Nodes[i] = Node{Home: HomeOf(o.Dir, i), Ports: o.Ports[i], ID: network.IDOf(key.Public().(ed25519.PublicKey)), key: key}
	}
	if err := n.makeGenesis(o); err != nil {
		return nil, err
	}
	for i := range n.Nodes {
		if err := n.configure(i, o); err != nil {
			return nil, err
		}
	}
	if o.Check != nil {
		if err := o.Check(n); err != nil {
			return nil, err
		}
	}
	return n, n.write(o.Dir)
}

func (o *Options) complete() error {
	nodes := o.Miners + o.HeaderNodes
	switch {
	case o.Dir == "":
		return errors.New("a network needs a folder; name one with --out")
	case o.Shards < 1 || o.Shards > wire.MaxShards:
		return fmt.Errorf("a network has 1 to %d shards, not %d; change --shards", wire.MaxShards, o.Shards)
	case o.Miners < 1:
		return fmt.Errorf("a network needs at least one miner, not %d; change --miners", o.Miners)
	case o.HeaderNodes < 0:
		return fmt.Errorf("there cannot be %d header nodes; change --header-nodes", o.HeaderNodes)
	case max(o.Miners, o.HeaderNodes, nodes) > maxNodes:
		return fmt.Errorf("a network on one machine has at most %d nodes; lower --miners or --header-nodes", maxNodes)
	case o.CommitteeSize == 0 && o.Miners < o.Shards:
		return fmt.Errorf("there are fewer miners (%d) than shards (%d); add miners, or set --committee-size to let each hold several seats", o.Miners, o.Shards)
	}
	o.CommitteeSize = cmp.Or(o.CommitteeSize, o.Miners/o.Shards)
	o.ChainID = cmp.Or(o.ChainID, ChainID("testnet"))
	o.App = cmp.Or(o.App, "coin")
	if o.Ports == nil {
		var err error
		o.Ports, err = portsFrom(o.BasePort, nodes)
		return err
	}
	if len(o.Ports) != nodes {
		return fmt.Errorf("there are ports for %d nodes, and %d nodes", len(o.Ports), nodes)
	}
	return nil
}

func (n *Network) makeGenesis(o Options) error {
	g := n.Genesis
	g.Shards, g.CommitteeSize, g.EpochLength = uint32(o.Shards), o.CommitteeSize, o.EpochLength
	keys := make(map[crypto.PublicKey]*crypto.MinerKey, o.Miners)
	for range o.Miners {
		key := crypto.NewMinerKey()
		keys[key.PublicKey()] = key
		g.Miners = append(g.Miners, config.NewMiner("", key, Power))
	}
	if o.App == "coin" {
		n.Accounts = NewAccounts(g.Shards)
		if err := Fund(g, n.Accounts); err != nil {
			return err
		}
	}
	if o.Genesis != nil {
		o.Genesis(g)
	}
	if err := g.Validate(); err != nil {
		return err
	}
	orderBySeat(g)
	node := 0
	for i := range g.Miners {
		if key, ours := keys[g.Miners[i].PubKey]; ours {
			n.Nodes[node].MinerKey = key
			g.Miners[i].Name = nameOf(node)
			node++
		}
	}
	return nil
}

// orderBySeat lists equal miners in the order of their first seats, and the unseated last. The
// draw does not depend on that order. Miners that were given different powers keep their places.
func orderBySeat(g *config.Genesis) {
	if slices.ContainsFunc(g.Miners, func(m config.Miner) bool { return m.Power != g.Miners[0].Power }) {
		return
	}
	seats := g.Seats()
	remaining := make(map[crypto.PublicKey]int, len(g.Miners))
	for seat, key := range slices.Backward(seats) {
		remaining[key] = len(seats) - seat
	}
	slices.SortStableFunc(g.Miners, func(a, b config.Miner) int { return remaining[b.PubKey] - remaining[a.PubKey] })
}

func (n *Network) configure(i int, o Options) error {
	node, c := &n.Nodes[i], config.Default()
	c.Moniker, c.App = nameOf(i), AppOf(o.App, i)
	if node.MinerKey == nil {
		c.Role = config.RoleHeader
	}
	c.P2P.Listen, c.RPC.Listen = []string{node.Ports.listen()}, node.Ports.rpc()
	for j, peer := range n.Nodes {
		if j != i {
			c.P2P.Peers = append(c.P2P.Peers, peer.Address())
		}
	}
	if o.Config != nil {
		o.Config(i, c)
	}
	node.Settings = c
	return c.Apply(o.Overrides...)
}

func (n *Network) write(dir string) (err error) {
	genesis, err := n.Genesis.JSON()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	var made []config.Home
	defer func() {
		if err != nil {
			for _, home := range made {
				err = errors.Join(err, os.RemoveAll(string(home)))
			}
		}
	}()
	for _, node := range n.Nodes {
		if err := os.Mkdir(string(node.Home), 0o700); errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s exists already, and its keys would be lost; remove it, or name another folder", node.Home)
		} else if err != nil {
			return err
		}
		made = append(made, node.Home)
	}
	// Most of the time goes in waiting for the disk, which can sync many files at once.
	var group errgroup.Group
	group.SetLimit(16)
	for _, node := range n.Nodes {
		group.Go(func() error { return node.write(genesis, n.Accounts) })
	}
	return group.Wait()
}

func (n Node) write(genesis []byte, accounts []Account) error {
	errs := []error{n.Home.SaveNodeKey(n.key), n.Settings.Save(n.Home), vfs.WriteAtomic(vfs.OS{}, n.Home.GenesisFile(), genesis, 0o644)}
	if n.MinerKey != nil {
		errs = append(errs, n.Home.SaveMinerKey(n.MinerKey))
	}
	for _, account := range accounts {
		errs = append(errs, n.Home.SaveAccountKey(account.Name, account.Key))
	}
	return cmp.Or(errs...)
}
