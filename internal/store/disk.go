package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// reserveBytes is the space that must stay free. Badger writes through mapped files, where a full
// disk is a SIGBUS and not an error, so writes stop while a block and a compaction still fit.
const reserveBytes = 128 << 20

// ErrDiskFull is wrapped by the error of a write that was refused for lack of space.
var ErrDiskFull = errors.New("the disk is almost full")

// CheckSpace returns an error if the file system of dir has less than the reserve left.
func CheckSpace(dir string) error { return checkSpace(dir, reserveBytes) }

func checkSpace(dir string, reserve uint64) error {
	var fs unix.Statfs_t
	if err := unix.Statfs(dir, &fs); err != nil {
		return fmt.Errorf("measure the free space of %s: %w", dir, err)
	}
	if free := fs.Bavail * uint64(fs.Bsize); free < reserve {
		return fmt.Errorf("%w: %s has %d MiB free and needs %d MiB; free some space and start again",
			ErrDiskFull, dir, free>>20, reserve>>20)
	}
	return nil
}

// removeEmptyLogs deletes the logs of no length that a kill leaves when it falls between creating
// a file and sizing it, or between truncating and removing it. They hold nothing, but Badger
// refuses to open with one there. A database in use is left alone, for Badger to refuse.
func removeEmptyLogs(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	if unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB) != nil {
		return nil
	}
	// Closing alone would keep the lock for as long as a child process shares the descriptor.
	defer func() { _ = unix.Flock(int(folder.Fd()), unix.LOCK_UN) }()

	files, err := folder.Readdir(0)
	if err != nil {
		return err
	}
	for _, file := range files {
		if ext := filepath.Ext(file.Name()); file.Size() == 0 && (ext == ".mem" || ext == ".vlog") {
			if err := os.Remove(filepath.Join(dir, file.Name())); err != nil {
				return err
			}
		}
	}
	return nil
}
