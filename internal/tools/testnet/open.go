package testnet

import (
	"crypto/ed25519"
	"fmt"
	"os"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/network"
)

// Open reads the network that Generate wrote in dir. The overrides apply to every node's settings,
// and are not saved.
func Open(dir string, overrides ...config.Override) (*Network, error) {
	first := HomeOf(dir, 0)
	genesis, err := config.LoadGenesis(first.GenesisFile())
	if err != nil {
		return nil, err
	}
	n := &Network{Genesis: genesis}
	for i := range maxNodes {
		if _, err := os.Stat(string(HomeOf(dir, i))); err != nil && i >= len(genesis.Miners) {
			break
		}
		node, err := openNode(HomeOf(dir, i), overrides)
		if err != nil {
			return nil, err
		}
		n.Nodes = append(n.Nodes, node)
	}
	for i := range accountsPerShard * genesis.Shards {
		// Only a network of coin has them, and its user may have removed some.
		if key, err := first.AccountKey(accountName(i)); err == nil {
			n.Accounts = append(n.Accounts, NewAccount(accountName(i), key))
		}
	}
	return n, nil
}

func openNode(home config.Home, overrides []config.Override) (n Node, err error) {
	n.Home = home
	if n.Settings, err = config.LoadFile(home); err != nil {
		return n, err
	}
	if err = n.Settings.Apply(overrides...); err != nil {
		return n, err
	}
	addresses := n.Settings.P2P.Listen[0] + " " + n.Settings.RPC.Listen
	if _, err := fmt.Sscanf(addresses, "/ip4/127.0.0.1/tcp/%d 127.0.0.1:%d", &n.Ports.P2P, &n.Ports.RPC); err != nil {
		return n, fmt.Errorf("%s: the node does not listen on 127.0.0.1, as those of a devnet do; run it with `shardmint start`", home.ConfigFile())
	}
	if n.key, err = home.NodeKey(); err != nil {
		return n, err
	}
	n.ID = network.IDOf(n.key.Public().(ed25519.PublicKey))
	if n.Settings.Role == config.RoleMiner {
		n.MinerKey, err = home.MinerKey()
	}
	return n, err
}
