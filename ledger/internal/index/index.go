package index

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

// Position is where a transaction is: in the block at Height, at Index.
type Position struct {
	Height int64
	Index  uint32
}

// Index is one shard's index. Its methods are safe for concurrent use, and a search never holds up
// a write.
type Index struct {
	db     *store.DB
	disk   vfs.FS
	dir    string
	log    *slog.Logger
	secret secret
	// sealAt is the size of a full tail, and sweepAt how many pruned items are worth a sweep.
	sealAt  int
	sweepAt uint64

	// writing lets one call at a time change the index.
	writing sync.Mutex
	// unsaved counts the blocks since the marker was written. They had nothing to index.
	unsaved int

	// mu guards state and db, and makes a reader's state and its view of the disk one moment's.
	mu    sync.RWMutex
	state state
}

const remedy = "the node moves that folder aside, and builds the index again from its blocks"

// Open opens the index in dir, creating it if need be. A damaged one is set aside for an empty one.
func Open(disk vfs.FS, dir string, logger *slog.Logger) (*Index, error) {
	x := &Index{disk: disk, dir: dir, log: cmp.Or(logger, slog.New(slog.DiscardHandler)), sealAt: 1 << 18, sweepAt: 1 << 12}
	_, _ = rand.Read(x.secret[:]) // it never fails
	err := x.open()
	if errors.Is(err, store.ErrDamaged) {
		err = x.replace(err)
	}
	if err != nil {
		return nil, err
	}
	return x, nil
}

func (x *Index) open() error {
	db, err := store.Open(store.Options{Disk: x.disk, Dir: x.dir, Format: format, Remedy: remedy, Logger: x.log})
	if err != nil {
		return err
	}
	x.db = db
	if err := named(db, x.load()); err != nil {
		return errors.Join(fmt.Errorf("open the index: %w", err), db.Close())
	}
	return nil
}

// replace puts an empty index in the place of a damaged one, which is closed.
func (x *Index) replace(damage error) error {
	aside, err := store.SetAside(x.disk, x.dir)
	if err != nil {
		return errors.Join(damage, err)
	}
	x.log.Warn("building the index again; its old folder can be deleted", "old", aside, "err", damage)
	return x.open()
}

// Damaged returns a channel that is closed once a read or a write has found damage.
func (x *Index) Damaged() <-chan struct{} {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.db.Sound().Done()
}

// Mend sets the index aside for an empty one, if damage has been found. The caller adds the blocks again.
func (x *Index) Mend() error {
	x.writing.Lock()
	defer x.writing.Unlock()
	damage := context.Cause(x.db.Sound())
	if damage == nil {
		return nil
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.unsaved = 0
	if err := x.db.Close(); err != nil {
		return errors.Join(damage, err)
	}
	return x.replace(damage)
}

// named gives a malformed record's error the folder and the remedy.
func named(db *store.DB, err error) error {
	if errors.Is(err, errDamaged) {
		return db.Damaged(err)
	}
	return err
}

func (x *Index) load() error {
	err := x.db.Read(func(txn *store.Reader) (err error) {
		x.state, err = loadState(txn)
		return err
	})
	if err != nil {
		return err
	}
	stored, err := x.db.Get(key(secretKind, 0))
	if errors.Is(err, store.ErrNotFound) && x.state.marker == (marker{}) {
		return cmp.Or(x.db.Set(key(secretKind, 0), x.secret[:]), x.dropUncounted())
	}
	switch {
	case err != nil && !errors.Is(err, store.ErrNotFound):
		return err
	case len(stored) != len(x.secret):
		return damaged("the key of the fingerprints")
	}
	x.secret = secret(stored)
	return x.dropUncounted()
}

// Close closes the index. It may be called more than once.
func (x *Index) Close() error {
	x.writing.Lock()
	defer x.writing.Unlock()
	var err error
	if x.unsaved > 0 {
		err = x.commit(x.state, nil)
		x.unsaved = 0
	}
	return errors.Join(err, x.db.Close())
}

// Height returns the last block that is fully indexed, or 0 if none is. After a crash it may be
// short of what it was by blocks that had nothing to index: add those again.
func (x *Index) Height() int64 {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.state.Height
}

// commit saves a state and lets readers see it.
func (x *Index) commit(s state, write func(*store.Batch) error) error {
	err := x.save(s, write)
	if err == nil {
		x.show(s)
	}
	return err
}

// save writes records, if write is not nil, and then the marker of a state.
func (x *Index) save(s state, write func(*store.Batch) error) error {
	err := x.db.Batch(func(batch *store.Batch) error {
		if write != nil {
			if err := write(batch); err != nil {
				return err
			}
		}
		return s.put(batch)
	})
	if err != nil {
		return fmt.Errorf("write to the index in %s: %w", x.dir, err)
	}
	x.unsaved = 0
	return nil
}

func (x *Index) show(s state) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.state = s
}

// view is the index at one moment, for one goroutine.
type view struct {
	state
	txn *store.Reader
}

func (x *Index) view(read func(*view) error) error {
	x.mu.RLock()
	unlock := sync.OnceFunc(x.mu.RUnlock)
	defer unlock()
	db := x.db
	return db.Read(func(txn *store.Reader) error {
		v := &view{x.state, txn}
		unlock()
		return named(db, read(v))
	})
}

// firstItem returns the number of a table's first item at or above a height, from Earliest to the
// one after Height.
func (v *view) firstItem(table byte, height int64) (uint64, error) {
	first := v.Extents[table].Next
	if table == blockTable {
		return first - uint64(v.Height+1-height), nil
	}
	c := newCursor(v.txn, key(startKind, txTable), false)
	defer c.close()
	item := c.seek(key(startKind, txTable, uint64(height)))
	if item == nil || int64(numberIn(item.Key(), 0)) > v.Height {
		return first, nil
	}
	err := readFixed(item, &first)
	return first, err
}

// blockRecord is what blockKind holds.
type blockRecord struct{ Height, First uint64 }

// positions returns where the transactions with these numbers are.
func (v *view) positions(numbers []uint64) ([]Position, error) {
	c := newCursor(v.txn, key(blockKind, txTable), false)
	defer c.close()
	positions := make([]Position, len(numbers))
	var block blockRecord
	var end uint64
	for i, n := range numbers {
		if n < block.First || n >= end {
			item := c.seek(key(blockKind, txTable, n))
			if err := readFixed(item, &block); err != nil {
				return nil, err
			}
			if end = numberIn(item.Key(), 0) + 1; n < block.First {
				return nil, damaged("the record of a block")
			}
		}
		positions[i] = Position{int64(block.Height), uint32(n - block.First)}
	}
	return positions, nil
}
