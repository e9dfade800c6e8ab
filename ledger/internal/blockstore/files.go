package blockstore

import (
	"errors"
	"io/fs"

	"github.com/shardmint/shardmint/internal/base/store"
)

// A file is full at either of these, which are therefore also how much is pruned at a time.
const (
	heightsPerFile = 4096
	fileBytes      = 64 << 20
)

// file is the number of a file of large blocks and results: fromHeight plus the height at which it
// was begun. It holds no height above the one at which the next was begun.
//
// A lower number n is of a file that rolled by height alone, and holds the n-th heightsPerFile heights.
type file uint64

const fromHeight file = 9e18

func (f file) begun() int64 { return int64(f - fromHeight) }

func (s *Store) listFiles() error {
	numbers, err := s.db.Files()
	for _, number := range numbers {
		s.files = append(s.files, file(number))
	}
	return err
}

// fileFor returns the file to which a height's data is added.
func (s *Store) fileFor(height int64) (file, error) {
	if n := len(s.files); n > 0 && s.files[n-1] >= fromHeight {
		if over, err := s.isOver(s.files[n-1], height); err != nil || !over {
			return s.files[n-1], err
		}
	}
	s.files = append(s.files, fromHeight+file(height))
	return fromHeight + file(height), nil
}

// isOver reports whether a new file should follow the newest at a height.
func (s *Store) isOver(newest file, height int64) (bool, error) {
	size, err := s.db.FileSize(uint64(newest))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, err
	}
	if height <= newest.begun() || size < s.fileBytes && height-newest.begun() < heightsPerFile {
		return false, nil
	}
	// After a rollback the file may hold higher blocks, and a new file's number would imply that it does
	// not.
	err = s.db.Read(func(r *store.Reader) error {
		_, err := r.Get(key(blockKey, height+1))
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		return true, nil
	}
	return false, err
}

// removeFiles deletes the files that hold no height from one on.
func (s *Store) removeFiles(below int64) (err error) {
	s.placing.Lock()
	defer s.placing.Unlock()
	var kept []file
	for i, f := range s.files {
		pruned := f < file(below/heightsPerFile)
		if f >= fromHeight {
			pruned = i+1 < len(s.files) && s.files[i+1].begun() < below
		}
		if !pruned {
			kept = append(kept, f)
		} else if failure := s.db.RemoveFile(uint64(f)); !errors.Is(failure, fs.ErrNotExist) {
			err = errors.Join(err, failure)
		}
	}
	s.files = kept
	return err
}
