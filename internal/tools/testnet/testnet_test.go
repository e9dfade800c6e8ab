package testnet

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
)

func TestHomesHoldOneNetwork(t *testing.T) {
	n, err := Generate(Options{Dir: t.TempDir(), Shards: 3, Miners: 7, HeaderNodes: 1, BasePort: DefaultBasePort})
	require.NoError(t, err)
	require.Equal(t, "http://127.0.0.1:26727", n.Nodes[7].URL())
	chain := n.Genesis.Chain()
	for i, node := range n.Nodes {
		settings, err := config.Load(node.Home)
		require.NoError(t, err)
		require.Equal(t, node.Settings, settings)
		require.Len(t, settings.P2P.Peers, 7)
		require.NotContains(t, settings.P2P.Peers, node.Address())
		g, err := config.LoadGenesis(node.Home.GenesisFile())
		require.NoError(t, err)
		require.Equal(t, chain.Genesis, g.Hash())
		accounts, err := node.Home.Accounts()
		require.NoError(t, err)
		require.Equal(t, []string{"dev0", "dev1", "dev2", "dev3", "dev4", "dev5"}, accounts)

		key, err := node.Home.MinerKey()
		if i == 7 {
			require.ErrorIs(t, err, os.ErrNotExist)
			require.Equal(t, config.RoleHeader, settings.Role)
			continue
		}
		require.NoError(t, err)
		require.Equal(t, config.NewMiner(settings.Moniker, key, Power), g.Miners[i])
		for shard, committee := range chain.Committees {
			_, seated := committee.IndexOf(key.PublicKey().Address())
			require.Equal(t, shard == i/2, seated, "node %d, shard %d", i, shard)
		}
	}
	state, err := coin.ParseGenesis(n.Genesis.AppStateBytes())
	require.NoError(t, err)
	for i, account := range n.Accounts {
		require.EqualValues(t, i%3, account.Address.Shard(3))
		require.Equal(t, coin.GenesisAccount{Address: account.Address, Balance: Balance}, state.Accounts[i])
	}
}

func TestTweaksAndPortsReachTheFiles(t *testing.T) {
	ports, err := FreePorts(2)
	require.NoError(t, err)
	n, err := Generate(Options{
		Dir: t.TempDir(), Shards: 2, Miners: 2, Ports: ports, App: "unix://app{node}-{shard}",
		Genesis: func(g *config.Genesis) { g.Miners[1].Power = 99 },
		Config:  func(node int, c *config.Config) { c.Mempool.Size = 5 + node },
	})
	require.NoError(t, err)
	require.Empty(t, n.Genesis.AppState)
	require.Equal(t, config.NewMiner("node1", n.Nodes[1].MinerKey, 99), n.Genesis.Miners[1])
	settings, err := config.Load(n.Nodes[1].Home)
	require.NoError(t, err)
	require.Equal(t, 6, settings.Mempool.Size)
	require.Equal(t, "unix://app1-{shard}", settings.App)
	require.Equal(t, ports[1].rpc(), settings.RPC.Listen)
}

func TestRefusalLeavesNothingBehind(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.Mkdir(string(HomeOf(dir, 1)), 0o700))
	for want, o := range map[string]Options{
		"node1 exists already": {Shards: 1, Miners: 3, BasePort: 20000},
		"--shards":             {Shards: 257, Miners: 300, BasePort: 20000},
		"--miners":             {Shards: 1, BasePort: 20000},
		"fewer miners":         {Shards: 3, Miners: 2, BasePort: 20000},
		"--base-port":          {Shards: 1, Miners: 2, BasePort: 65525},
		"committee_size":       {Shards: 2, Miners: 2, CommitteeSize: -1, BasePort: 20000},
	} {
		o.Dir = dir
		_, err := Generate(o)
		require.ErrorContains(t, err, want)
		entries, err := os.ReadDir(dir)
		require.NoError(t, err)
		require.Len(t, entries, 1, want)
	}
}
