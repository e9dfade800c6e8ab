package store

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

var key = []byte("key")

func open(t *testing.T, dir string) *DB {
	t.Helper()
	db, err := Open(Options{Dir: dir, Format: 2})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

func requireValue(t *testing.T, db *DB, key []byte, want string) {
	t.Helper()
	value, err := db.Get(key)
	require.NoError(t, err)
	require.Equal(t, want, string(value))
}

// No test can cut the real disk's power, and a kill loses nothing that is in the page cache.
func TestBadgerSyncsEveryWrite(t *testing.T) {
	t.Parallel()
	require.True(t, badgerOf(open(t, t.TempDir())).db.Opts().SyncWrites)
}

func TestCopyOfAnOpenDatabaseHasEveryWrite(t *testing.T) {
	t.Parallel()
	dir, copied := t.TempDir(), t.TempDir()
	db, large := open(t, dir), bytes.Repeat([]byte("v"), valueLogThreshold)
	require.NoError(t, db.Set(key, large))
	require.NoError(t, db.Set([]byte("empty"), nil))

	// The files are sparse, and all that was written is in their first megabyte.
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	for _, file := range files {
		require.NoError(t, os.WriteFile(filepath.Join(copied, file.Name()), head(t, filepath.Join(dir, file.Name())), 0o600))
	}
	db = open(t, copied)
	requireValue(t, db, key, string(large))
	requireValue(t, db, []byte("empty"), "")
	_, err = db.Get([]byte("absent"))
	require.ErrorIs(t, err, ErrNotFound)
}

func head(t *testing.T, path string) []byte {
	file, err := os.Open(path)
	require.NoError(t, err)
	defer file.Close()
	data := make([]byte, 1<<20)
	n, _ := file.ReadAt(data, 0)
	return data[:n]
}

func TestAnotherFormatIsRefusedAndLeftAlone(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	db := open(t, dir)
	require.NoError(t, db.Set(key, []byte("kept")))
	require.NoError(t, db.Close())

	_, err := Open(Options{Dir: dir, Format: 1})
	require.ErrorContains(t, err, dir+" has format 2, written by a newer Shardmint; this one reads format 1, so upgrade it")
	_, err = Open(Options{Dir: dir, Format: 3})
	require.ErrorContains(t, err, "has format 2, which no version wrote")

	db = open(t, dir)
	requireValue(t, db, key, "kept")
	require.NoError(t, db.Set([]byte(formatKey), []byte{2}))
	require.NoError(t, db.Close())
	_, err = Open(Options{Dir: dir, Format: 2})
	require.ErrorContains(t, err, "is damaged")
}

func TestWritesStopAtTheReserveAndReadsGoOn(t *testing.T) {
	t.Parallel()
	db := open(t, t.TempDir())
	require.NoError(t, db.Set(key, []byte("old")))
	db.reserve = math.MaxUint64
	err := db.Set(key, []byte("new"))
	require.ErrorIs(t, err, ErrDiskFull)
	require.ErrorContains(t, err, "free some space")
	require.ErrorIs(t, db.Batch(func(w *Batch) error { return w.Delete(key) }), ErrDiskFull)
	requireValue(t, db, key, "old")

	db.reserve = reserveBytes
	require.NoError(t, db.Set(key, []byte("new")))
	require.ErrorContains(t, CheckSpace(vfs.OS{}, filepath.Join(db.dir, "absent")), "measure the free space")
}

func TestBatchIsUnbounded(t *testing.T) {
	t.Parallel()
	db := open(t, t.TempDir())
	fill := func(set func(key, value []byte) error) (err error) {
		for i := 0; i < 1000 && err == nil; i++ {
			err = set(fmt.Append(nil, i), make([]byte, 1000))
		}
		return err
	}
	require.NoError(t, db.Batch(func(w *Batch) error { return fill(w.Set) }))
	requireValue(t, db, []byte("0"), string(make([]byte, 1000)))
	requireValue(t, db, []byte("999"), string(make([]byte, 1000)))
}

func TestDamagedValueIsAnError(t *testing.T) {
	t.Parallel()
	db := open(t, t.TempDir())
	require.NoError(t, db.Set(key, bytes.Repeat([]byte("v"), valueLogThreshold)))
	log, err := os.OpenFile(filepath.Join(db.dir, "000001.vlog"), os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = log.WriteAt([]byte("rot"), valueLogThreshold/2)
	require.NoError(t, errors.Join(err, log.Close()))
	_, err = db.Get(key)
	require.ErrorContains(t, err, db.dir+" is damaged: a stored value fails its checksum; restore the folder")
}

func TestEmptyLogsOfAKillAreRemovedUnlessTheDatabaseIsInUse(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	db := open(t, dir)
	require.NoError(t, db.Set(key, []byte("kept")))
	for _, name := range []string{"00009.mem", "000009.vlog"} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	_, err := Open(Options{Dir: dir, Format: 2})
	require.ErrorContains(t, err, "stop the program that uses it")
	require.FileExists(t, filepath.Join(dir, "00009.mem"))

	require.NoError(t, db.Close())
	requireValue(t, open(t, dir), key, "kept")
}

func TestCloseWaitsForCallersAndRefusesNewOnes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	db, closed := open(t, dir), make(chan error, 1)
	require.NoError(t, db.Batch(func(w *Batch) error {
		go func() { closed <- db.Close() }()
		require.Eventually(t, func() bool {
			_, err := db.Get(key)
			return errors.Is(err, ErrClosed)
		}, time.Minute, time.Millisecond)
		return w.Set(key, []byte("late"))
	}))
	require.NoError(t, <-closed)
	require.ErrorIs(t, db.Set(key, nil), ErrClosed)
	requireValue(t, open(t, dir), key, "late")
}
