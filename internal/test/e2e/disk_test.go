package e2e

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/shard"
)

func TestADamagedBlockStopsTheNodeAndItsAdviceWorks(t *testing.T) {
	t.Parallel()
	o := network(1, 1, "noop")
	o.HeaderNodes = 1
	o.Config = asFullNode(1)
	c := startCluster(t, o)
	tx := strings.Repeat("precious", 1000)
	at := commit(t, c.Client(0, 0), tx).Height
	dir := shard.Dir(c.Nodes[1].Home.DataDir(), 0)

	// The running node has this file mapped, and so sees the change.
	file, offset := awaitStored(t, filepath.Join(dir, "blocks"), tx)
	_, err := file.WriteAt([]byte("spurious"), offset)
	require.NoError(t, err)
	client := c.Client(1, 0)
	nodetest.Await(t, "the node to read the block and stop", func() bool {
		if found, err := client.Tx(t.Context(), txHash(tx), false); err == nil {
			require.Equal(t, tx, string(found.Tx), "only a sound copy, from a peer, may be served")
		}
		return !c.processes[1].running()
	})
	status, output := c.processes[1].wait(t)
	require.Equal(t, 1, status)
	require.Regexp(t, `Error: .*blocks is damaged: a stored value fails its checksum; .* delete it to fetch the shard again`, output)

	require.NoError(t, os.RemoveAll(dir))
	c.start(1)
	awaitStored(t, filepath.Join(dir, "blocks"), tx)
	c.kill(0)
	require.Equal(t, at, awaitTx(t, client, tx).Height)
}

// awaitStored returns where a large text lies in a new database, once it does.
func awaitStored(t *testing.T, dir, text string) (file *os.File, offset int64) {
	nodetest.Retry(t, "the database", func(context.Context) (err error) {
		file, err = os.OpenFile(filepath.Join(dir, "000001.vlog"), os.O_RDWR, 0)
		return err
	})
	t.Cleanup(func() { require.NoError(t, file.Close()) })
	beginning := make([]byte, 1<<20)
	nodetest.Await(t, "the text", func() bool {
		n, _ := file.ReadAt(beginning, 0) // The file may be short as yet.
		offset = int64(bytes.Index(beginning[:n], []byte(text)))
		return offset >= 0
	})
	return file, offset
}

func TestADamagedIndexIsSetAsideAndBuiltAgain(t *testing.T) {
	t.Parallel()
	c := startCluster(t, network(1, 1, "kvstore"))
	client := c.Client(0, 0)
	name := strings.Repeat("precious", 1000)
	tx := name + "=value"
	at := commit(t, client, tx).Height
	index := filepath.Join(shard.Dir(c.Nodes[0].Home.DataDir(), 0), "index")

	file, offset := awaitStored(t, index, name)
	_, err := file.WriteAt([]byte("spurious"), offset)
	require.NoError(t, err)
	nodetest.Retry(t, "a search of the running node", func(ctx context.Context) error {
		found, err := client.TxSearch(ctx, "app.key CONTAINS 'precious'", false, nil, nil, "")
		if err == nil {
			require.Equal(t, 1, found.TotalCount)
		}
		return err
	})
	require.FileExists(t, filepath.Join(index+".damaged", "000001.vlog"))

	c.kill(0)
	require.NoError(t, os.Truncate(filepath.Join(index, "MANIFEST"), 3))
	c.start(0)
	require.Equal(t, at, awaitTx(t, client, tx).Height)
	require.FileExists(t, filepath.Join(index+".damaged-2", "MANIFEST"))
}
