package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/sim/simdisk"
)

// TestContract holds Badger and its stand-in to the same promises.
func TestContract(t *testing.T) {
	t.Parallel()
	for engine, place := range map[string]func(*testing.T) store.Options{
		"badger":   func(t *testing.T) store.Options { return store.Options{Disk: vfs.OS{}, Dir: t.TempDir() + "/db"} },
		"stand-in": func(*testing.T) store.Options { return store.Options{Disk: simdisk.New(1).Mount(), Dir: "/absent/db"} },
	} {
		for name, test := range map[string]func(*testing.T, store.Options){
			"agrees with a map":     agreesWithAMap,
			"snapshots stay":        snapshotsStay,
			"marker comes last":     markerComesLast,
			"refused writes":        refusedWrites,
			"lock, format, closing": lockFormatAndClosing,
			"bulk files":            bulkFiles,
		} {
			t.Run(engine+"/"+name, func(t *testing.T) { test(t, place(t)) })
		}
	}
}

func open(t *testing.T, o store.Options) *store.DB {
	db, err := store.Open(o)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

// list returns key=value for all that an iterator visits from a key on.
func list(t *testing.T, it *store.Iterator, from string) (pairs []string) {
	defer it.Close()
	for it.Seek([]byte(from)); it.Valid(); it.Next() {
		require.NoError(t, it.Item().Value(func(value []byte) error {
			pairs = append(pairs, string(it.Item().Key())+"="+string(value))
			return nil
		}))
	}
	require.NoError(t, it.Err())
	return pairs
}

func agreesWithAMap(t *testing.T, o store.Options) {
	random, model := rand.New(rand.NewPCG(1, 2)), map[string]string{}
	anyKey := func() string {
		key := make([]byte, 1+random.IntN(3))
		for i := range key {
			key[i] = "ab\xff"[random.IntN(3)]
		}
		return string(key)
	}
	db := open(t, o)
	for round := range 30 {
		require.NoError(t, db.Batch(func(b *store.Batch) (err error) {
			for i := range random.IntN(12) {
				key, value := anyKey(), strings.Repeat(fmt.Sprint(round, i), []int{0, 1, 2000}[random.IntN(3)])
				if model[key] = value; random.IntN(3) > 0 {
					err = errors.Join(err, b.Set([]byte(key), []byte(value)))
				} else {
					delete(model, key)
					err = errors.Join(err, b.Delete([]byte(key)))
				}
			}
			return err
		}))
		if round%10 == 5 {
			require.NoError(t, db.Close())
			db = open(t, o)
		}
		for range 20 {
			from := anyKey()
			value, err := db.Get([]byte(from))
			if want, ok := model[from]; ok {
				require.NoError(t, err)
				require.Equal(t, want, string(value))
				clear(value)
			} else {
				require.ErrorIs(t, err, store.ErrNotFound)
			}

			prefix := from[:1+random.IntN(len(from))]
			var up, down []string
			for _, key := range slices.Sorted(maps.Keys(model)) {
				if strings.HasPrefix(key, prefix) && key >= from {
					up = append(up, key+"="+model[key])
				}
				if strings.HasPrefix(key, prefix) && key <= from {
					down = slices.Insert(down, 0, key+"="+model[key])
				}
			}
			require.NoError(t, db.Read(func(r *store.Reader) error {
				require.Equal(t, up, list(t, r.Ascend([]byte(prefix)), from))
				require.Equal(t, down, list(t, r.Descend([]byte(prefix)), from))
				return nil
			}))
		}
	}
}

func snapshotsStay(t *testing.T, o store.Options) {
	db, value := open(t, o), []byte("old")
	require.NoError(t, errors.Join(db.Set([]byte("k1"), value), db.Set([]byte("k2"), value)))
	copy(value, "new")
	require.NoError(t, db.Read(func(r *store.Reader) error {
		require.NoError(t, errors.Join(db.Set([]byte("k1"), value), db.Delete([]byte("k2")), db.Set([]byte("k3"), value)))
		first, err1 := r.Get([]byte("k1"))
		second, err2 := r.Get([]byte("k2"))
		require.NoError(t, errors.Join(err1, err2))
		require.Equal(t, "k1k2", string(first.Key())+string(second.Key()))
		it := r.Ascend([]byte("k"))
		require.False(t, it.Valid(), "it is at no key before Seek")
		require.Equal(t, []string{"k1=old", "k2=old"}, list(t, it, "k"))
		return nil
	}))
	require.NoError(t, db.Read(func(r *store.Reader) error {
		require.Equal(t, []string{"k1=new", "k3=new"}, list(t, r.Ascend([]byte("k")), "k"))
		return nil
	}))
}

// A reader may see the first part of a large batch, and never a later part without it.
func markerComesLast(t *testing.T, o store.Options) {
	const keys = 1500
	db := open(t, o)
	count := func(prefix string) (n int) {
		require.NoError(t, db.Read(func(r *store.Reader) error {
			it := r.Ascend([]byte(prefix))
			defer it.Close()
			for it.Seek([]byte(prefix)); it.Valid(); it.Next() {
				require.Equal(t, fmt.Sprintf("%s%04d", prefix, n), string(it.Item().Key()))
				n++
			}
			return nil
		}))
		return n
	}
	var writers sync.WaitGroup
	defer writers.Wait()
	for _, prefix := range []string{"a", "b"} {
		writers.Go(func() {
			assert.NoError(t, db.Batch(func(b *store.Batch) (err error) {
				for i := 0; i < keys && err == nil; i++ {
					err = b.Set(fmt.Appendf(nil, "%s%04d", prefix, i), make([]byte, 1000))
				}
				return err
			}))
		})
	}
	for !t.Failed() && count("a") < keys {
	}
	writers.Wait()
	require.Equal(t, keys, count("b"))
}

func refusedWrites(t *testing.T, o store.Options) {
	db, refusal := open(t, o), errors.New("refused")
	for key, complaint := range map[string]string{"": "a key has 0 bytes", strings.Repeat("k", 65001): "a key has 65001 bytes", "!badger!k": "must not begin"} {
		require.ErrorContains(t, db.Set([]byte(key), nil), complaint)
		require.ErrorContains(t, db.Delete([]byte(key)), complaint)
		require.ErrorContains(t, db.Batch(func(b *store.Batch) error { return b.Set([]byte(key), nil) }), complaint)
		_, err := db.Get([]byte(key))
		require.ErrorIs(t, err, store.ErrNotFound)
	}
	require.ErrorContains(t, db.Set([]byte("k"), make([]byte, store.MaxValueBytes+1)), "a value has")
	require.ErrorIs(t, db.Batch(func(b *store.Batch) error { return errors.Join(b.Set([]byte("k"), nil), refusal) }), refusal)
	_, err := db.Get([]byte("k"))
	require.ErrorIs(t, err, store.ErrNotFound)
	require.NoError(t, db.Set(bytes.Repeat([]byte("k"), 65000), nil))
	require.NoError(t, db.Sound().Err())
}

func lockFormatAndClosing(t *testing.T, o store.Options) {
	o.Format = 2
	db := open(t, o)
	_, err := store.Open(o)
	require.ErrorIs(t, err, vfs.ErrLocked)
	require.ErrorContains(t, err, o.Dir)
	require.NoError(t, db.Close())
	require.ErrorIs(t, db.Set([]byte("k"), nil), store.ErrClosed)

	o.Format = 1
	for _, want := range []string{".damaged", ".damaged-2"} {
		_, err = store.Open(o)
		require.ErrorContains(t, err, "has format")
		aside, err := store.SetAside(o.Disk, o.Dir)
		require.NoError(t, err)
		require.Equal(t, o.Dir+want, aside)
		require.NoError(t, open(t, o).Close())
		o.Format++
	}
}

func bulkFiles(t *testing.T, o store.Options) {
	db := open(t, o)
	_, err1 := db.Append(7, []byte("first"))
	second, err2 := db.Append(7, []byte("second"))
	third, err3 := db.Append(9, []byte("third"))
	require.NoError(t, errors.Join(err1, err2, err3, db.RemoveFile(9), db.Close()))

	db = open(t, o)
	files, err1 := db.Files()
	size, err2 := db.FileSize(7)
	value, err3 := db.ReadExtent(second)
	require.NoError(t, errors.Join(err1, err2, err3))
	require.Equal(t, []uint64{7}, files)
	require.EqualValues(t, len("firstsecond"), size)
	require.Equal(t, "second", string(value))
	_, err := db.ReadExtent(third)
	require.ErrorIs(t, err, fs.ErrNotExist)

	require.NoError(t, vfs.WriteAtomic(o.Disk, filepath.Join(o.Dir, "000000007.bulk"), []byte("firstsec0nd"), 0o600))
	_, err = db.ReadExtent(second)
	require.ErrorIs(t, err, store.ErrChecksum)
}

// uncaching notes the calls that decide whether an appended value stays in the page cache.
type uncaching struct {
	*simdisk.Mount
	calls *[]string
}

type uncachingFile struct {
	vfs.File
	calls *[]string
}

func (d uncaching) OpenFile(path string, flag int, mode fs.FileMode) (vfs.File, error) {
	f, err := d.Mount.OpenFile(path, flag, mode)
	return uncachingFile{f, d.calls}, err
}

func (f uncachingFile) Uncache()    { *f.calls = append(*f.calls, "uncache") }
func (f uncachingFile) Sync() error { *f.calls = append(*f.calls, "sync"); return f.File.Sync() }

func TestAnAppendedValueLeavesThePageCacheOnceItIsSynced(t *testing.T) {
	t.Parallel()
	var calls []string
	_, err := open(t, store.Options{Disk: uncaching{simdisk.New(1).Mount(), &calls}, Dir: "/db"}).Append(1, []byte("value"))
	require.NoError(t, err)
	require.Equal(t, []string{"sync", "uncache"}, calls)
}
