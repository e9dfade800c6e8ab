// Package simdisk is a disk in memory that keeps no more than POSIX promises. At a power loss it
// loses what was not synced, file contents and folder entries alike, and tears the last write. It
// can also fail and fill up.
package simdisk

import (
	"math/rand/v2"
	"sync"
	"syscall"
)

// Op is a call that changes the disk.
type Op struct {
	// Kind is create, write, truncate, sync, mkdir, rename, link or remove.
	Kind, Path string
}

// Disk outlasts the processes that use it. Its methods are safe for concurrent use.
type Disk struct {
	mu     sync.Mutex
	random *rand.Rand
	root   *inode
	// mount is the running process's, or nil.
	mount *Mount
	// free is what FreeBytes reports. Files that grow take from it, and nothing gives back.
	free  uint64
	watch func(Op) error
}

// Plenty is the free space of a new disk.
const Plenty = 1 << 40

// New returns a disk that holds only its root folder.
func New(seed uint64) *Disk {
	return &Disk{random: rand.New(rand.NewPCG(seed, 0)), root: newFolder(), free: Plenty}
}

// Mount returns the file system of a new process, and kills the last one.
func (d *Disk) Mount() *Mount {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mount = &Mount{disk: d, locks: map[*inode]*file{}}
	return d.mount
}

// Kill ends the process: its calls fail from now on. What it wrote stays, and is no more durable than it was.
func (d *Disk) Kill() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mount = nil
}

// Loss is what a power loss did to the changes that had not been synced.
type Loss struct{ Lost, Torn int }

// PowerOff kills the process. Of each file's and folder's unsynced changes, only the first few stay.
func (d *Disk) PowerOff() (loss Loss) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mount = nil
	d.root.loseUnsynced(d.random, &loss)
	return loss
}

// SetFree sets the space that is left.
func (d *Disk) SetFree(bytes uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.free = bytes
}

// Watch has watch called before each change, in place of any earlier function. If it returns an
// error, the change fails with that. It may call the disk's methods, such as PowerOff.
func (d *Disk) Watch(watch func(Op) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.watch = watch
}

func (d *Disk) take(bytes int64) error {
	if bytes <= 0 {
		return nil
	}
	if uint64(bytes) > d.free {
		return syscall.ENOSPC
	}
	d.free -= uint64(bytes)
	return nil
}
