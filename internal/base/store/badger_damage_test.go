package store

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/dgraph-io/badger/v3"
	"github.com/dgraph-io/badger/v3/fb"
	"github.com/stretchr/testify/require"
)

func badgerOf(db *DB) *badgerEngine { return db.engine.(*badgerEngine) }

func keyOf(i int) []byte { return fmt.Appendf(nil, "k%07d", i) }

func valueOf(i, size int, age string) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%s%07d", age, i), size/10)
}

// fill writes a range of keys in one batch.
func fill(t testing.TB, db *DB, from, below, size int, age string) {
	require.NoError(t, db.Batch(func(w *Batch) (err error) {
		for i := from; i < below && err == nil; i++ {
			err = w.Set(keyOf(i), valueOf(i, size, age))
		}
		return err
	}))
}

// eachFile visits a folder's files, of which the logs are sparse.
func eachFile(t *testing.T, dir string, visit func(name string, size int64, beginning []byte)) {
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	for _, entry := range entries {
		info, err := entry.Info()
		require.NoError(t, err)
		visit(entry.Name(), info.Size(), head(t, filepath.Join(dir, entry.Name())))
	}
}

// copyOf an open database is what a kill would leave of it.
func copyOf(t *testing.T, dir string) string {
	copied := t.TempDir()
	eachFile(t, dir, func(name string, size int64, beginning []byte) {
		path := filepath.Join(copied, name)
		require.NoError(t, errors.Join(os.WriteFile(path, bytes.TrimRight(beginning, "\x00"), 0o600), os.Truncate(path, size)))
	})
	return copied
}

func listing(t *testing.T, dir string) (files []string) {
	eachFile(t, dir, func(name string, size int64, beginning []byte) {
		files = append(files, fmt.Sprint(name, size, crc32.ChecksumIEEE(beginning)))
	})
	return files
}

// holding returns the first file with a suffix that has a text, and where.
func holding(t *testing.T, dir, suffix string, text []byte) (path string, at int64) {
	eachFile(t, dir, func(name string, _ int64, beginning []byte) {
		if i := bytes.Index(beginning, text); path == "" && i >= 0 && filepath.Ext(name) == suffix {
			path, at = filepath.Join(dir, name), int64(i)
		}
	})
	require.NotEmpty(t, path)
	return path, at
}

func overwrite(t *testing.T, path string, at int64, data []byte) {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = file.WriteAt(data, at)
	require.NoError(t, errors.Join(err, file.Close()))
}

func sizeOf(t *testing.T, path string) int64 {
	info, err := os.Stat(path)
	require.NoError(t, err)
	return info.Size()
}

// history returns a database in use. Keys 0 to 199 are in two tables, 200 to 209 in the .mem file,
// and the values of 210 to 219 in the last value log.
func history(t *testing.T) *DB {
	dir := t.TempDir()
	for i := range 2 {
		db := open(t, dir)
		fill(t, db, 100*i, 100*i+100, 100, "new")
		require.NoError(t, db.Close())
	}
	db := open(t, dir)
	for i := 200; i < 220; i++ {
		fill(t, db, i, i+1, 100+(i/210)*2*valueLogThreshold, "new")
	}
	return db
}

func TestDamageAtTheStartIsNamedAndNothingIsDeleted(t *testing.T) {
	t.Parallel()
	db := history(t)
	resize := func(path string, to func(int64) int64) { require.NoError(t, os.Truncate(path, to(sizeOf(t, path)))) }
	remove := func(path string, _ int64) { require.NoError(t, os.Remove(path)) }
	halve := func(path string, _ int64) { resize(path, func(size int64) int64 { return size / 2 }) }
	empty := func(path string, _ int64) { resize(path, func(int64) int64 { return 0 }) }
	shorten := func(path string, _ int64) { resize(path, func(size int64) int64 { return size - 1 }) }
	cut := func(path string, at int64) { resize(path, func(int64) int64 { return at }) }
	rot := func(path string, at int64) { overwrite(t, path, at, []byte("rot")) }
	blank := func(path string, at int64) { overwrite(t, path, at, make([]byte, 512)) }
	blankValue := func(path string, at int64) { overwrite(t, path, at, make([]byte, 100)) }
	rotHeader := func(path string, _ int64) { rot(path, 0) }
	rotEnd := func(path string, _ int64) { rot(path, sizeOf(t, path)-4) }
	for suffix, kind := range map[string]struct {
		text  []byte
		harms []func(string, int64)
	}{
		"":      {[]byte("Bdgr"), []func(string, int64){shorten, halve, empty, remove, rotHeader, rotEnd}},
		".sst":  {valueOf(199, 100, "new"), []func(string, int64){halve, shorten, empty, remove, rot, rotEnd}},
		".mem":  {valueOf(202, 100, "new"), []func(string, int64){rot, blankValue, cut, rotHeader}},
		".vlog": {valueOf(212, 100, "new"), []func(string, int64){rot, blank, rotHeader}},
	} {
		for i, harm := range kind.harms {
			t.Run(fmt.Sprint(suffix, i), func(t *testing.T) {
				dir := copyOf(t, db.dir)
				path, at := holding(t, dir, suffix, kind.text)
				harm(path, at)
				before := listing(t, dir)
				_, err := Open(Options{Dir: dir, Format: 2, Remedy: "do this"})
				require.ErrorIs(t, err, ErrDamaged)
				require.Regexp(t, "^"+dir+" is damaged: .*"+filepath.Base(path)+".*; do this$", err.Error())
				require.Equal(t, before, listing(t, dir))
			})
		}
	}
}

func TestWhatACrashLeavesIsNoDamage(t *testing.T) {
	t.Parallel()
	db := history(t)
	running := copyOf(t, db.dir)
	require.NoError(t, db.Close())
	flushed, err := os.ReadFile(filepath.Join(db.dir, "000003.sst"))
	require.NoError(t, err)
	write := func(dir, name string, data []byte) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	for name, crash := range map[string]func(dir string){
		"a transaction and its value with holes": func(dir string) {
			path, at := holding(t, dir, ".mem", keyOf(219))
			overwrite(t, path, at, make([]byte, 4))
			path, at = holding(t, dir, ".vlog", keyOf(219))
			overwrite(t, path, at+100, make([]byte, 512))
		},
		"half a table": func(dir string) {
			write(dir, "000003.sst", append(slices.Clone(flushed[:100]), make([]byte, len(flushed)-100)...))
		},
		"a table and half its record": func(dir string) {
			write(dir, "000003.sst", flushed)
			list := head(t, filepath.Join(db.dir, "MANIFEST"))
			write(dir, "MANIFEST", list[:len(list)-1])
		},
		"side files cut short": func(dir string) {
			write(dir, "KEYREGISTRY", []byte("short"))
			write(dir, "DISCARD", []byte("short"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := copyOf(t, running)
			crash(dir)
			db := open(t, dir)
			for i := range 219 {
				requireValue(t, db, keyOf(i), string(valueOf(i, 100+(i/210)*2*valueLogThreshold, "new")))
			}
		})
	}
}

func TestADamagedValueCostsNoOther(t *testing.T) {
	t.Parallel()
	db := history(t)
	require.NoError(t, db.Close())
	path, at := holding(t, db.dir, ".vlog", valueOf(212, 100, "new"))
	overwrite(t, path, at, []byte("rot"))
	db = open(t, db.dir)
	_, err := db.Get(keyOf(212))
	require.ErrorIs(t, err, ErrDamaged)
	requireValue(t, db, keyOf(213), string(valueOf(213, 100+2*valueLogThreshold, "new")))
}

// scan returns the values from a key on, up to a number of them, and also those before an error.
func scan(db *DB, reverse bool, from, limit int) (values []string, err error) {
	err = db.Read(func(r *Reader) error {
		it := r.iterate([]byte("k"), reverse)
		defer it.Close()
		for it.Seek(append(keyOf(from), '+')); it.Valid() && len(values) < limit; it.Next() {
			if err := it.Item().Value(func(v []byte) error { values = append(values, string(v)); return nil }); err != nil {
				return err
			}
		}
		return nil
	})
	return values, err
}

// Each key has an older value in another table, which Badger gives in place of a damaged one.
func TestAReadGivesTheTruthOrNamesTheDamage(t *testing.T) {
	t.Parallel()
	const keys = 300
	dir := t.TempDir()
	for _, age := range []string{"old", "new"} {
		db := open(t, dir)
		fill(t, db, 0, keys, 200, age)
		require.NoError(t, db.Close())
	}
	var want []string
	for i := range keys {
		want = append(want, string(valueOf(i, 200, "new")))
	}
	for _, compacted := range []bool{false, true} {
		db := open(t, dir)
		if compacted {
			compact(t, db)
		}
		path, _ := holding(t, dir, ".sst", []byte(want[0]))
		sound := head(t, path)
		// The first block ends a little before the second's first value, in its count and its checksum.
		table, err := readTable(path, sound)
		require.NoError(t, err)
		var first fb.BlockOffset
		table.index.Offsets(&first, 0)
		second := slices.IndexFunc(want, func(v string) bool { return bytes.Index(sound, []byte(v)) > int(first.Len()) })
		border := int64(bytes.Index(sound, []byte(want[second])))
		places := []int64{0, 1000, 18000, 40000, int64(bytes.Index(sound, []byte(want[keys-1])))}
		for at := border - 48; at < border; at += 3 {
			places = append(places, at)
		}
		for _, at := range places {
			overwrite(t, path, at, []byte{^sound[at]})
			failed := 0
			judge := func(want, got []string, err error) {
				if err != nil {
					failed++
					require.ErrorContains(t, err, dir+" is damaged: "+filepath.Base(path))
					want = want[:len(got)]
				}
				require.True(t, slices.Equal(want, got), "byte %d", at)
			}
			for i := range keys {
				if value, err := db.Get(keyOf(i)); err != nil {
					judge(nil, nil, err)
				} else {
					judge(want[i:i+1], []string{string(value)}, nil)
				}
			}
			require.True(t, 0 < failed && failed < keys/3 || failed == keys, "%d keys failed for byte %d", failed, at)
			for i := 0; i < keys; i += 1 + rand.N(3) {
				got, err := scan(db, false, i, 50)
				judge(want[i+1:min(i+51, keys)], got, err)
				got, err = scan(db, true, i, 50)
				slices.Reverse(want)
				judge(want[keys-1-i:min(keys+49-i, keys)], got, err)
				slices.Reverse(want)
			}
			overwrite(t, path, at, sound[at:at+1])
		}
		require.NoError(t, db.Close())
	}
}

// compact merges all tables into one level.
func compact(t *testing.T, db *DB) {
	// Badger compacts the first level before it drops a prefix.
	require.NoError(t, db.Set([]byte("dropped"), nil))
	require.NoError(t, badgerOf(db).db.DropPrefix([]byte("dropped")))
}

func TestACompactionDeletesNoDamagedTable(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	db := open(t, dir)
	fill(t, db, 0, 300, 100, "new")
	require.NoError(t, db.Close())
	path, at := holding(t, dir, ".sst", valueOf(100, 100, "new"))
	overwrite(t, path, at, []byte("rot"))
	before := head(t, path)

	db = open(t, dir)
	compact(t, db)
	_, err := db.Get(keyOf(200))
	require.ErrorContains(t, err, dir+" is damaged: "+filepath.Base(path))
	require.ErrorIs(t, db.Set(key, nil), ErrDamaged)
	require.Error(t, db.Sound().Err())
	require.NoError(t, db.Close())

	_, err = Open(Options{Dir: dir, Format: 2})
	require.ErrorContains(t, err, dir+" is damaged: "+filepath.Base(path))
	require.Equal(t, before, head(t, path))
}

func TestACollectionDeletesNoDamagedValueLog(t *testing.T) {
	t.Parallel()
	for _, damaged := range []bool{false, true} {
		dir := t.TempDir()
		db := open(t, dir)
		fill(t, db, 0, 10, 2*valueLogThreshold, "old")
		require.NoError(t, db.Close())
		path, at := holding(t, dir, ".vlog", valueOf(1, 100, "old"))
		if damaged {
			overwrite(t, path, at, []byte("rot"))
		}
		db = open(t, dir)
		fill(t, db, 0, 8, 10, "new")
		compact(t, db)
		if err := badgerOf(db).collect(); damaged {
			require.ErrorContains(t, db.usable(), dir+" is damaged: "+filepath.Base(path))
			require.FileExists(t, path)
		} else {
			require.NoError(t, err)
			require.NoFileExists(t, path)
			requireValue(t, db, keyOf(9), string(valueOf(9, 2*valueLogThreshold, "old")))
			requireValue(t, open(t, copyOf(t, dir)), keyOf(9), string(valueOf(9, 2*valueLogThreshold, "old")))
		}
	}
}

func TestAnEmptyBatchKeepsNoOldVersions(t *testing.T) {
	t.Parallel()
	db := open(t, t.TempDir())
	require.NoError(t, db.Batch(func(*Batch) error { return nil }))
	for range 50 {
		fill(t, db, 0, 1, 100, "new")
	}
	compact(t, db)
	versions := 0
	require.NoError(t, badgerOf(db).db.View(func(txn *badger.Txn) error {
		it := txn.NewKeyIterator(keyOf(0), badger.IteratorOptions{})
		defer it.Close()
		for it.Rewind(); it.Valid(); it.Next() {
			versions++
		}
		return nil
	}))
	require.Less(t, versions, 5)
	tables, err := filepath.Glob(filepath.Join(db.dir, "*.sst"))
	require.NoError(t, err)
	require.Len(t, tables, 1, "the tables that were replaced are gone")
}
