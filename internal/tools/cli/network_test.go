package cli

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/tools/cli/devnets"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// brisk keeps a test from waiting a second for each idle block.
const brisk = " --set consensus.idle_interval=100ms"

// freeBasePort returns a --base-port at which this many nodes find their ports free.
func freeBasePort(t *testing.T, nodes int) int {
	for {
		ports, err := testnet.FreePorts(1)
		require.NoError(t, err)
		base, free := ports[0].P2P, true
		for i := range 2 * nodes {
			listener, err := net.Listen("tcp4", fmt.Sprint("127.0.0.1:", base+10*(i/2)+i%2))
			if free = free && err == nil; err == nil {
				require.NoError(t, listener.Close())
			}
		}
		if free {
			return base
		}
	}
}

// listenFlags gives a node free ports, and returns the one for peers.
func listenFlags(t *testing.T) (flags string, p2p int) {
	ports, err := testnet.FreePorts(1)
	require.NoError(t, err)
	return fmt.Sprintf(" --p2p-listen /ip4/127.0.0.1/tcp/%d --rpc-listen 127.0.0.1:%d", ports[0].P2P, ports[0].RPC) + brisk, ports[0].P2P
}

func balanceOf(t *testing.T, account string) string {
	t.Helper()
	return decoded[struct{ Balance string }](t, "balance "+account).Balance
}

// untilStatus waits until the node in home answers, and its shard 0 is as wanted.
func (b *background) untilStatus(home string, want func(statusReport) bool) {
	b.t.Helper()
	b.until(func() bool {
		return run(b.t, "status --home "+home).status == 0 && want(decoded[statusReport](b.t, "status --home "+home))
	})
}

func reaches(height int64) func(statusReport) bool {
	return func(s statusReport) bool { return s.Shards[0].Height >= height }
}

func TestDevnetMovesCoinsAndKeepsThemAcrossRuns(t *testing.T) {
	newUser(t)
	line := fmt.Sprint("devnet --home kept --miners 2 --epoch-length 0 --base-port ", freeBasePort(t, 3), brisk)
	devnet := launch(t, line)
	devnet.untilPrinted("shard 1 at height")

	require.Contains(t, succeed(t, "send dev0 dev1 100"), "delivered to shard 1")
	require.Equal(t, "1000100", balanceOf(t, "dev1"))
	alice := decoded[accountSummary](t, "keys add alice --shard 1")
	require.Nil(t, decoded[paymentResult](t, "send dev1 "+alice.Address.String()+" 7 --fee 1 --memo rent").Arrival)
	require.JSONEq(t, fmt.Sprintf(`{"address": %q, "shard": 1, "balance": "7"}`, alice.Address), succeed(t, "balance alice --json"))
	fail(t, "alice has 7 coins, and needs 8", "send alice dev0 8")
	fail(t, "nothing was spent", "send dev0 dev1 1 --nonce 0")
	fail(t, "shard 0 refused it: only the staker", "unstake dev1")
	require.Equal(t, "999900", balanceOf(t, "dev0 --home kept/node2"), "a header node answers too")
	fail(t, "--base-port", strings.Replace(line, "kept", "second", 1))
	require.NoDirExists(t, "second")
	devnet.stop()

	fail(t, "start `shardmint devnet`", "status")
	fail(t, "was made with --shards 2", line+" --shards 3")
	launch(t, line).untilPrinted("shard 1 at height")
	require.Equal(t, "7", balanceOf(t, "alice"))
}

func TestTemporaryDevnetLeavesNothingBehind(t *testing.T) {
	newUser(t)
	devnet := launch(t, fmt.Sprint("devnet --shards 1 --miners 1 --header-nodes 0 --app kvstore --base-port ", freeBasePort(t, 1)))
	devnet.untilPrinted(`broadcast_tx_commit?tx="name=satoshi"`)
	fail(t, "does not run the coin application", "balance", testnet.NewAccounts(1)[0].Address.String())
	dir := filepath.Dir(devnets.Running()[0].Home)
	require.DirExists(t, dir)
	devnet.stop()
	require.NoDirExists(t, dir)
	require.Empty(t, devnets.Running())
}

func TestAMinerJoinsByStakeAndLeaves(t *testing.T) {
	newUser(t)
	flags, port := listenFlags(t)
	succeed(t, "init --no-genesis --home founder"+flags)
	writeFile(t, "founder.json", succeed(t, "show-miner --home founder"))
	treasury := decoded[accountSummary](t, "keys add treasury").Address.String()
	succeed(t, "genesis create --chain-id main-1 --min-fee 1 --power 100 founder.json")
	succeed(t, "genesis add-account "+treasury+" 5000")
	succeed(t, "init --home founder --genesis genesis.json")
	launch(t, "start --home founder").untilStatus("founder", reaches(1))
	fail(t, "in use", "start --home founder")
	url := decoded[statusReport](t, "status --home founder").URL

	flags, _ = listenFlags(t)
	succeed(t, fmt.Sprintf("init --home joiner --genesis genesis.json%s --peers /ip4/127.0.0.1/tcp/%d/p2p/%s",
		flags, port, succeed(t, "show-node-id --home founder")))
	joiner := launch(t, "start --home joiner")
	writeFile(t, "joiner.json", succeed(t, "show-miner --home joiner --staker "+treasury))
	remote := " --miner joiner.json --node " + url
	staked := decoded[struct{ Stake stakeReport }](t, "stake treasury 1000"+remote).Stake
	require.Equal(t, "active", staked.Status)
	require.EqualValues(t, 10, staked.Power)
	require.Equal(t, "3999", balanceOf(t, "treasury --node "+url))
	require.Equal(t, "1", balanceOf(t, "miner --home founder"), "the fee")
	joiner.untilStatus("joiner", func(s statusReport) bool { return s.Shards[0].Seated })

	succeed(t, "unstake treasury"+remote)
	joiner.until(func() bool { return decoded[stakeReport](t, "show-stake"+remote).Status == "unbonding" })
	fail(t, "only the fee was spent", "unstake treasury"+remote)
}

func TestALoneMinerRollsBackAndResets(t *testing.T) {
	newUser(t)
	flags, _ := listenFlags(t)
	t.Setenv(homeVariable, "solo")
	succeed(t, "init"+flags)
	start := func(height int64) *background {
		node := launch(t, "start")
		node.untilStatus("solo", reaches(height))
		return node
	}
	node := start(1)
	sent := decoded[paymentResult](t, "send dev0 dev1 5")
	fail(t, "in use", "rollback")
	node.stop()

	record := func() (all string) {
		entries, err := os.ReadDir("solo/data/signer")
		require.NoError(t, err)
		for _, entry := range entries {
			all += readFile(t, "solo/data/signer/"+entry.Name())
		}
		return all
	}
	before := record()
	require.NotEmpty(t, before)
	fail(t, "no shard 1", "rollback --shard 1")
	require.Contains(t, succeed(t, "rollback"), "Shard 0 is back at height")
	require.Equal(t, before, record())
	node = start(sent.Height + 5)
	require.Equal(t, "1000005", balanceOf(t, "dev1"))
	node.stop()

	succeed(t, "unsafe-reset-all")
	start(1)
	require.Equal(t, "1000000", balanceOf(t, "dev1"))
}
