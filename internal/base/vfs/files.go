package vfs

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Open opens a file for reading.
func Open(disk FS, path string) (File, error) { return disk.OpenFile(path, os.O_RDONLY, 0) }

// ReadFile returns all of a file.
func ReadFile(disk FS, path string) ([]byte, error) {
	f, err := Open(disk, path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	data := make([]byte, info.Size())
	n, err := f.ReadAt(data, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return data[:n], nil
}

// MkdirAll makes a folder and its parents, for the owner alone. They are durable on return: a
// synced file in a folder that is not would be lost with it.
func MkdirAll(disk FS, path string) error {
	path = filepath.Clean(path)
	parent := filepath.Dir(path)
	err := disk.Mkdir(path, 0o700)
	if errors.Is(err, fs.ErrNotExist) && parent != path {
		if err = MkdirAll(disk, parent); err == nil {
			err = disk.Mkdir(path, 0o700)
		}
	}
	if err == nil {
		return disk.SyncDir(parent)
	}
	if info, statErr := disk.Stat(path); statErr != nil || !info.IsDir() {
		return err
	}
	// A killed process may have made the folder and not synced it. The parent may be another user's.
	if err := disk.SyncDir(parent); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

// CreateTemp creates a file in dir whose name is prefix and random letters.
func CreateTemp(disk FS, dir, prefix string) (File, error) {
	return disk.OpenFile(filepath.Join(dir, prefix+rand.Text()), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
}

// WriteAtomic replaces a small file, or creates it and its folder. A crash leaves the old file or
// the new one, whole.
func WriteAtomic(disk FS, path string, data []byte, mode fs.FileMode) error {
	return writeAtomic(disk, path, data, mode, disk.Rename)
}

// CreateAtomic is WriteAtomic for a file that must not be replaced. If it exists, the error is fs.ErrExist.
func CreateAtomic(disk FS, path string, data []byte, mode fs.FileMode) error {
	return writeAtomic(disk, path, data, mode, func(draft, path string) error {
		// Unlike a rename, a link fails if the name is taken.
		err := disk.Link(draft, path)
		if err == nil {
			return nil
		}
		if _, statErr := disk.Stat(path); errors.Is(statErr, fs.ErrNotExist) && !errors.Is(err, fs.ErrExist) {
			return disk.Rename(draft, path) // This file system has no links.
		}
		return &fs.PathError{Op: "create", Path: path, Err: errors.Unwrap(err)}
	})
}

func writeAtomic(disk FS, path string, data []byte, mode fs.FileMode, publish func(draft, path string) error) error {
	dir := filepath.Dir(path)
	if err := MkdirAll(disk, dir); err != nil {
		return err
	}
	draft, err := CreateTemp(disk, dir, "."+filepath.Base(path)+".")
	if err != nil {
		return err
	}
	defer func() { _ = disk.Remove(draft.Name()) }() // After a rename there is none.
	_, err = draft.Write(data)
	if err := errors.Join(err, draft.Chmod(mode), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := publish(draft.Name(), path); err != nil {
		return err
	}
	return disk.SyncDir(dir)
}
