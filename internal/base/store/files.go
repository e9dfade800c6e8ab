package store

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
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
		f, err := os.OpenFile(db.filePath(file), os.O_WRONLY|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		end, err := f.Seek(0, io.SeekEnd)
		if err == nil {
			_, err = f.Write(value)
		}
		err = errors.Join(err, f.Sync())
		if err := errors.Join(err, f.Close()); err != nil {
			return err
		}
		e = Extent{file, uint64(end), uint32(len(value)), crc32.Checksum(value, castagnoli)}
		if end > 0 && db.listed == f.Name() {
			return nil
		}
		folder, err := os.Open(db.dir)
		if err != nil {
			return err
		}
		if err = errors.Join(folder.Sync(), folder.Close()); err == nil {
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
		f, err := os.Open(db.filePath(e.File))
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
	files, err := listFiles(db.dir, fileSuffix)
	for _, file := range files {
		numbers = append(numbers, file.number)
	}
	return numbers, err
}

// FileSize returns the size of a file.
func (db *DB) FileSize(file uint64) (int64, error) {
	info, err := os.Stat(db.filePath(file))
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// RemoveFile deletes a file.
func (db *DB) RemoveFile(file uint64) error {
	return db.use(func() error { return os.Remove(db.filePath(file)) })
}
