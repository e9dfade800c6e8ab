package treeapp

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/internal/statetree"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

type app struct {
	*Base
	t *testing.T
}

func open(t *testing.T, dir string) app {
	base, err := Open(vfs.OS{}, dir, "test", 1)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, base.Close()) })
	return app{base, t}
}

// growTo commits blocks up to a height. The first holds three chunks' worth of values.
func (a app) growTo(height int64) (hash []byte) {
	for h := a.tree.Height() + 1; h <= height; h++ {
		var err error
		hash, err = a.Execute(h, func(batch *statetree.Batch) {
			for i := 0; h == 1 && i < 25; i++ {
				batch.Set(fmt.Append(nil, i), bytes.Repeat([]byte{byte(i)}, 100<<10))
			}
		})
		require.NoError(a.t, err)
		_, err = a.Commit(a.t.Context(), nil)
		require.NoError(a.t, err)
		a.snapshots.writer.Wait()
	}
	return hash
}

func (a app) list() []*abci.Snapshot {
	a.snapshots.writer.Wait()
	res, err := a.ListSnapshots(a.t.Context(), nil)
	require.NoError(a.t, err)
	return res.Snapshots
}

func (a app) heights() (heights []uint64) {
	for _, s := range a.list() {
		heights = append(heights, s.Height)
	}
	return heights
}

func (a app) load(height uint64, chunk uint32) []byte {
	res, err := a.LoadSnapshotChunk(a.t.Context(), &abci.RequestLoadSnapshotChunk{Height: height, Format: 1, Chunk: chunk})
	require.NoError(a.t, err)
	return res.Chunk
}

func (a app) offer(s abci.Snapshot, appHash []byte) abci.ResponseOfferSnapshot_Result {
	res, err := a.OfferSnapshot(a.t.Context(), &abci.RequestOfferSnapshot{Snapshot: &s, AppHash: appHash})
	require.NoError(a.t, err)
	return res.Result
}

func (a app) apply(index uint32, chunk []byte) *abci.ResponseApplySnapshotChunk {
	res, err := a.ApplySnapshotChunk(a.t.Context(), &abci.RequestApplySnapshotChunk{Index: index, Chunk: chunk, Sender: "peer"})
	require.NoError(a.t, err)
	return res
}

func TestRestore(t *testing.T) {
	source, dir := open(t, t.TempDir()), t.TempDir()
	hash := source.growTo(20)
	good := *source.list()[0]
	require.Equal(t, abci.Snapshot{Height: 20, Format: 1, Chunks: 3, Hash: hash}, good)
	require.Equal(t, abci.ResponseOfferSnapshot_ABORT, source.offer(good, hash), "only an empty application restores")

	target := open(t, dir)
	require.Equal(t, abci.ResponseApplySnapshotChunk_ABORT, target.apply(0, source.load(20, 0)).Result)
	require.Equal(t, abci.ResponseOfferSnapshot_REJECT, target.offer(good, make([]byte, 32)))
	require.Equal(t, abci.ResponseOfferSnapshot_REJECT_FORMAT, target.offer(abci.Snapshot{Format: 2}, hash))
	require.Equal(t, abci.ResponseOfferSnapshot_ACCEPT, target.offer(abci.Snapshot{Height: 20, Format: 1, Chunks: 1, Hash: hash}, hash))
	require.Equal(t, abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT, target.apply(0, source.load(20, 0)).Result, "a false count of chunks")

	require.Equal(t, abci.ResponseOfferSnapshot_ACCEPT, target.offer(good, hash))
	require.Equal(t, abci.ResponseApplySnapshotChunk_ACCEPT, target.apply(0, source.load(20, 0)).Result)
	require.NoError(t, target.Close())
	target = open(t, dir)
	require.Zero(t, target.tree.Height(), "an interrupted restore leaves an empty application")

	require.Equal(t, abci.ResponseOfferSnapshot_ACCEPT, target.offer(good, hash))
	for i := range good.Chunks {
		corrupt := source.load(20, i)
		corrupt[len(corrupt)/2] ^= 1
		require.Equal(t, &abci.ResponseApplySnapshotChunk{
			Result: abci.ResponseApplySnapshotChunk_RETRY, RefetchChunks: []uint32{i}, RejectSenders: []string{"peer"},
		}, target.apply(i, corrupt))
		require.Equal(t, abci.ResponseApplySnapshotChunk_ACCEPT, target.apply(i, source.load(20, i)).Result)
	}
	require.Equal(t, source.list(), target.list(), "a restored application serves the snapshot in turn")
	require.NoError(t, target.Close())
	info, err := open(t, dir).Info(t.Context(), nil)
	require.NoError(t, err)
	require.EqualValues(t, 20, info.LastBlockHeight)
	require.Equal(t, hash, info.LastBlockAppHash)
}

func TestOldSnapshotsStayOnlyWhileRead(t *testing.T) {
	dir := t.TempDir()
	a := open(t, dir)
	a.growTo(20)
	chunk := a.load(20, 2)
	require.NotEmpty(t, chunk)
	require.Empty(t, a.load(20, 3))
	require.Empty(t, a.load(21, 0))
	a.growTo(100)
	require.Equal(t, []uint64{100, 80, 60, 20}, a.heights())
	require.NoError(t, a.Close())

	require.NoError(t, os.WriteFile(filepath.Join(dir, "snapshots", "unfinished-1"), chunk, 0o600))
	a = open(t, dir)
	a.growTo(120)
	require.Equal(t, []uint64{120, 100, 80}, a.heights())
	require.Equal(t, chunk, a.load(120, 2))
	files, err := os.ReadDir(filepath.Join(dir, "snapshots"))
	require.NoError(t, err)
	require.Len(t, files, 3)
}

func TestSnapshotsKeepUpWithAnyGrowth(t *testing.T) {
	for _, perBlock := range []uint64{0, 1 << 10, 200 << 10, 1300 << 10, 64 << 20} {
		var last int64
		var written uint64
		for height := int64(1); height <= 100_000; height++ {
			size := uint64(height) * perBlock
			if height%snapshotInterval(height, size) == 0 {
				last, written = height, written+size
			}
			if height-last > max(20, height/2) || written > 16*max(size, 4<<20) && perBlock >= 200<<10 {
				t.Fatalf("%d bytes a block: at height %d the last snapshot is of %d, and all came to %d bytes", perBlock, height, last, written)
			}
		}
	}
	require.EqualValues(t, 20, snapshotInterval(1e6, 4<<20))
	require.EqualValues(t, 5120, snapshotInterval(1e6, 1<<30))
}

func FuzzSnapshotIndex(f *testing.F) {
	f.Add([]byte("x\x00\x00\x00\x00\x00\x00\x00\x01" + string(make([]byte, 32)) + "\x00\x00\x00\x01\x00\x00\x00\x01"))
	f.Add([]byte("short"))
	f.Fuzz(func(t *testing.T, file []byte) {
		if _, ends, err := readSnapshotIndex(bytes.NewReader(file), int64(len(file))); err == nil {
			require.IsIncreasing(t, append(append([]int64{0}, ends...), int64(len(file))))
		}
	})
}
