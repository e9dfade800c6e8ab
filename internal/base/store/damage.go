package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// ErrDamaged is wrapped by every error that says that a database is not as it was written.
var ErrDamaged = errors.New("is damaged")

// ErrChecksum is wrapped by the error for a value that is not as it was written.
var ErrChecksum = errors.New("a stored value fails its checksum")

const defaultRemedy = "restore the folder from a backup"

// Damaged returns the error for damage that a caller has found, with the folder and the remedy,
// and tells those who wait for it. An error that has them already stays as it is.
func (db *DB) Damaged(cause error) error {
	if !errors.Is(cause, ErrDamaged) {
		cause = fmt.Errorf("%s %w: %w; %s", db.dir, ErrDamaged, cause, db.remedy)
	}
	db.spoil(cause)
	return cause
}

// Sound returns a context that ends with the first damage found, which is its cause.
func (db *DB) Sound() context.Context { return db.sound }

// poison is Damaged for damage that no later read could notice. Every call fails from then on.
func (db *DB) poison(cause error) {
	err := db.Damaged(cause)
	if db.poisoned.CompareAndSwap(nil, &err) {
		db.log.Error("the database can no longer be used", "err", err)
	}
}

func (db *DB) usable() error {
	if err := db.poisoned.Load(); err != nil {
		return *err
	}
	return nil
}

// flaw is what is wrong with one file, as opposed to a failure to look at it.
type flaw struct {
	file  string
	cause error
}

func flawf(file, format string, args ...any) error { return &flaw{file, fmt.Errorf(format, args...)} }

func (f *flaw) Error() string { return fmt.Sprintf("%s: %v", f.file, f.cause) }
func (f *flaw) Unwrap() error { return f.cause }

func isDamage(err error) bool {
	_, flawed := errors.AsType[*flaw](err)
	return flawed || errors.Is(err, ErrChecksum)
}

// named turns a flaw or a failed checksum into damage, and leaves any other error alone.
func (db *DB) named(err error) error {
	if isDamage(err) {
		return db.Damaged(err)
	}
	return err
}

// SetAside renames what is damaged, over nothing that was set aside before, and returns its new path.
func SetAside(disk vfs.FS, path string) (string, error) {
	aside := path + ".damaged"
	for n := 2; ; n++ {
		if _, err := disk.Stat(aside); errors.Is(err, fs.ErrNotExist) {
			break
		} else if err != nil {
			return aside, err
		}
		aside = fmt.Sprintf("%s.damaged-%d", path, n)
	}
	if err := disk.Rename(path, aside); err != nil {
		return aside, err
	}
	return aside, disk.SyncDir(filepath.Dir(path))
}
