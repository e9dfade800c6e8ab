package simdisk

import (
	"errors"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// ErrDead is wrapped by the error of every call that a killed process makes.
var ErrDead = errors.New("the process is dead")

// Mount is the disk as one process sees it. It implements vfs.FS.
type Mount struct {
	disk  *Disk
	locks map[*inode]*file
}

var _ vfs.FS = (*Mount)(nil)

// call runs do under the disk's mutex, if the process lives.
func (m *Mount) call(kind, path string, do func() error) error {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	err := ErrDead
	if m.disk.mount == m {
		err = do()
	}
	if err != nil {
		return &fs.PathError{Op: kind, Path: path, Err: err}
	}
	return nil
}

// change is call for what the disk's watcher hears of first.
func (m *Mount) change(kind, path string, do func() error) error {
	var watch func(Op) error
	if err := m.call(kind, path, func() error { watch = m.disk.watch; return nil }); err != nil {
		return err
	}
	if watch != nil {
		if err := watch(Op{kind, path}); err != nil {
			return &fs.PathError{Op: kind, Path: path, Err: err}
		}
	}
	return m.call(kind, path, do)
}

func names(path string) iter.Seq[string] {
	return strings.FieldsFuncSeq(filepath.Clean("/"+path), func(r rune) bool { return r == '/' })
}

func (m *Mount) find(path string) (*inode, error) {
	n := m.disk.root
	for name := range names(path) {
		if !n.mode.IsDir() {
			return nil, syscall.ENOTDIR
		}
		if n = n.entries[name]; n == nil {
			return nil, syscall.ENOENT
		}
	}
	return n, nil
}

func (m *Mount) folder(path string) (*inode, error) {
	n, err := m.find(path)
	if err == nil && !n.mode.IsDir() {
		return nil, syscall.ENOTDIR
	}
	return n, err
}

// add gives an inode a name that must be free.
func (m *Mount) add(path string, n *inode) error {
	if _, err := m.find(path); err == nil {
		return syscall.EEXIST
	}
	parent, err := m.folder(filepath.Dir(path))
	if err == nil {
		parent.edit()[filepath.Base(path)] = n
	}
	return err
}

// OpenFile implements vfs.FS.
func (m *Mount) OpenFile(path string, flag int, mode fs.FileMode) (vfs.File, error) {
	f := &file{mount: m, name: path, flag: flag}
	open := func() (err error) {
		f.inode, err = m.find(path)
		if flag&os.O_CREATE != 0 && (errors.Is(err, fs.ErrNotExist) || flag&os.O_EXCL != 0) {
			f.inode = &inode{mode: mode}
			return m.add(path, f.inode)
		}
		if err == nil && flag&os.O_TRUNC != 0 {
			f.inode.truncate(0)
		}
		return err
	}
	var err error
	if flag&(os.O_CREATE|os.O_TRUNC) != 0 {
		err = m.change("create", path, open)
	} else {
		err = m.call("open", path, open)
	}
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Mkdir implements vfs.FS.
func (m *Mount) Mkdir(path string, _ fs.FileMode) error {
	return m.change("mkdir", path, func() error { return m.add(path, newFolder()) })
}

// ReadDir implements vfs.FS.
func (m *Mount) ReadDir(path string) (entries []fs.DirEntry, err error) {
	err = m.call("open", path, func() error {
		folder, err := m.folder(path)
		if err != nil {
			return err
		}
		for _, name := range slices.Sorted(maps.Keys(folder.entries)) {
			entries = append(entries, fs.FileInfoToDirEntry(folder.entries[name].info(name)))
		}
		return nil
	})
	return entries, err
}

// Stat implements vfs.FS.
func (m *Mount) Stat(path string) (info fs.FileInfo, err error) {
	err = m.call("stat", path, func() error {
		n, err := m.find(path)
		if err == nil {
			info = n.info(filepath.Base(path))
		}
		return err
	})
	return info, err
}

// Rename implements vfs.FS. Only within one folder does a power loss leave all of it or none.
func (m *Mount) Rename(from, to string) error {
	return m.change("rename", from, func() error {
		n, err := m.find(from)
		if err != nil {
			return err
		}
		target, err := m.folder(filepath.Dir(to))
		if err != nil {
			return err
		}
		if old := target.entries[filepath.Base(to)]; old != nil && old.mode.IsDir() {
			return syscall.EEXIST
		}
		source, _ := m.folder(filepath.Dir(from))
		if delete(source.edit(), filepath.Base(from)); source != target {
			target.edit()
		}
		target.entries[filepath.Base(to)] = n
		return nil
	})
}

// Link implements vfs.FS.
func (m *Mount) Link(from, to string) error {
	return m.change("link", to, func() error {
		n, err := m.find(from)
		if err != nil {
			return err
		}
		return m.add(to, n)
	})
}

// Remove implements vfs.FS.
func (m *Mount) Remove(path string) error {
	return m.change("remove", path, func() error {
		n, err := m.find(path)
		if err != nil {
			return err
		}
		if len(n.entries) > 0 {
			return syscall.ENOTEMPTY
		}
		parent, _ := m.folder(filepath.Dir(path))
		delete(parent.edit(), filepath.Base(path))
		return nil
	})
}

// RemoveAll implements vfs.FS. Like the real one it goes entry by entry, so a crash can interrupt it.
func (m *Mount) RemoveAll(path string) error {
	entries, err := m.ReadDir(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		if err := m.RemoveAll(filepath.Join(path, entry.Name())); err != nil {
			return err
		}
	}
	return m.Remove(path)
}

// SyncDir implements vfs.FS.
func (m *Mount) SyncDir(path string) error {
	return m.change("sync", path, func() error {
		folder, err := m.folder(path)
		if err == nil {
			folder.sync()
		}
		return err
	})
}

// FreeBytes implements vfs.FS.
func (m *Mount) FreeBytes(path string) (free uint64, err error) {
	err = m.call("statfs", path, func() error {
		free = m.disk.free
		_, err := m.find(path)
		return err
	})
	return free, err
}

// Durable returns what a file is certain to hold after a power loss, or an error if the file
// itself could be lost.
func (m *Mount) Durable(path string) (data []byte, err error) {
	err = m.call("read", path, func() error {
		n := m.disk.root
		for name := range names(path) {
			if n = n.durableEntries()[name]; n == nil {
				return syscall.ENOENT
			}
		}
		synced := inode{data: slices.Clone(n.data)}
		synced.undo(n.writes)
		data = synced.data
		return nil
	})
	return data, err
}
