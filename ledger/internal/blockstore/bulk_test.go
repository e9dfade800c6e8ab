package blockstore

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/store"
)

func bulky(text string) string { return strings.Repeat(text, bulkBytes) }

func (c *chain) files() []string {
	files, err := filepath.Glob(filepath.Join(c.dir, "*.bulk"))
	require.NoError(c.t, err)
	return files
}

func (c *chain) requireTx(height int64, want string) {
	found, err := c.Tx(height, 0)
	require.NoError(c.t, err)
	require.True(c.t, want == string(found.Tx) && strings.ToUpper(want) == found.Result.Log, "height %d", height)
}

func TestLargeBlocksOutlastATornWrite(t *testing.T) {
	c := newChain(t)
	c.extend(nil, "small")
	require.Empty(t, c.files())
	stored := c.extend(nil, bulky("a"), "short")

	file, err := os.OpenFile(c.files()[0], os.O_WRONLY|os.O_APPEND, 0)
	require.NoError(t, err)
	_, err = file.WriteString("half of a block")
	require.NoError(t, err)
	require.NoError(t, file.Close())
	c.reopen()
	c.extend(nil, bulky("b"))

	c.requireTx(2, bulky("a"))
	c.requireTx(3, bulky("b"))
	d, err := c.Block(2)
	require.NoError(t, err)
	require.Equal(t, stored.Encode(), d.Encode())
}

func TestADamagedFileIsReported(t *testing.T) {
	for name, harm := range map[string]func(c *chain){
		"changed":   func(c *chain) { spoil(t, c.dir, ".bulk", "aaaaaaaa") },
		"cut short": func(c *chain) { require.NoError(t, os.Truncate(c.files()[0], 100)) },
		"gone":      func(c *chain) { require.NoError(t, os.Remove(c.files()[0])) },
	} {
		c := newChain(t)
		c.extend(nil, bulky("a"))
		harm(c)
		_, err := c.Block(1)
		require.ErrorContains(t, err, "height 1 in "+c.dir+" is damaged", name)
		require.Equal(t, err, c.AwaitDamage(t.Context()))
		if name != "gone" {
			require.ErrorIs(t, err, store.ErrChecksum)
		}
	}
}

func TestPruningRemovesAFileOnceAllItsHeightsAreGone(t *testing.T) {
	c := newChain(t)
	c.state.Height, c.tip.Height = heightsPerFile-3, heightsPerFile-3
	require.NoError(t, c.Begin(c.state))
	for _, text := range []string{"a", "b", "c"} {
		c.extend(nil, bulky(text))
	}
	require.NoError(t, c.Prune(heightsPerFile-1))
	require.Len(t, c.files(), 2)
	c.requireTx(heightsPerFile-1, bulky("b"))

	require.NoError(t, c.Prune(heightsPerFile))
	require.Len(t, c.files(), 1)
	c.requireTx(heightsPerFile, bulky("c"))
	_, err := c.Block(heightsPerFile - 1)
	require.ErrorIs(t, err, ErrMissing)
}
