package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
)

func TestInitAgainKeepsKeysAndSettings(t *testing.T) {
	newUser(t)
	home := config.Home("solo")
	succeed(t, "init --home solo --set mempool.size=7")
	before := map[string]string{}
	for _, path := range []string{home.MinerKeyFile(), home.NodeKeyFile(), home.AccountFile("dev0"), home.GenesisFile()} {
		before[path] = readFile(t, path)
	}
	edited := readFile(t, home.ConfigFile()) + "# the operator's note\n"
	writeFile(t, home.ConfigFile(), edited)

	t.Setenv("SHARDMINT_LOG_LEVEL", "debug")
	require.NotContains(t, succeed(t, "init --home solo"), "created")
	require.Equal(t, edited, readFile(t, home.ConfigFile()))

	succeed(t, "init --home solo --moniker second")
	settings, err := config.LoadFile(home)
	require.NoError(t, err)
	require.Equal(t, "second", settings.Moniker)
	require.Equal(t, 7, settings.Mempool.Size)
	require.Equal(t, "info", settings.LogLevel, "the environment is not saved")
	require.Equal(t, edited, readFile(t, home.ConfigFile()+".old"))
	for path, text := range before {
		require.Equal(t, text, readFile(t, path))
	}
	info, err := os.Stat(home.MinerKeyFile())
	require.NoError(t, err)
	require.EqualValues(t, 0o600, info.Mode().Perm())
}

func TestInitRefusesBeforeItWrites(t *testing.T) {
	newUser(t)
	fail(t, "--genesis FILE", "init --home new --role header")
	fail(t, "--role", "init --home new --role boss")
	fail(t, "does not exist", "init --home new --genesis missing.json")
	fail(t, "--peers", "init --home new --peers 127.0.0.1:1")
	fail(t, "cannot name a chain", "init --home new --chain-id", "two words")
	require.NoDirExists(t, "new")
}

func TestInitJoinsOnlyWithAHomeThatHasNotRun(t *testing.T) {
	newUser(t)
	succeed(t, "init --home first")
	succeed(t, "init --home second")
	succeed(t, "init --home third")
	const genesis = "first/config/genesis.json"
	require.Contains(t, succeed(t, "init --home second --genesis "+genesis), "replaced")
	require.Equal(t, readFile(t, genesis), readFile(t, "second/config/genesis.json"))

	writeFile(t, "third/data/signer/record", "signed")
	fail(t, "has run with another genesis", "init --home third --genesis "+genesis)

	succeed(t, "init --home watcher --role header --genesis "+genesis)
	require.NoFileExists(t, config.Home("watcher").MinerKeyFile())
}

func TestTestnetWritesHomesThatKnowEachOther(t *testing.T) {
	newUser(t)
	network := decoded[networkSummary](t, "testnet --shards 3 --miners 7 --header-nodes 1 --out net --base-port 20000")
	require.Len(t, network.Nodes, 8)
	require.Equal(t, nodeSummary{"net/node7", config.RoleHeader, "http://127.0.0.1:20071", network.Nodes[7].Address}, network.Nodes[7])
	id := strings.TrimSpace(succeed(t, "show-node-id --home net/node1"))
	require.Contains(t, readFile(t, "net/node0/config/config.toml"), "/ip4/127.0.0.1/tcp/20010/p2p/"+id)

	genesis := decoded[genesisReport](t, "genesis show --file net/node7/config/genesis.json")
	require.Equal(t, 2, genesis.CommitteeSize)
	require.EqualValues(t, 10_000, genesis.EpochLength)
	require.Equal(t, network.Accounts, decoded[[]accountSummary](t, "keys list --home net/node7"))
	fail(t, "exists already", "testnet --out net")
}

func TestResetKeepsTheSignersRecord(t *testing.T) {
	newUser(t)
	succeed(t, "testnet --shards 1 --miners 2 --out net")
	succeed(t, "init --home alone")
	succeed(t, "init --home reachable --p2p-listen /ip4/0.0.0.0/tcp/26656")
	for line, kept := range map[string]bool{
		"net/node0":                       true,
		"net/node1 --erase-signer-record": false,
		"alone":                           false,
		"reachable":                       true,
	} {
		home := config.Home(strings.Fields(line)[0])
		record, blocks := filepath.Join(home.SignerDir(), "record"), filepath.Join(home.DataDir(), "shard0", "blocks")
		writeFile(t, record, "signed")
		writeFile(t, blocks, "blocks")
		said := succeed(t, "unsafe-reset-all --home "+line)
		require.Equal(t, kept, exists(record), line)
		require.Equal(t, kept, !strings.Contains(said, "record is erased"), line)
		require.NoFileExists(t, blocks)
		require.FileExists(t, home.MinerKeyFile())
	}
}

func TestResetTouchesOnlyAStoppedHome(t *testing.T) {
	newUser(t)
	writeFile(t, "project/data/precious", "")
	fail(t, "not a node's home", "unsafe-reset-all --home project")
	require.FileExists(t, "project/data/precious")

	succeed(t, "init --home solo")
	writeFile(t, "solo/data/blocks", "")
	unlock, err := config.Home("solo").Lock()
	require.NoError(t, err)
	fail(t, "in use", "unsafe-reset-all --home solo")
	require.FileExists(t, "solo/data/blocks")
	require.NoError(t, unlock())
}

func TestKeys(t *testing.T) {
	newUser(t)
	succeed(t, "testnet --shards 4 --miners 4 --out net")
	t.Setenv(homeVariable, "net/node0")
	alice := decoded[accountSummary](t, "keys add alice --shard 3")
	require.EqualValues(t, 3, alice.Address.Shard(4))
	require.Equal(t, alice, decoded[accountSummary](t, "keys show alice"))
	require.Equal(t, alice.Address.String()+"\n", succeed(t, "keys show alice --address"))
	require.EqualValues(t, decoded[minerCard](t, "show-miner").PubKey.Address(), decoded[accountSummary](t, "keys show miner").Address)

	fail(t, "keeps its key", "keys add alice")
	fail(t, "no shard 4", "keys add bob --shard 4")
	fail(t, "cannot name an account", "keys add ../bob")
	fail(t, "miner's own account", "keys add miner")
	fail(t, "did you mean alice?", "keys show alcie")

	writeFile(t, "net/node0/config/accounts/broken.json", "{")
	require.Contains(t, fail(t, "broken.json", "keys list").stdout, alice.Address.String())
}
