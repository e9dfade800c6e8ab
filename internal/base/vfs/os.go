package vfs

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// OS is the operating system's file system.
type OS struct{}

// OpenFile implements FS.
func (OS) OpenFile(path string, flag int, mode fs.FileMode) (File, error) {
	f, err := os.OpenFile(path, flag, mode)
	if err != nil {
		return nil, err
	}
	return &osFile{File: f}, nil
}

func (OS) Mkdir(path string, mode fs.FileMode) error  { return os.Mkdir(path, mode) }
func (OS) ReadDir(path string) ([]fs.DirEntry, error) { return os.ReadDir(path) }
func (OS) Stat(path string) (fs.FileInfo, error)      { return os.Stat(path) }
func (OS) Rename(from, to string) error               { return os.Rename(from, to) }
func (OS) Link(from, to string) error                 { return os.Link(from, to) }
func (OS) Remove(path string) error                   { return os.Remove(path) }
func (OS) RemoveAll(path string) error                { return os.RemoveAll(path) }

// SyncDir implements FS.
func (OS) SyncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// FreeBytes implements FS.
func (OS) FreeBytes(path string) (uint64, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(path, &stat); err != nil {
		return 0, &fs.PathError{Op: "statfs", Path: path, Err: err}
	}
	return stat.Bavail * uint64(stat.Bsize), nil
}

type osFile struct {
	*os.File
	locked bool
}

func (f *osFile) Lock() error {
	err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		err = ErrLocked
	}
	if err != nil {
		return &fs.PathError{Op: "lock", Path: f.Name(), Err: err}
	}
	f.locked = true
	return nil
}

// Close unlocks first. Closing alone would keep the lock for as long as a child process that is
// being started shares the descriptor.
func (f *osFile) Close() (err error) {
	if f.locked {
		f.locked, err = false, unix.Flock(int(f.Fd()), unix.LOCK_UN)
	}
	return errors.Join(err, f.File.Close())
}
