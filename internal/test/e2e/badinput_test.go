package e2e

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/nodetest"
)

func TestAStartThatCannotWorkNamesItsCauseAndLosesNothing(t *testing.T) {
	t.Parallel()
	c := startCluster(t, network(1, 1, "kvstore"))
	n, client := c.Nodes[0], c.Client(0, 0)
	commit(t, client, "kept=yes")
	refused := func(words ...string) {
		t.Helper()
		status, output := run(t, "start", "--home", string(n.Home))
		require.Equal(t, 1, status, output)
		for _, word := range words {
			require.Contains(t, output, word)
		}
	}
	refused("is in use by process "+fmt.Sprint(c.processes[0].cmd.Process.Pid), "stop it first")
	c.kill(0)

	for _, port := range []int{n.Ports.P2P, n.Ports.RPC} {
		listener, err := net.Listen("tcp4", fmt.Sprint("127.0.0.1:", port))
		require.NoError(t, err)
		refused(fmt.Sprint(port), "in use")
		require.NoError(t, listener.Close())
	}

	format := filepath.Join(n.Home.DataDir(), "FORMAT")
	for _, edit := range []struct{ path, from, to, words string }{
		{n.Home.GenesisFile(), c.Genesis.ChainID, "another", "is of another genesis"},
		{n.Home.GenesisFile(), "{", "{{", "genesis.json"},
		{n.Home.ConfigFile(), "moniker =", "monicker =", "moniker"},
		{format, "format 1", "format 2", "written by a newer Shardmint"},
		{format, "genesis", "?", "is damaged"},
	} {
		original, err := os.ReadFile(edit.path)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(edit.path, bytes.Replace(original, []byte(edit.from), []byte(edit.to), 1), 0o600))
		refused(edit.words)
		require.NoError(t, os.WriteFile(edit.path, original, 0o600))
	}

	c.start(0)
	awaitValue(t, client, "kept", "yes")
}

func TestRefusedTransactionsAreToldWhyAndAdmittedOnesAreKept(t *testing.T) {
	t.Parallel()
	o := network(1, 2, "kvstore")
	o.Config = func(_ int, settings *config.Config) { settings.Mempool.Size = 2 }
	net := nodetest.New(t, o)
	net.Start(0) // Alone it decides nothing, so its mempool fills.
	client := net.Client(0, 0)
	awaitOpen(t, client)
	send := func(tx []byte) error {
		_, err := client.BroadcastTxSync(t.Context(), tx)
		return err
	}

	require.ErrorContains(t, send(bytes.Repeat([]byte("x"), 1<<20+1)), "tx too large: it is 1048577 bytes and the limit is 1048576")
	malformed, err := client.BroadcastTxSync(t.Context(), []byte("=no key"))
	require.NoError(t, err)
	require.NotZero(t, malformed.Code)
	largest := bytes.Repeat([]byte("x"), 1<<20-2)
	require.NoError(t, send(append([]byte("a="), largest...)))
	require.NoError(t, send([]byte("b=2")))
	require.ErrorContains(t, send([]byte("b=2")), "tx already exists in cache")
	require.ErrorContains(t, send([]byte("c=3")), "mempool is full: it holds up to 2 transactions")
	unknown, err := get(t.Context(), net.Nodes[0].URL()+"/shard/1/status")
	require.NoError(t, err)
	require.Contains(t, string(unknown), "this network has shards 0 to 0")

	net.Start(1)
	awaitValue(t, net.Client(1, 0), "a", string(largest))
	awaitTx(t, client, "b=2")
	commit(t, client, "c=3")
	require.ErrorContains(t, send([]byte("b=2")), "tx already exists in cache")
	net.Stop(0)
	net.Start(0)
	awaitOpen(t, client)
	require.ErrorContains(t, send([]byte("b=2")), "tx already exists in cache", "also after a restart")
}
