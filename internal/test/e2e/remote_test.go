package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/abcitest"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/shard"
)

func speaking(protocol string, o nodetest.Options) nodetest.Options {
	o.Config = func(_ int, settings *config.Config) { settings.ABCI = protocol }
	return o
}

// count commits the counter's transactions from one number up to another, and checks its count.
func count(t *testing.T, client *rpchttp.HTTP, from, to byte) {
	t.Helper()
	for n := from; n < to; n++ {
		commit(t, client, string([]byte{n}))
	}
	awaitValue(t, client, "tx", fmt.Sprint(to))
}

func TestAShardWaitsForItsApplicationAndResumesWhenItIsBack(t *testing.T) {
	t.Parallel()
	for _, protocol := range []string{"socket", "grpc", "socket-0.34"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			ports, err := testnet.FreePorts(1)
			require.NoError(t, err)
			address := fmt.Sprint("tcp://127.0.0.1:", ports[0].RPC)
			net := nodetest.Start(t, speaking(protocol, network(1, 1, address)))
			client := net.Client(0, 0)
			serve := func() *process {
				return spawn(t, net.Logs(), 1, command(t, shardmint, "abci", "counter", "--serial", "--address", address, "--abci", protocol))
			}
			awaitProblem(t, net.Nodes[0], 0, "waiting for its application")
			app := serve()
			count(t, client, 0, 3)

			app.kill()
			awaitProblem(t, net.Nodes[0], 0, "it is paused: lost the connection")
			_, err = client.BroadcastTxSync(t.Context(), []byte{3})
			require.ErrorContains(t, err, "it is paused")
			serve() // The counter starts from zero, so this takes a replay.
			count(t, client, 3, 5)
		})
	}
}

func TestAnApplicationThatTheNodeStartedIsStartedAgain(t *testing.T) {
	t.Parallel()
	line := fmt.Sprintf(`exec:sh -c 'echo $$ > "$1/pid"; %s=%s exec "$0" abci kvstore --dir "$1/state" --address "$2"' '%s' {dir} {addr}`,
		programVariable, shardmint, self(t))
	net := nodetest.Start(t, network(1, 1, line))
	client := net.Client(0, 0)
	pid := func() int {
		text, err := os.ReadFile(filepath.Join(shard.AppDir(shard.Dir(net.Nodes[0].Home.DataDir(), 0)), "pid"))
		require.NoError(t, err)
		id, err := strconv.Atoi(strings.TrimSpace(string(text)))
		require.NoError(t, err)
		return id
	}
	commit(t, client, "before=death")
	first := pid()
	require.NoError(t, syscall.Kill(first, syscall.SIGKILL))
	net.Logs().Await(0, "the shard is paused")
	net.AwaitBlocks(0, 0, 2)
	commit(t, client, "after=death")
	awaitValue(t, client, "before", "death")

	second := pid()
	require.NotEqual(t, first, second)
	net.Stop(0)
	require.ErrorIs(t, syscall.Kill(second, 0), syscall.ESRCH)
}

func TestCometBFTsOwnKVStoreRunsUnchanged(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ version, transport, protocol string }{
		{abcitest.V040, "socket", "socket"}, {abcitest.V040, "grpc", "grpc"}, {abcitest.V037, "socket", "socket-0.37"},
	} {
		t.Run(c.version+" "+c.transport, func(t *testing.T) {
			t.Parallel()
			line := fmt.Sprintf("exec:'%s' kvstore --abci %s --address {addr} --persist {dir}", abcitest.CLI(t, c.version), c.transport)
			net := nodetest.Start(t, speaking(c.protocol, network(1, 2, line)))
			commit(t, net.Client(0, 0), "name=satoshi")
			awaitValue(t, net.Client(1, 0), "name", "satoshi")

			net.Stop(1)
			net.Start(1)
			client := net.Client(1, 0)
			commit(t, client, "name=hal")
			awaitValue(t, net.Client(0, 0), "name", "hal")
			found, err := client.TxSearch(t.Context(), "app.key = 'name'", false, nil, nil, "")
			require.NoError(t, err)
			require.Equal(t, 2, found.TotalCount)
		})
	}
}

func TestTheJavaScriptCounterCountsEachShardApart(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("node"); err != nil {
		t.Skip("Node.js is not installed")
	}
	net := nodetest.Start(t, network(2, 2, "exec:node ../../../examples/counter-js/counter.js {addr} --serial"))
	count(t, net.Client(0, 0), 0, 1)
	count(t, net.Client(0, 1), 0, 3)
	net.Stop(1)
	net.Start(1)
	count(t, net.Client(1, 1), 3, 4)
	awaitValue(t, net.Client(1, 0), "tx", "1")
}
