package cli

import (
	"os"
	"testing"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/p2p"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestNoCommandChangesACometHomeOrPublishesItsKey(t *testing.T) {
	newUser(t)
	operators(t, 1)
	c := cmtconfig.DefaultConfig().SetRoot("comet")
	cmtconfig.EnsureRoot(c.RootDir)
	_, err := p2p.LoadOrGenNodeKey(c.NodeKeyFile())
	require.NoError(t, err)
	require.NoError(t, (&cmttypes.GenesisDoc{ChainID: "comet"}).SaveAs(c.GenesisFile()))
	writeFile(t, c.PrivValidatorStateFile(), `{"height": "9", "round": 0, "step": 3}`)

	for _, command := range []string{"unsafe-reset-all", "init", "start", "show-node-id"} {
		fail(t, "make a separate home", command+" --home comet")
	}
	require.FileExists(t, c.PrivValidatorStateFile())
	entries, err := os.ReadDir("comet/config")
	require.NoError(t, err)
	require.Len(t, entries, 3)

	const create = "genesis create --chain-id c "
	fail(t, "private key", create+c.NodeKeyFile())
	fail(t, "private key", create+"op0.json --app-state "+c.NodeKeyFile())
	fail(t, "private key", create+"op0.json --app-state op0/config/miner_key.json")
	fail(t, "a whole genesis", create+"op0.json --app-state "+c.GenesisFile())
	fail(t, "use --set p2p.peers=VALUE", "start --p2p.persistent_peers x")
	fail(t, "has no counterpart", "start --db_backend x")
}

func TestCoinJudgesOnlyItsOwnGenesis(t *testing.T) {
	newUser(t)
	operators(t, 1)
	alice := decoded[accountSummary](t, "keys add alice").Address.String()
	create := func(state string) result {
		require.NoError(t, os.RemoveAll("genesis.json"))
		writeFile(t, "state.json", state)
		r := run(t, "genesis create --chain-id c --app-state state.json op0.json")
		require.Zero(t, r.status, r.stderr)
		return r
	}
	const join = "init --home op0 --genesis genesis.json"
	for _, state := range []string{
		`{"auth": {"accounts": []}, "bank": {}}`, `{"validator_txs": true}`, `""`, `[1]`,
		`{"accounts": [{"address": "cosmos1qmkk", "coins": []}]}`, `{"accounts": {"alice": 5}}`,
	} {
		r := create(state)
		require.NotContains(t, r.stdout+r.stderr, "coin", state)
		require.Contains(t, succeed(t, join+" --app coin"), "--app APPLICATION", state)
		require.NotContains(t, succeed(t, join+" --app noop"), "--app", state)
		fail(t, "that application's own tools", "genesis add-account "+alice+" 1")
	}
	for _, state := range []string{`{"acounts": []}`, `{"min_fee": "x"}`, `{"accounts": [{"address": "` + alice + `"}], "lowest_fee": 1}`} {
		require.Contains(t, create(state).stderr, "the coin application would refuse this genesis", state)
		require.Contains(t, succeed(t, join+" --app coin"), "will refuse", state)
	}
	// Coin runs on an empty state, which is also what most other applications have.
	require.NotContains(t, create(`{}`).stderr, "coin")
	require.Contains(t, succeed(t, join), "the genesis has no coins")
}
