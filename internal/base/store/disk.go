package store

import (
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// reserveBytes is the space that must stay free. Badger writes through mapped files, where a full
// disk is a SIGBUS and not an error, so writes stop while a block and a compaction still fit.
const reserveBytes = 128 << 20

// ErrDiskFull is wrapped by the error of a write that was refused for lack of space.
var ErrDiskFull = errors.New("the disk is almost full")

// CheckSpace returns an error if the file system of dir has less than the reserve left.
func CheckSpace(disk vfs.FS, dir string) error { return checkSpace(disk, dir, reserveBytes) }

func checkSpace(disk vfs.FS, dir string, reserve uint64) error {
	free, err := disk.FreeBytes(dir)
	if err != nil {
		return fmt.Errorf("measure the free space of %s: %w", dir, err)
	}
	if free < reserve {
		return fmt.Errorf("%w: %s has %d MiB free and needs %d MiB; free some space and start again",
			ErrDiskFull, dir, free>>20, reserve>>20)
	}
	return nil
}

// closeIfRoom leaves the engine open on a disk whose reserve something else has taken. Badger would turn
// its memtables into tables, through mapped files, and crash the process. Every write is in
// its log already, from which the next start recovers.
func (db *DB) closeIfRoom() error {
	if errors.Is(checkSpace(db.disk, db.dir, db.reserve/2), ErrDiskFull) {
		return fmt.Errorf("%w, so %s stays open until the process ends; nothing in it is lost", ErrDiskFull, db.dir)
	}
	return errors.Join(db.engine.Close(), db.lock.Close())
}

// lockFolder keeps others out of a database. Badger's own lock ends only with the last copy of its
// descriptor, and so outlasts Close while any child process is being started.
func lockFolder(disk vfs.FS, dir string) (vfs.File, error) {
	folder, err := vfs.Open(disk, dir)
	if err != nil {
		return nil, err
	}
	if err := folder.Lock(); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot lock the database (%w); stop the program that uses it", err), folder.Close())
	}
	return folder, nil
}
