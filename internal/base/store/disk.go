package store

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// reserveBytes is the space that must stay free. Badger writes through mapped files, where a full
// disk is a SIGBUS and not an error, so writes stop while a block and a compaction still fit.
const reserveBytes = 128 << 20

// ErrDiskFull is wrapped by the error of a write that was refused for lack of space.
var ErrDiskFull = errors.New("the disk is almost full")

// CheckSpace returns an error if the file system of dir has less than the reserve left.
func CheckSpace(_ vfs.FS, dir string) error { return checkSpace(dir, reserveBytes) }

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

// closeIfRoom leaves Badger open on a disk whose reserve something else has taken. Closing turns
// the memtables into tables, through mapped files, and would crash the process. Every write is in
// Badger's log already, from which the next start recovers.
func (db *DB) closeIfRoom() error {
	if errors.Is(checkSpace(db.dir, db.reserve/2), ErrDiskFull) {
		return fmt.Errorf("%w, so %s stays open until the process ends; nothing in it is lost", ErrDiskFull, db.dir)
	}
	return errors.Join(db.closeBadger(), db.unlock())
}

// lockFolder keeps others out of a database. Badger's own lock ends only with the last copy of its
// descriptor, and so outlasts Close while any child process is being started.
func lockFolder(dir string) (unlock func() error, err error) {
	folder, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot lock the database in %s (%w); stop the program that uses it", dir, err), folder.Close())
	}
	return func() error { return errors.Join(unix.Flock(int(folder.Fd()), unix.LOCK_UN), folder.Close()) }, nil
}
