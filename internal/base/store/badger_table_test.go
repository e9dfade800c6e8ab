package store

import (
	"bytes"
	"path/filepath"
	"testing"

	"github.com/dgraph-io/badger/v3"
	"github.com/dgraph-io/badger/v3/options"
	"github.com/stretchr/testify/require"
)

func TestAStartReadsAHundredthOfATable(t *testing.T) {
	t.Parallel()
	db := open(t, t.TempDir())
	fill(t, db, 0, 3000, 1000, "new")
	require.NoError(t, db.Close())
	table := numbered{name: "000001.sst", size: sizeOf(t, filepath.Join(db.dir, "000001.sst"))}
	var read []byte
	_, err := checkTableEnd(db.dir, table, &read)
	require.NoError(t, err)
	require.Less(t, int64(len(read)), table.size/100+blockBytes)
}

// The first version wrote blocks of Badger's default size, and a long key makes a block of any size.
func TestTablesWithBlocksOfOtherSizesAreRead(t *testing.T) {
	t.Parallel()
	dir, long := t.TempDir(), bytes.Repeat([]byte("z"), maxKeyBytes)
	released, err := badger.Open(badger.DefaultOptions(dir).WithLogger(nil).WithBypassLockGuard(true).WithCompression(options.None).
		WithBlockCacheSize(0).WithMemTableSize(defaultMemTableBytes).WithValueThreshold(valueLogThreshold))
	require.NoError(t, err)
	require.NoError(t, released.Update(func(txn *badger.Txn) error {
		for i := range 300 {
			require.NoError(t, txn.Set(keyOf(i), valueOf(i, 100, "old")))
		}
		return txn.Set(long, []byte("long"))
	}))
	require.NoError(t, released.Close())

	db := open(t, dir)
	for range 2 {
		for i := range 300 {
			requireValue(t, db, keyOf(i), string(valueOf(i, 100, "old")))
		}
		requireValue(t, db, long, "long")
		compact(t, db)
	}
}
