package shard

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// fill gives shard 0 a new folder, with a file of that name.
func fill(t *testing.T, f folders, forSeat bool, name string) {
	require.NoError(t, f.prepare(0, forSeat))
	require.NoError(t, os.WriteFile(filepath.Join(f.of(0), name), nil, 0o600))
}

func requireOnly(t *testing.T, f folders, files ...string) {
	t.Helper()
	found, err := filepath.Glob(filepath.Join(f.data, "shards", "*", "*.blocks"))
	require.NoError(t, err)
	for i, path := range found {
		found[i] = filepath.Base(path)
	}
	require.ElementsMatch(t, files, found)
}

func TestFailedRefetchesKeepTheOriginal(t *testing.T) {
	for forSeat, left := range map[bool][]string{true: nil, false: {"original.blocks"}} {
		f := folders{vfs.OS{}, t.TempDir()}
		fill(t, f, forSeat, "original.blocks")
		for range 3 {
			require.NoError(t, f.setAside(0))
			require.NoDirExists(t, f.of(0))
			requireOnly(t, f, "original.blocks")
			fill(t, f, true, "attempt.blocks")
		}
		require.NoError(t, f.dropStale(0))
		requireOnly(t, f, append(left, "attempt.blocks")...)
		freed, err := f.free(0)
		require.NoError(t, err)
		require.True(t, freed)
		requireOnly(t, f, left...)
	}
}

func TestNoUnmarkedFolderIsEverDeleted(t *testing.T) {
	f, names := folders{vfs.OS{}, t.TempDir()}, []string{"a.blocks", "b.blocks", "c.blocks"}
	for _, name := range names {
		fill(t, f, false, name)
		require.NoError(t, f.setAside(0))
	}
	fill(t, f, true, "seat.blocks")
	_, err := f.free(0)
	require.NoError(t, err)
	requireOnly(t, f, names...)
}
