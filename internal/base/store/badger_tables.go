package store

import (
	"bytes"
	"errors"
	"math"
	"path/filepath"
	"runtime/debug"
	"sort"
	"sync"

	"github.com/dgraph-io/badger/v3/table"
	"github.com/dgraph-io/badger/v3/y"
)

// tables notices the bad blocks that Badger passes over in silence. To a read, such a block is keys
// that are absent, or an older version of them. To a compaction it is the end of the table, which is
// then deleted. So each read checks the blocks that its answer depends on, and a table that a
// compaction has replaced is checked before it may go.
type tables struct {
	levels []level
	// poison is called for a damaged table that has been replaced.
	poison func(error)

	mu sync.RWMutex
	// seen is the levels at the last refresh. There is a reference on each of their tables, and on
	// the condemned, which keeps the file.
	seen      [][]*table.Table
	held      map[*table.Table]func() (*tableFile, error)
	condemned []*table.Table
}

func watchTables(levels []level, poison func(error)) *tables {
	ts := &tables{levels: levels, poison: poison, seen: make([][]*table.Table, len(levels))}
	ts.refresh()
	return ts
}

func nameOf(t *table.Table) string { return filepath.Base(t.Filename()) }

// current needs a lock on mu.
func (ts *tables) current() bool {
	for i, l := range ts.levels {
		if !l.is(ts.seen[i]) {
			return false
		}
	}
	return true
}

// refresh holds the new tables, and lets go of the sound ones among those that were replaced.
func (ts *tables) refresh() {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if ts.current() {
		return
	}
	before := ts.held
	ts.held = make(map[*table.Table]func() (*tableFile, error), len(before))
	for i, l := range ts.levels {
		ts.seen[i] = l.hold(func(t *table.Table) {
			if ts.held[t] = before[t]; before[t] == nil {
				t.IncrRef()
				ts.held[t] = sync.OnceValues(func() (*tableFile, error) { return readTable(nameOf(t), t.Data) })
			}
			delete(before, t)
		})
	}
	for t := range before {
		if err := checkMapped(t); err != nil {
			ts.condemned = append(ts.condemned, t)
			ts.poison(err)
			continue
		}
		_ = t.DecrRef() // If the file stays, the next start deletes it.
	}
}

// checkMapped verifies all of an open table, whose file may have shrunk under its mapping.
func checkMapped(t *table.Table) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = flawf(nameOf(t), "it is cut short, or the disk cannot read it")
		}
	}()
	return checkTable(nameOf(t), t.Data)
}

// checkAll verifies every table.
func (ts *tables) checkAll() error {
	ts.refresh()
	ts.mu.RLock()
	defer ts.mu.RUnlock()
	for t := range ts.held {
		if err := checkMapped(t); err != nil {
			return err
		}
	}
	return nil
}

// close unmaps the tables that Badger has forgotten, and leaves their files.
func (ts *tables) close() (err error) {
	for _, t := range ts.condemned {
		err = errors.Join(err, t.Close(-1))
	}
	return err
}

// span is the keys that a read's answer depends on, with both ends. A nil last is no end.
type span struct {
	first, last []byte
	// single spares the tables whose filter rules the one key out.
	single bool
	// reverse adds a block: Badger seeks backwards by going one key too far.
	reverse bool
}

// check verifies the blocks that hold a span, after Badger has read them. The keys from the span's
// end to below next lie in the same blocks. next is nil if all do.
func (ts *tables) check(s span) (next []byte, err error) {
	ts.mu.RLock()
	defer ts.mu.RUnlock()
	if !ts.current() {
		ts.mu.RUnlock()
		ts.refresh()
		ts.mu.RLock()
	}
	// A key's versions run from the newest to the oldest.
	first, last := y.KeyWithTs(s.first, math.MaxUint64), y.KeyWithTs(s.last, 0)
	unchecked := func(key []byte) {
		if key = y.ParseKey(key); next == nil || bytes.Compare(key, next) < 0 {
			next = key
		}
	}
	for depth, level := range ts.seen {
		// Below the first level, tables are in order and do not overlap.
		if depth > 0 {
			level = level[sort.Search(len(level), func(i int) bool { return y.CompareKeys(level[i].Biggest(), first) >= 0 }):]
		}
		for _, t := range level {
			if s.last != nil && y.CompareKeys(t.Smallest(), last) > 0 {
				if unchecked(t.Smallest()); depth > 0 {
					break
				}
				continue
			}
			if y.CompareKeys(t.Biggest(), first) < 0 || s.single && t.DoesNotHave(y.Hash(s.first)) {
				continue
			}
			file, err := ts.held[t]()
			if err != nil {
				return nil, err
			}
			below := file.blocks()
			if s.last != nil {
				below = file.blocksUpTo(last)
			}
			if s.reverse {
				below = min(below+1, file.blocks())
			}
			if err := file.check(max(file.blocksUpTo(first)-1, 0), below); err != nil {
				return nil, err
			}
			if below < file.blocks() {
				unchecked(file.firstKey(below))
			}
		}
	}
	return bytes.Clone(next), nil
}
