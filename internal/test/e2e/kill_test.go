package e2e

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/shard"
)

// requireOneChain checks that the nodes have the same header at a height, and so all below it.
func (c *cluster) requireOneChain(at int64) {
	hashes := map[string]bool{}
	for i := range c.Nodes {
		awaitHeight(c.t, c.Client(i, 0), at)
		result, err := c.Client(i, 0).Commit(c.t.Context(), &at)
		require.NoError(c.t, err)
		hashes[result.Commit.BlockID.Hash.String()] = true
	}
	require.Len(c.t, hashes, 1)
}

func TestBlocksGoOnWithOneOfFourKilledAndStopWithTwo(t *testing.T) {
	t.Parallel()
	c := startCluster(t, network(1, 4, "kvstore"))
	client := c.Client(0, 0)
	commit(t, client, "miners=four")
	c.kill(3)
	commit(t, client, "miners=three")

	c.kill(2)
	// Votes that the dead had sent may yet decide the height under way, but none can decide one that
	// has this transaction.
	_, err := client.BroadcastTxSync(t.Context(), []byte("miners=two"))
	require.NoError(t, err)
	c.Logs().Await(0, "the shard is not advancing")
	stopped := height(t, client)
	require.NotContains(t, txsOf(t, client, stopped), "miners=two")

	c.start(2, 3)
	resumed := awaitTx(t, client, "miners=two").Height
	require.Greater(t, resumed, stopped)
	c.requireOneChain(resumed)
	awaitValue(t, c.Client(3, 0), "miners", "two")
	require.Equal(t, map[string]int{"miners=four": 1, "miners=three": 1, "miners=two": 1}, txsOf(t, c.Client(3, 0), resumed))
}

func TestEveryAcknowledgedTransactionSurvivesKillingAllMinersUnderLoad(t *testing.T) {
	t.Parallel()
	c := startCluster(t, network(1, 4, "kvstore"))
	var mu sync.Mutex
	acknowledged := map[string]int64{}
	count := func() int {
		mu.Lock()
		defer mu.Unlock()
		return len(acknowledged)
	}
	for life := range 2 {
		var load sync.WaitGroup
		for sender := range 16 {
			client := c.Client(sender%4, 0)
			awaitOpen(t, client)
			load.Go(func() {
				for n := 0; ; n++ {
					tx := fmt.Sprintf("life%d-sender%d-%d", life, sender, n)
					result, err := client.BroadcastTxCommit(context.Background(), []byte(tx))
					if err != nil {
						return
					}
					mu.Lock()
					acknowledged[tx] = result.Height
					mu.Unlock()
				}
			})
		}
		want := count() + 60
		nodetest.Await(t, "transactions to be acknowledged", func() bool { return count() >= want })
		c.kill(c.all()...)
		load.Wait()
		c.start(c.all()...)
	}

	last := commit(t, c.Client(0, 0), "after=all").Height
	c.requireOneChain(last)
	for i := range c.Nodes {
		client := c.Client(i, 0)
		awaitValue(t, client, "after", "all")
		inBlocks := txsOf(t, client, last)
		for tx, at := range acknowledged {
			require.Equal(t, 1, inBlocks[tx], tx)
			indexed, err := client.Tx(t.Context(), txHash(tx), false)
			require.NoError(t, err)
			require.Equal(t, at, indexed.Height)
			awaitValue(t, client, tx, tx)
		}
	}
}

func TestShardsKeepTheirBodiesToThemselvesAndOneGoesOnWithoutTheOther(t *testing.T) {
	t.Parallel()
	c := startCluster(t, network(2, 2, "noop"))
	const blocks, size = 4, 512 << 10
	body := make([]byte, size)
	var last int64
	for range blocks {
		_, _ = rand.Read(body) // It never fails.
		last = commit(t, c.Client(1, 1), string(body)).Height
	}
	awaitHeight(t, c.Client(0, 1), last)
	require.Less(t, c.bytesReceived(0), float64(size))
	asked, err := c.Client(0, 1).Block(t.Context(), &last)
	require.NoError(t, err)
	require.True(t, bytes.Equal(body, asked.Block.Txs[0]))
	require.Greater(t, c.bytesReceived(0), float64(size), "the counter does see a body that is asked for")

	for stopped := range 2 {
		other := 1 - stopped
		c.processes[stopped].signal(syscall.SIGTERM)
		status, output := c.processes[stopped].wait(t)
		require.Zero(t, status, output)
		data := c.Nodes[stopped].Home.DataDir()
		require.NoDirExists(t, shard.Dir(data, uint32(other)))
		require.Equal(t, stopped == 1, anyFileHas(t, data, body[:64]))

		client := c.Client(other, uint32(other))
		at := commit(t, client, fmt.Sprint("without shard ", stopped)).Height
		awaitHeight(t, client, at+2)
		c.start(stopped)
		awaitHeight(t, c.Client(stopped, uint32(other)), at+2)
	}
}

func (c *cluster) bytesReceived(i int) float64 {
	text, err := get(c.t.Context(), c.Nodes[i].URL()+"/metrics")
	require.NoError(c.t, err)
	match := regexp.MustCompile(`(?m)^shardmint_network_received_bytes_total\S* (\S+)$`).FindSubmatch(text)
	require.NotNil(c.t, match, "the metric is missing")
	value, err := strconv.ParseFloat(string(match[1]), 64)
	require.NoError(c.t, err)
	return value
}

func anyFileHas(t *testing.T, dir string, text []byte) (found bool) {
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		found = found || bytes.Contains(data, text)
		return err
	}))
	return found
}
