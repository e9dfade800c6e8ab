package simdisk

import (
	"bytes"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"time"
)

// blockBytes is the unit in which a write reaches the disk.
const blockBytes = 4096

// inode is a file or a folder as the process sees it, with the means to take back what is not synced.
type inode struct {
	mode fs.FileMode

	data []byte
	// writes are the changes since the file's last sync, oldest first.
	writes []write

	entries map[string]*inode
	// before holds the entries as they were before each change since the folder's last sync.
	before []map[string]*inode
}

// write is a change to a file. A truncation has no data.
type write struct {
	offset    int64
	data, old []byte
	oldSize   int64
}

func newFolder() *inode { return &inode{mode: fs.ModeDir | 0o700, entries: map[string]*inode{}} }

func (n *inode) size() int64 { return int64(len(n.data)) }

func (n *inode) resize(size int64) {
	if grow := size - n.size(); grow > 0 {
		n.data = append(n.data, make([]byte, grow)...)
	}
	n.data = n.data[:size]
}

func (n *inode) put(offset int64, data []byte) {
	n.resize(max(n.size(), offset+int64(len(data))))
	copy(n.data[offset:], data)
}

func (n *inode) write(offset int64, data []byte) {
	old := n.data[min(offset, n.size()):min(offset+int64(len(data)), n.size())]
	n.writes = append(n.writes, write{offset, bytes.Clone(data), bytes.Clone(old), n.size()})
	n.put(offset, data)
}

func (n *inode) truncate(size int64) {
	n.writes = append(n.writes, write{size, nil, bytes.Clone(n.data[min(size, n.size()):]), n.size()})
	n.resize(size)
}

// edit returns the folder's entries, for one change.
func (n *inode) edit() map[string]*inode {
	n.before = append(n.before, maps.Clone(n.entries))
	return n.entries
}

func (n *inode) sync() { n.writes, n.before = nil, nil }

func (n *inode) undo(writes []write) {
	for _, w := range slices.Backward(writes) {
		n.put(w.offset, w.old)
		n.resize(w.oldSize)
	}
}

func (n *inode) durableEntries() map[string]*inode {
	if len(n.before) > 0 {
		return n.before[0]
	}
	return n.entries
}

func (n *inode) loseUnsynced(random *rand.Rand, loss *Loss) {
	if kept := survivors(random, len(n.before)); kept < len(n.before) {
		n.entries = n.before[kept]
		loss.Lost += len(n.before) - kept
	}
	if kept := survivors(random, len(n.writes)); kept < len(n.writes) {
		n.undo(n.writes[kept:])
		loss.Lost += len(n.writes) - kept
		if w := n.writes[kept]; len(w.data) > 1 && random.IntN(2) == 0 {
			n.tear(random, w)
			loss.Torn++
		}
	}
	n.sync()
	for _, name := range slices.Sorted(maps.Keys(n.entries)) {
		n.entries[name].loseUnsynced(random, loss)
	}
}

// survivors draws how many of the unsynced changes reached the disk. None is the likeliest.
func survivors(random *rand.Rand, changes int) int {
	if changes == 0 || random.IntN(2) == 0 {
		return 0
	}
	return random.IntN(changes + 1)
}

// tear applies part of a write: its first bytes, or any of its blocks.
func (n *inode) tear(random *rand.Rand, w write) {
	if random.IntN(2) == 0 {
		n.put(w.offset, w.data[:1+random.IntN(len(w.data)-1)])
		return
	}
	n.resize(max(n.size(), w.offset+int64(len(w.data))))
	for at, rest := w.offset, w.data; len(rest) > 0; {
		block := rest[:min(int64(len(rest)), blockBytes-at%blockBytes)]
		if random.IntN(2) == 0 {
			n.put(at, block)
		}
		at, rest = at+int64(len(block)), rest[len(block):]
	}
}

// info implements fs.FileInfo.
type info struct {
	name string
	size int64
	mode fs.FileMode
}

func (n *inode) info(name string) info { return info{name, n.size(), n.mode} }

func (i info) Name() string       { return i.name }
func (i info) Size() int64        { return i.size }
func (i info) Mode() fs.FileMode  { return i.mode }
func (i info) IsDir() bool        { return i.mode.IsDir() }
func (i info) ModTime() time.Time { return time.Time{} }
func (i info) Sys() any           { return nil }
