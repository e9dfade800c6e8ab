package index

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

const writerVariable = "INDEX_TEST_WRITER"

func blockAt(height int64) block { return dice{rand.New(rand.NewPCG(uint64(height), 1))}.block(height) }

func TestMain(m *testing.M) {
	if dir := os.Getenv(writerVariable); dir != "" {
		fmt.Fprintln(os.Stderr, writeUntilKilled(dir))
		os.Exit(1)
	}
	os.Exit(m.Run())
}

// writeUntilKilled prints the height of each block with transactions that it has added.
func writeUntilKilled(dir string) error {
	x, err := Open(vfs.OS{}, dir, nil)
	for err == nil {
		x.sealAt = 150
		b := blockAt(x.Height() + 1)
		if err = x.Add(b.height, b.txs, b.results); err == nil && len(b.txs) > 0 {
			_, err = fmt.Println(b.height)
		}
	}
	return err
}

// It runs alone: until a child process has started, it shares the locks of other tests' databases.
func TestKillLeavesNoGap(t *testing.T) {
	d, dir := dice{rand.New(rand.NewPCG(1, 1))}, t.TempDir()
	for range 6 {
		cmd := exec.Command(os.Args[0])
		cmd.Env, cmd.Stderr = append(os.Environ(), writerVariable+"="+dir), os.Stderr
		output, err := cmd.StdoutPipe()
		require.NoError(t, err)
		require.NoError(t, cmd.Start())
		var acknowledged int64
		for i := d.IntN(6); i >= 0 && err == nil; i-- {
			_, err = fmt.Fscan(output, &acknowledged)
		}
		require.NoError(t, cmd.Process.Kill())
		require.Error(t, cmd.Wait())
		require.NoError(t, err)

		x := openSmall(t, dir)
		require.GreaterOrEqual(t, x.Height(), acknowledged)
		var m model
		for height := range x.Height() {
			m = append(m, blockAt(height+1))
		}
		require.Positive(t, m.agree(t, x, d, 40))
		require.NoError(t, x.Close())
	}
}

// After a rollback, the block that follows a crash need not be the one that was being written.
func TestRecordsWithoutAMarkerDoNotCount(t *testing.T) {
	t.Parallel()
	d, dir := dice{rand.New(rand.NewPCG(2, 1))}, t.TempDir()
	var m model
	for height := int64(1); height <= 8; height++ {
		x := openSmall(t, dir)
		m.agree(t, x, d, 10)
		b := d.block(height)
		require.NoError(t, x.Add(height, b.txs, b.results))
		m = append(m, b)
		m.agree(t, x, d, 30)

		lost, s := d.block(height+1), x.state
		s.Height++
		additions := x.gather(&s, lost.txs, lost.results)
		require.NoError(t, x.db.Batch(func(batch *store.Batch) error { return putBlock(batch, &s, additions) }))
		require.NoError(t, x.Close())
	}
}
