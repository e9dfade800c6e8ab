package store

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// Badger copies a value three times on its way to a mapped file, and what it has written stays
// resident. So values of megabytes go into plain files beside it, which only grow, and a key holds
// the Extent. What a crash tears off the end of a file is never read, since no key names it yet.

const fileSuffix = ".bulk"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Extent is where a value lies in a file.
type Extent struct {
	File, Offset   uint64
	Size, Checksum uint32
}

func (db *DB) filePath(number uint64) string {
	return filepath.Join(db.dir, fmt.Sprintf("%09d%s", number, fileSuffix))
}

// Append adds a value to the end of a file, which it creates if need be. It is on disk on return.
func (db *DB) Append(file uint64, value []byte) (e Extent, err error) {
	err = db.write(func() error {
		db.appending.Lock()
		defer db.appending.Unlock()
		f, err := db.disk.OpenFile(db.filePath(file), os.O_WRONLY|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		info, err := f.Stat()
		if err != nil {
			return errors.Join(err, f.Close())
		}
		end := info.Size()
		_, err = f.WriteAt(value, end)
		err = errors.Join(err, f.Sync())
		f.Uncache() // Few blocks are read again, and they would push all else out of the cache.
		if err := errors.Join(err, f.Close()); err != nil {
			return err
		}
		e = Extent{file, uint64(end), uint32(len(value)), crc32.Checksum(value, castagnoli)}
		if end > 0 && db.listed == f.Name() {
			return nil
		}
		if err = db.disk.SyncDir(db.dir); err == nil {
			db.listed = f.Name()
		}
		return err
	})
	return e, err
}

// ReadExtent returns the value at an extent. A file that is gone may have been pruned, so it is for
// the caller to call that damage.
func (db *DB) ReadExtent(e Extent) (value []byte, err error) {
	if e.Size > MaxValueBytes {
		return nil, ErrChecksum
	}
	err = db.use(func() error {
		f, err := vfs.Open(db.disk, db.filePath(e.File))
		if err != nil {
			return err
		}
		defer f.Close()
		value = make([]byte, e.Size)
		if _, err := f.ReadAt(value, int64(e.Offset)); err != nil && !errors.Is(err, io.EOF) {
			return err
		} else if err != nil || crc32.Checksum(value, castagnoli) != e.Checksum {
			return flawf(filepath.Base(f.Name()), "at byte %d %w", e.Offset, ErrChecksum)
		}
		return nil
	})
	return value, err
}

// Files returns the numbers of the files, in order.
func (db *DB) Files() (numbers []uint64, err error) {
	files, err := listFiles(db.disk, db.dir, fileSuffix)
	for _, file := range files {
		numbers = append(numbers, file.number)
	}
	return numbers, err
}

// FileSize returns the size of a file.
func (db *DB) FileSize(file uint64) (int64, error) {
	info, err := db.disk.Stat(db.filePath(file))
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// RemoveFile deletes a file.
func (db *DB) RemoveFile(file uint64) error {
	return db.use(func() error { return db.disk.Remove(db.filePath(file)) })
}

// numbered is a file whose name is a number and a suffix.
type numbered struct {
	name   string
	number uint64
	size   int64
}

// listFiles returns the numbered files that have a suffix, in order.
func listFiles(disk vfs.FS, dir, suffix string) (files []numbered, err error) {
	entries, err := disk.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		digits, ours := strings.CutSuffix(entry.Name(), suffix)
		number, err := strconv.ParseUint(digits, 10, 64)
		if !ours || err != nil {
			continue
		}
		info, err := entry.Info()
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, err
		}
		files = append(files, numbered{entry.Name(), number, info.Size()})
	}
	slices.SortFunc(files, func(a, b numbered) int { return cmp.Compare(a.number, b.number) })
	return files, nil
}
