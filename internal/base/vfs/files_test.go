package vfs

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// requireAlone checks a file, and that no draft lies beside it.
func requireAlone(t *testing.T, path string, content []byte, mode fs.FileMode) {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, content, data)
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.Equal(t, mode, info.Mode())
	entries, err := os.ReadDir(filepath.Dir(path))
	require.NoError(t, err)
	require.Len(t, entries, 1)
}

func TestWriteCreatesAndReplaces(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a", "b", "file")
	require.NoError(t, WriteAtomic(OS{}, path, []byte("the first"), 0o644))
	requireAlone(t, path, []byte("the first"), 0o644)
	require.NoError(t, WriteAtomic(OS{}, path, []byte("next"), 0o600))
	requireAlone(t, path, []byte("next"), 0o600)
}

func TestOneOfManyCreatorsWins(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	errs := make([]error, 8)
	var creators sync.WaitGroup
	for i := range errs {
		creators.Go(func() { errs[i] = CreateAtomic(OS{}, path, []byte{byte(i)}, 0o600) })
	}
	creators.Wait()
	var winners []byte
	for i, err := range errs {
		if err == nil {
			winners = append(winners, byte(i))
			continue
		}
		require.ErrorIs(t, err, fs.ErrExist)
		require.ErrorContains(t, err, path)
	}
	require.Len(t, winners, 1)
	requireAlone(t, path, winners, 0o600)
}

func TestReaderSeesOnlyWholeFiles(t *testing.T) {
	const size, versions = 256 << 10, 10
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, WriteAtomic(OS{}, path, make([]byte, size), 0o600))
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		for version := range byte(versions) {
			assert.NoError(t, WriteAtomic(OS{}, path, bytes.Repeat([]byte{version + 1}, size), 0o600))
		}
	})
	for seen := byte(0); seen < versions && !t.Failed(); {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		require.NotEmpty(t, data)
		require.Equal(t, size, bytes.Count(data, data[:1]))
		seen = data[0]
	}
}

func TestFailedWriteLeavesAllAsItWas(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, WriteAtomic(OS{}, path, []byte("old"), 0o600))
	require.ErrorIs(t, writeAtomic(OS{}, path, []byte("new"), 0o644, func(_, _ string) error { return fs.ErrPermission }), fs.ErrPermission)
	require.Error(t, WriteAtomic(OS{}, filepath.Join(path, "below a file"), nil, 0o600))
	requireAlone(t, path, []byte("old"), 0o600)
}
