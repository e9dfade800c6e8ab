package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/dgraph-io/badger/v3"
	"github.com/dgraph-io/badger/v3/options"
	"github.com/dgraph-io/badger/v3/y"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// logEntryOf is a sound entry of a log, as a user can put one in a value.
func logEntryOf(flags byte, key []byte, version uint64) []byte {
	e := append([]byte{flags, 0, byte(len(key) + versionBytes), 0, 0}, y.KeyWithTs(key, version)...)
	return binary.BigEndian.AppendUint32(e, crc32.Checksum(e, castagnoli))
}

func TestAStoreThatWasKilledInAWriteStallOpens(t *testing.T) {
	t.Parallel()
	const memTable, tables, memLogs = 256 << 10, 16, 5
	dir := t.TempDir()
	for i := range tables {
		b, err := badger.Open(badger.DefaultOptions(dir).WithLogger(nil).WithMemTableSize(memTable).WithValueThreshold(valueLogThreshold).
			WithCompression(options.None).WithBlockCacheSize(0).WithNumCompactors(0).WithNumLevelZeroTablesStall(tables))
		require.NoError(t, err)
		require.NoError(t, b.Update(func(txn *badger.Txn) error { return txn.Set(keyOf(i), []byte("flushed")) }))
		require.NoError(t, b.Close())
	}
	for i := range memLogs {
		log := append(make([]byte, logHeaderBytes), logEntryOf(0, keyOf(tables+i), uint64(tables+i+1))...)
		require.NoError(t, os.WriteFile(filepath.Join(dir, "0000"+string(rune('1'+i))+memLogSuffix), log, 0o600))
	}
	// The deadlock needs a compaction to be the flusher's only way on, so it shows as an Open that never ends.
	opened := make(chan *DB, 1)
	go func() {
		db, err := Open(Options{Dir: dir, Format: 2, MemTableBytes: memTable})
		if opened <- db; err != nil {
			t.Error(err)
		}
	}()
	select {
	case db := <-opened:
		require.NotNil(t, db)
		requireValue(t, db, keyOf(0), "flushed")
		requireValue(t, db, keyOf(tables+memLogs-1), "")
		require.NoError(t, db.Close())
	case <-time.After(20 * time.Second):
		t.Fatal("Open hangs")
	}
}

func TestNoStoredValueMakesATornWriteLookLikeDamage(t *testing.T) {
	t.Parallel()
	forged := slices.Concat(logEntryOf(endsTxn, key, 1), logEntryOf(inTxn, key, 1))
	for suffix, size := range map[string]int{memLogSuffix: valueLogThreshold / 2, valueLogSuffix: 2 * valueLogThreshold} {
		db := open(t, t.TempDir())
		require.NoError(t, db.Set(keyOf(0), []byte("kept")))
		before := copyOf(t, db.dir)
		require.NoError(t, db.Set(keyOf(1), bytes.Repeat(forged, size/len(forged))))
		path, at := holding(t, db.dir, suffix, keyOf(1))
		whole := bytes.TrimRight(head(t, path), "\x00")
		const header = 6
		start := int(at) - header
		// Any bytes of the write may be lost: in the entry's header, in its value, or to the end.
		for _, lost := range [][2]int{{0, 512}, {0, 3}, {3, 4}, {3, 5}, {4, 5}, {200, 712}, {1000, len(whole) - start}} {
			torn, dir := slices.Clone(whole), copyOf(t, before)
			clear(torn[start+lost[0] : start+lost[1]])
			overwrite(t, filepath.Join(dir, filepath.Base(path)), 0, torn)
			again, err := Open(Options{Dir: dir, Format: 2})
			require.NoError(t, err, "%s without bytes %v", suffix, lost)
			requireValue(t, again, keyOf(0), "kept")
			require.NoError(t, again.Close())
		}
	}
}

func TestDamageLongBeforeACrashIsNamed(t *testing.T) {
	t.Parallel()
	const memTable = 256 << 10
	db, err := Open(Options{Dir: t.TempDir(), Format: 2, MemTableBytes: memTable})
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	fill(t, db, 0, 2, 2*valueLogThreshold, "old")
	// The pointers to these values move to a table, and the next .mem file is half filled.
	fill(t, db, 2, 130, 3000, "new")
	require.Eventually(t, func() bool {
		logs, err := listFiles(vfs.OS{}, db.dir, memLogSuffix)
		return err == nil && len(logs) == 1
	}, time.Minute, time.Millisecond)
	for _, suffix := range []string{memLogSuffix, valueLogSuffix} {
		dir := copyOf(t, db.dir)
		path, _ := holding(t, dir, suffix, []byte("k000"))
		overwrite(t, path, logHeaderBytes, make([]byte, 512))
		_, err := Open(Options{Dir: dir, Format: 2, MemTableBytes: memTable})
		require.ErrorContains(t, err, "is damaged: "+filepath.Base(path))
	}
}

// syncLog is a disk that lists the files that are synced.
type syncLog struct {
	vfs.OS
	names []string
}

type loggedFile struct {
	vfs.File
	synced func()
}

func (f loggedFile) Sync() error { f.synced(); return f.File.Sync() }

func (d *syncLog) OpenFile(path string, flag int, mode fs.FileMode) (vfs.File, error) {
	file, err := d.OS.OpenFile(path, flag, mode)
	return loggedFile{file, func() { d.names = append(d.names, filepath.Base(path)) }}, err
}

func TestAValueLogIsSyncedBeforeItIsSealed(t *testing.T) {
	t.Parallel()
	dir, disk := t.TempDir(), new(syncLog)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "000001.vlog"), make([]byte, 100), 0o600))
	require.NoError(t, sealValueLog(disk, dir))
	require.FileExists(t, filepath.Join(dir, "000002.vlog"))
	require.Equal(t, "000001.vlog", disk.names[0])
}
