package simdisk

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"sync"

	"github.com/google/btree"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

const (
	engineFile = "keys.log"
	// A batch is committed in parts of about this size, which readers see one by one. Badger's are larger.
	partBytes = 64 << 10
)

type tree = btree.BTreeG[*record]

// engine stands in for Badger, and promises no more. It is a tree in memory, rebuilt from a log.
type engine struct {
	disk *Disk

	// writing guards the log. It is a channel, since the disk's watcher may wait for the clock.
	writing chan struct{}
	log     vfs.File
	end     int64
	// failed is the first failed write. What the log holds is unknown from then on.
	failed error

	mu   sync.Mutex
	keys *tree
	// frozen is a copy of keys for readers, or nil if none has asked since the last write.
	frozen *tree
}

var _ store.EngineDisk = (*Mount)(nil)

// OpenEngine implements store.EngineDisk.
func (m *Mount) OpenEngine(dir string) (store.Engine, error) {
	path := filepath.Join(dir, engineFile)
	log, err := m.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	e := &engine{
		disk: m.disk, writing: make(chan struct{}, 1), log: log,
		keys: btree.NewG(8, func(a, b *record) bool { return bytes.Compare(a.key, b.key) < 0 }),
	}
	if err := e.recover(m, path); err != nil {
		return nil, errors.Join(err, log.Close())
	}
	return e, nil
}

// recover replays the log. Like Badger, it cuts off a torn end and syncs what it keeps.
func (e *engine) recover(m *Mount, path string) error {
	data, err := vfs.ReadFile(m, path)
	if err != nil {
		return err
	}
	if e.end, err = replay(data, e.apply); err != nil {
		return err
	}
	if e.end < int64(len(data)) {
		if err := e.log.Truncate(e.end); err != nil {
			return err
		}
	}
	if err := e.log.Sync(); err != nil {
		return err
	}
	return m.SyncDir(filepath.Dir(path))
}

func (e *engine) apply(r *record) {
	if r.deleted {
		e.keys.Delete(r)
	} else {
		e.keys.ReplaceOrInsert(r)
	}
}

// commit makes records durable, and then shows them to readers.
func (e *engine) commit(records []*record, size int) error {
	e.writing <- struct{}{}
	defer func() { <-e.writing }()
	if e.failed == nil {
		e.failed = e.append(records, size)
	}
	if e.failed != nil {
		return e.failed
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.frozen = nil
	for _, r := range records {
		e.apply(r)
	}
	return nil
}

// append takes two writes, so that a kill too can come between any two records.
func (e *engine) append(records []*record, size int) error {
	parts := [][]*record{records}
	if len(records) > 1 {
		e.disk.mu.Lock()
		cut := 1 + e.disk.random.IntN(len(records)-1)
		e.disk.mu.Unlock()
		parts = [][]*record{records[:cut], records[cut:]}
	}
	synced, data := e.end, make([]byte, 0, size)
	for _, part := range parts {
		for _, r := range part {
			data = r.appendTo(data, synced)
		}
		if _, err := e.log.WriteAt(data, e.end); err != nil {
			return err
		}
		e.end, data = e.end+int64(len(data)), data[len(data):]
	}
	return e.log.Sync()
}

func (e *engine) Set(key, value []byte) error {
	r := &record{key: key, value: value}
	return e.commit([]*record{r}, r.size())
}

func (e *engine) NewBatch() store.EngineBatch { return &batch{engine: e} }
func (e *engine) Close() error                { return e.log.Close() }

func (e *engine) Snapshot() store.Snapshot {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.frozen == nil {
		e.frozen = e.keys.Clone()
	}
	return snapshot{e.frozen}
}

type batch struct {
	engine  *engine
	pending []*record
	size    int
}

func (b *batch) Set(key, value []byte) error { return b.add(&record{key: key, value: value}) }
func (b *batch) Delete(key []byte) error     { return b.add(&record{key: key, deleted: true}) }
func (b *batch) Cancel()                     {}

func (b *batch) add(r *record) error {
	if b.size >= partBytes {
		if err := b.Flush(); err != nil {
			return err
		}
	}
	b.pending, b.size = append(b.pending, r), b.size+r.size()
	return nil
}

func (b *batch) Flush() error {
	err := b.engine.commit(b.pending, b.size)
	b.pending, b.size = b.pending[:0], 0
	return err
}

type snapshot struct{ keys *tree }

func (snapshot) Close() {}

func (s snapshot) Get(key []byte) (store.Entry, error) {
	if r, ok := s.keys.Get(&record{key: key}); ok {
		return r, nil
	}
	return nil, store.ErrNotFound
}

func (s snapshot) Iterate(prefix []byte, reverse bool) store.Cursor {
	return &cursor{keys: s.keys, prefix: prefix, reverse: reverse}
}

// cursor lends keys from a buffer that it uses again, as Badger does.
type cursor struct {
	keys    *tree
	prefix  []byte
	reverse bool
	at      *record
	key     []byte
}

func (c *cursor) Seek(key []byte) error { c.move(&record{key: key}); return nil }
func (c *cursor) Next() error           { c.move(c.at); return nil }
func (c *cursor) Valid() bool           { return c.at != nil && bytes.HasPrefix(c.at.key, c.prefix) }
func (c *cursor) Entry() store.Entry    { return c }
func (c *cursor) Key() []byte           { return c.key }
func (c *cursor) Close()                {}

func (c *cursor) ValueCopy() ([]byte, error) { return c.at.ValueCopy() }

// move goes to the first record from a key on, other than from itself.
func (c *cursor) move(from *record) {
	c.at = nil
	take := func(r *record) bool {
		if r != from {
			c.at, c.key = r, append(c.key[:0], r.key...)
		}
		return r == from
	}
	if c.reverse {
		c.keys.DescendLessOrEqual(from, take)
	} else {
		c.keys.AscendGreaterOrEqual(from, take)
	}
}
