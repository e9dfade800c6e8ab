package simdisk

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// file implements vfs.File. The disk's mutex guards it.
type file struct {
	mount  *Mount
	inode  *inode
	name   string
	flag   int
	offset int64
	closed bool
}

// open wraps do in the check that the file is open, and not in the mode that forbids the call.
func (f *file) open(forbidden int, do func() error) func() error {
	return func() error {
		switch {
		case f.closed:
			return fs.ErrClosed
		case f.flag&(os.O_WRONLY|os.O_RDWR) == forbidden:
			return syscall.EBADF
		}
		return do()
	}
}

// anyMode forbids no mode.
const anyMode = -1

func (f *file) Name() string { return f.name }
func (f *file) Uncache()     {}

func (f *file) ReadAt(b []byte, offset int64) (n int, err error) {
	err = f.mount.call("read", f.name, f.open(os.O_WRONLY, func() error {
		if offset < 0 {
			return syscall.EINVAL
		}
		n = copy(b, f.inode.data[min(offset, f.inode.size()):])
		return nil
	}))
	if err == nil && n < len(b) {
		err = io.EOF
	}
	return n, err
}

func (f *file) WriteAt(b []byte, offset int64) (int, error) {
	return f.write(b, func() int64 { return offset })
}

func (f *file) Write(b []byte) (int, error) {
	return f.write(b, func() int64 {
		if f.flag&os.O_APPEND != 0 {
			f.offset = f.inode.size()
		}
		f.offset += int64(len(b))
		return f.offset - int64(len(b))
	})
}

// write on a full disk writes as much as fits, as the real one does.
func (f *file) write(b []byte, at func() int64) (n int, err error) {
	disk := f.mount.disk
	err = f.mount.change("write", f.name, f.open(os.O_RDONLY, func() error {
		offset := at()
		n = int(min(int64(len(b)), max(0, f.inode.size()-offset+int64(disk.free))))
		if n > 0 {
			if err := disk.take(offset + int64(n) - f.inode.size()); err != nil {
				return err
			}
			f.inode.write(offset, b[:n])
		}
		if n < len(b) {
			return syscall.ENOSPC
		}
		return nil
	}))
	return n, err
}

func (f *file) Truncate(size int64) error {
	return f.mount.change("truncate", f.name, f.open(os.O_RDONLY, func() error { f.inode.truncate(size); return nil }))
}

func (f *file) Sync() error {
	return f.mount.change("sync", f.name, f.open(anyMode, func() error { f.inode.sync(); return nil }))
}

func (f *file) Chmod(mode fs.FileMode) error {
	return f.mount.call("chmod", f.name, f.open(anyMode, func() error { f.inode.mode = f.inode.mode.Type() | mode.Perm(); return nil }))
}

func (f *file) Stat() (info fs.FileInfo, err error) {
	err = f.mount.call("stat", f.name, f.open(anyMode, func() error { info = f.inode.info(filepath.Base(f.name)); return nil }))
	return info, err
}

func (f *file) Lock() error {
	return f.mount.call("lock", f.name, f.open(anyMode, func() error {
		if holder := f.mount.locks[f.inode]; holder != nil && holder != f {
			return vfs.ErrLocked
		}
		f.mount.locks[f.inode] = f
		return nil
	}))
}

func (f *file) Close() error {
	return f.mount.call("close", f.name, f.open(anyMode, func() error {
		if f.closed = true; f.mount.locks[f.inode] == f {
			delete(f.mount.locks, f.inode)
		}
		return nil
	}))
}
