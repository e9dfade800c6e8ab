package blockstore

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/ledger/internal/state"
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
		require.ErrorContains(t, err, c.dir+" is damaged", name)
		require.ErrorContains(t, err, ".bulk", name)
		require.ErrorContains(t, err, remedy, name)
		require.ErrorIs(t, err, c.AwaitDamage(t.Context()))
		if name != "gone" {
			require.ErrorIs(t, err, store.ErrChecksum)
		}
	}
}

// skipTo makes a new store go on from a height.
func (c *chain) skipTo(height int64) {
	c.state.Height, c.tip.Height = height, height
	require.NoError(c.t, c.Begin(c.state))
}

func TestPruningFreesLargeBlocksLongBeforeAFileHasItsHeights(t *testing.T) {
	c := newChain(t)
	for height := 1; height <= 30; height++ {
		c.fileBytes = 4 * bulkBytes
		if c.extend(nil, bulky("a")); height%7 == 0 {
			c.reopen()
		}
	}
	for below := int64(2); below <= 30; below++ {
		require.NoError(t, c.Prune(below))
		c.requireTx(below, bulky("a"))
		require.LessOrEqual(t, len(c.files()), int(30-below)/2+2)
	}
}

func TestAFileAlsoRollsByHeight(t *testing.T) {
	c := newChain(t)
	c.extend(nil, bulky("a"))
	c.skipTo(heightsPerFile)
	c.extend(nil, bulky("b"))
	c.extend(nil, bulky("c"))
	require.Len(t, c.files(), 2)
	require.NoError(t, c.Prune(heightsPerFile+2))
	require.Len(t, c.files(), 1)
	c.requireTx(heightsPerFile+2, bulky("c"))
}

func TestPruningKeepsTheFileOfABlockThatWasExecutedAgain(t *testing.T) {
	c := newChain(t)
	c.extend(nil, bulky("a"))
	first := c.state
	c.extend(nil, bulky("b"))
	second := c.state
	c.extend(nil, bulky("c"))
	require.NoError(t, c.Rewind())
	require.NoError(t, c.Rewind())
	c.fileBytes = 1
	_, err := c.SaveExecuted(first, resultsFor(bulky("b")), func(*store.Batch) (state.State, error) { return second, nil })
	require.NoError(t, err)
	_, err = c.SaveExecuted(second, resultsFor(bulky("c")), func(*store.Batch) (state.State, error) { return c.state, nil })
	require.NoError(t, err)
	require.NoError(t, c.Prune(3))
	c.requireTx(3, bulky("c"))
}

func TestFilesThatRolledByHeightAloneAreReadAndPruned(t *testing.T) {
	c := newChain(t)
	c.skipTo(heightsPerFile - 2)
	for height := int64(heightsPerFile - 1); height <= heightsPerFile; height++ {
		d := c.extend(nil, "small")
		extent, err := c.db.Append(uint64(height/heightsPerFile), d.Encode())
		require.NoError(t, err)
		place, err := binary.Append([]byte{placedInFile}, binary.BigEndian, extent)
		require.NoError(t, err)
		require.NoError(t, c.db.Set(key(blockKey, height), place))
	}
	c.reopen()
	c.extend(nil, bulky("new"))
	c.requireTx(heightsPerFile-1, "small")
	require.Len(t, c.files(), 3)

	require.NoError(t, c.Prune(heightsPerFile))
	require.Len(t, c.files(), 2)
	c.requireTx(heightsPerFile, "small")
	c.requireTx(heightsPerFile+1, bulky("new"))
	_, err := c.Block(heightsPerFile - 1)
	require.ErrorIs(t, err, ErrMissing)
}
