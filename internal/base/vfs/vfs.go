// Package vfs is the file layer through which a node keeps all its data. [OS] is the real one. The
// simulation has another, which loses what was not synced.
package vfs

import (
	"errors"
	"io"
	"io/fs"
)

// FS is a file system. Its methods behave as their namesakes in package os do, errors included. A
// name that is made, changed or removed is certain to outlast a power loss only after SyncDir.
type FS interface {
	OpenFile(path string, flag int, mode fs.FileMode) (File, error)
	Mkdir(path string, mode fs.FileMode) error
	// ReadDir returns the entries in the order of their names.
	ReadDir(path string) ([]fs.DirEntry, error)
	Stat(path string) (fs.FileInfo, error)
	Rename(from, to string) error
	Link(from, to string) error
	Remove(path string) error
	RemoveAll(path string) error
	// SyncDir makes the folder's entries durable.
	SyncDir(path string) error
	// FreeBytes returns the space that is left for files at path.
	FreeBytes(path string) (uint64, error)
}

// File is an open file. What is written is certain to outlast a power loss only after a sync.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.WriteCloser
	Name() string
	Stat() (fs.FileInfo, error)
	Truncate(size int64) error
	// Chmod sets the mode, whatever the process's umask.
	Chmod(mode fs.FileMode) error
	// Sync makes the contents and the size durable.
	Sync() error
	// Lock keeps others from locking the file or folder until it is closed or the process ends. It
	// does not wait: if another has the lock, the error wraps ErrLocked.
	Lock() error
	// Uncache advises that the contents will not be read soon.
	Uncache()
}

// ErrLocked is wrapped by the error for a lock that another holds.
var ErrLocked = errors.New("it is locked")
