package simdisk

import (
	"bytes"
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/store"
)

// The promises that the stand-in shares with Badger are tested in package store.

const batchKeys = 5

func openStore(t *testing.T, disk *Disk) *store.DB {
	db, err := store.Open(store.Options{Disk: disk.Mount(), Dir: "/data/db"})
	require.NoError(t, err)
	return db
}

func batchValue(i int) []byte { return bytes.Repeat([]byte{byte(i + 1)}, 3000) }

func writeBatch(db *store.DB) error {
	return db.Batch(func(b *store.Batch) (err error) {
		for i := range batchKeys {
			err = errors.Join(err, b.Set([]byte{'k', byte(i)}, batchValue(i)))
		}
		return err
	})
}

// keptOfBatch requires that what is there of the batch is its beginning.
func keptOfBatch(t *testing.T, db *store.DB) (kept int) {
	for i := range batchKeys {
		if value, err := db.Get([]byte{'k', byte(i)}); !errors.Is(err, store.ErrNotFound) {
			require.NoError(t, err)
			require.Equal(t, batchValue(kept), value)
			kept++
		}
	}
	return kept
}

func TestACrashCutsABatchAnywhereAndWhatIsRecoveredStays(t *testing.T) {
	t.Parallel()
	for name, crash := range map[string]func(*Disk){"kill": (*Disk).Kill, "power loss": func(d *Disk) { d.PowerOff() }} {
		seen := map[int]bool{}
		for seed := range uint64(200) {
			disk, calls := New(seed), seed%3
			db := openStore(t, disk)
			extent, err := db.Append(1, []byte("bulk"))
			require.NoError(t, errors.Join(err, db.Set([]byte("before"), nil)))
			disk.Watch(func(Op) error {
				if calls--; calls+1 == 0 {
					crash(disk)
				}
				return nil
			})
			require.ErrorIs(t, writeBatch(db), ErrDead)
			require.ErrorIs(t, db.Close(), ErrDead)

			db = openStore(t, disk)
			kept := keptOfBatch(t, db)
			seen[kept] = true
			if seed%2 == 0 {
				require.NoError(t, db.Set([]byte("after"), nil))
			}
			disk.PowerOff()

			db = openStore(t, disk)
			require.Equal(t, kept, keptOfBatch(t, db))
			_, err1 := db.Get([]byte("before"))
			_, err2 := db.ReadExtent(extent)
			require.NoError(t, errors.Join(err1, err2))
			_, err = db.Get([]byte("after"))
			require.Equal(t, seed%2 == 0, err == nil)
		}
		require.Len(t, seen, batchKeys+1, name)
	}
}

func TestAFailedWriteIsNotReadAndEndsWriting(t *testing.T) {
	t.Parallel()
	disk := New(1)
	db := openStore(t, disk)
	disk.SetFree(1 << 20)
	require.ErrorIs(t, writeBatch(db), store.ErrDiskFull)
	disk.SetFree(Plenty)
	disk.Watch(func(op Op) error { return map[string]error{"sync": syscall.EIO}[op.Kind] })
	require.ErrorIs(t, writeBatch(db), syscall.EIO)
	require.Zero(t, keptOfBatch(t, db))
	disk.Watch(nil)
	require.ErrorIs(t, writeBatch(db), syscall.EIO)
	require.NoError(t, writeBatch(openStore(t, disk)))
}

func TestABadRecordThatWasSyncedIsDamage(t *testing.T) {
	t.Parallel()
	disk := New(1)
	db := openStore(t, disk)
	require.NoError(t, errors.Join(writeBatch(db), db.Set([]byte("after"), nil)))
	mount := disk.Mount()
	log, err := mount.OpenFile("/data/db/"+engineFile, os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = log.WriteAt([]byte("rot"), 1000)
	require.NoError(t, err)
	_, err = store.Open(store.Options{Disk: mount, Dir: "/data/db"})
	require.ErrorIs(t, err, store.ErrDamaged)
}
