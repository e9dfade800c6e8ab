package statetree

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

// limits are fixed for users. Tests shrink them to reach every path with little data.
type limits struct {
	recentHeights int
	segmentBytes  uint64
	// slackBytes of garbage are not worth a sweep.
	slackBytes uint64
	// sweepBytes is the least that a sweep advances with each commit.
	sweepBytes int
	// chunkBytes is part of the snapshot format.
	chunkBytes int
}

// Tree is the state at the recent heights. Views may be used at any time; there is one writer.
//
// Height 0 is provisional: it holds genesis, or a snapshot that is being restored, may be
// committed any number of times, and is empty again when the tree is next opened.
type Tree struct {
	log    *pageLog
	cache  *pageCache
	limits limits
	// spareFrame is the memory of the last commit, for the next to use again.
	spareFrame atomic.Pointer[[]byte]

	writing sync.Mutex
	failed  error // after a failed write, what the log holds is unknown until it is opened again

	mu    sync.Mutex
	heads []head         // never empty; the heights are consecutive
	pins  map[uint64]int // how many open views have each floor
}

var errClosed = errors.New("the state is closed")

// Open opens the tree in dir, creating it if need be.
func Open(disk vfs.FS, dir string) (*Tree, error) {
	return open(disk, dir, limits{
		recentHeights: 100, segmentBytes: 32 << 20, slackBytes: 64 << 20, sweepBytes: 256 << 10, chunkBytes: 1 << 20,
	})
}

func open(disk vfs.FS, dir string, limits limits) (*Tree, error) {
	log, err := openLog(disk, dir)
	if err != nil {
		return nil, fmt.Errorf("open the application's state: %w", err)
	}
	t := &Tree{log: log, cache: new(pageCache), limits: limits, pins: map[uint64]int{}}
	if t.heads, err = log.recoverHeads(limits.recentHeights); err == nil && len(t.heads) == 0 {
		err = t.clear()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open the application's state: %w", err), log.close())
	}
	return t, nil
}

// Close closes the files. It may be called more than once.
func (t *Tree) Close() error {
	t.writing.Lock()
	defer t.writing.Unlock()
	if errors.Is(t.failed, errClosed) {
		return nil
	}
	t.failed = errClosed
	return t.log.close()
}

// Height returns the height of the last commit.
func (t *Tree) Height() int64 { return t.latest().height }

func (t *Tree) latest() head {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.heads[len(t.heads)-1]
}

// Latest returns a view of the last commit.
func (t *Tree) Latest() *View {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.pin(t.heads[len(t.heads)-1])
}

// At returns a view of a recent height.
func (t *Tree) At(height int64) (*View, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	first, last := t.heads[0].height, t.heads[len(t.heads)-1].height
	if height < first || height > last {
		return nil, fmt.Errorf("the state at height %d is not kept; ask for a height from %d to %d", height, first, last)
	}
	return t.pin(t.heads[height-first]), nil
}

func (t *Tree) pin(h head) *View {
	t.pins[h.floor]++
	return &View{reader: reader{tree: t}, head: h}
}

func (t *Tree) unpin(floor uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.pins[floor]--; t.pins[floor] == 0 {
		delete(t.pins, floor)
	}
}

// Clear empties a tree that is still at height 0.
func (t *Tree) Clear() error {
	t.writing.Lock()
	defer t.writing.Unlock()
	if t.failed != nil {
		return t.failed
	}
	if height := t.Height(); height != 0 {
		return fmt.Errorf("the application is at height %d and cannot start again; reset it first", height)
	}
	return t.clear()
}

func (t *Tree) clear() error {
	t.mu.Lock()
	t.heads = []head{{floor: t.log.end}}
	t.mu.Unlock()
	if err := t.log.keep(0, 0); err != nil {
		return err
	}
	return t.log.disk.SyncDir(t.log.dir)
}

// Commit makes staged the state at the next height, or at any height if the tree is at 0. After a
// crash the tree holds all of it or none.
func (t *Tree) Commit(staged *Staged, height int64) error {
	t.writing.Lock()
	defer t.writing.Unlock()
	last := t.latest()
	switch {
	case t.failed != nil:
		return t.failed
	case staged.start != t.log.end || staged.head.at != last.at || staged.head.floor != last.floor:
		return errors.New("the state has changed since this batch was begun")
	case height < 0 || (last.height != 0 && height != last.height+1):
		return fmt.Errorf("height %d cannot follow height %d", height, last.height)
	}
	if err := store.CheckSpace(t.log.disk, t.log.dir); err != nil {
		return err
	}
	if err := t.write(staged, height); err != nil {
		t.failed = fmt.Errorf("commit the state at height %d: %w", height, err)
	}
	return t.failed
}

func (t *Tree) write(staged *Staged, height int64) error {
	if err := staged.advanceSweep(); err != nil {
		return err
	}
	next := staged.head
	next.height, next.previous = height, next.at
	next.root.inline = slices.Clone(next.root.inline)
	from := len(staged.frame)
	staged.frame = next.append(staged.frame)
	next.at = staged.endRecord(from)
	sealFrame(staged.frame, next.at.size)
	if err := t.log.append(staged.frame, t.limits.segmentBytes); err != nil {
		return err
	}
	for _, p := range staged.pages {
		t.cache.put(p.position, p.at.offset, slices.Clone(staged.unwritten(p.at)))
	}
	// A chain that idles would keep a large frame alive by using it for every empty block.
	if frame := staged.frame; len(frame) >= cap(frame)/8 {
		t.spareFrame.Store(&frame)
	}
	staged.frame = nil
	return t.log.dropBefore(t.publish(next))
}

// publish makes h the latest head, forgets the oldest, and returns the lowest offset still in use.
func (t *Tree) publish(h head) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.heads[0].height == 0 || len(t.heads) == t.limits.recentHeights {
		t.heads = slices.Delete(t.heads, 0, 1)
	}
	t.heads = append(t.heads, h)
	floor := t.heads[0].floor
	for pinned := range t.pins {
		floor = min(floor, pinned)
	}
	return floor
}
