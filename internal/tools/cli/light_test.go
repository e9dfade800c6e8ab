package cli

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

func TestBalanceThroughALightNode(t *testing.T) {
	newUser(t)
	net := nodetest.Start(t, nodetest.Options{Options: testnet.Options{Shards: 2, Miners: 2}})
	net.AwaitReady()
	keys := " --home " + string(net.Nodes[0].Home)
	succeed(t, "send dev0 dev1 100"+keys)
	succeed(t, "keys add nobody"+keys)
	ports, err := testnet.FreePorts(1)
	require.NoError(t, err)
	tip := net.Node(0).Tips()[0]
	light := fmt.Sprintf("light --genesis %s --peers %s,%s --rpc-port %d --trust-height %d --trust-hash %s",
		net.Nodes[0].Home.GenesisFile(), net.Nodes[0].Address(), net.Nodes[1].Address(), ports[0].RPC, tip.Height, tip.Hash)
	through := fmt.Sprintf(" --node http://127.0.0.1:%d%s", ports[0].RPC, keys)
	balance := func(account string) string {
		return decoded[struct{ Balance string }](t, "balance "+account+through).Balance
	}

	running := launch(t, light+" --home wallet")
	running.untilPrinted("the light node is ready")
	require.Equal(t, "1000100", balance("dev1"))
	require.Equal(t, "0", balance("nobody"))
	fail(t, "nothing was sent", "send dev1 dev0 1"+through)
	succeed(t, "send dev1 dev3 60"+through)
	running.stop()

	running = launch(t, "light --home wallet")
	running.untilPrinted("the light node is ready")
	require.Equal(t, "1000040", balance("dev1"))
	running.stop()

	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	fail(t, "trust has expired", light+" --trust-period 1ns")
	left, err := os.ReadDir(temporary)
	require.NoError(t, err)
	require.Empty(t, left)
}

func TestLightRefusesBadFlags(t *testing.T) {
	newUser(t)
	succeed(t, "init --home one")
	succeed(t, "init --home two")
	trust := " --trust-height 1 --trust-hash " + strings.Repeat("ab", 32)
	for line, want := range map[string]string{
		"light":                  "needs --genesis, --trust-height and --trust-hash",
		"light --trust-height 1": "trust-hash",
		"light --trust-height 1 --trust-hash abc":                    "64 hex digits",
		"light --trust-period 0s" + trust:                            "positive time",
		"light --genesis one/config/genesis.json" + trust:            "nobody to ask",
		"light --home two --genesis one/config/genesis.json" + trust: "another genesis",
	} {
		fail(t, want, line)
	}
}
