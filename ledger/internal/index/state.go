package index

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/shardmint/shardmint/internal/base/store"
)

// marker says which of the records are committed.
type marker struct {
	// The index covers the heights from Earliest to Height. Both are 0 if it covers none.
	Earliest, Height int64
	Extents          [tableCount]extent
}

// extent is a table's part of the marker.
type extent struct {
	// The items from Floor to below Next count. Those below Swept have left the disk.
	Swept, Floor, Next uint64
	// The tail has the items from TailBase on, in the first Slots records of the log.
	TailBase, Slots uint64
	// The sealed segments are those from FirstSegment to below NextSegment.
	FirstSegment, NextSegment uint64
}

func (m marker) put(batch *store.Batch) error {
	record, err := binary.Append(nil, binary.BigEndian, m)
	if err != nil {
		return err
	}
	return batch.Set(key(markerKind, 0), record)
}

// state is the index at one moment. Writers change a copy, and readers keep the one that they took.
type state struct {
	marker
	// bases holds the first item of each sealed segment.
	bases [tableCount][]uint64
	tails [tableCount]*tail
}

// segment returns the items of a table's i-th segment. The one after the last is the tail. A
// segment that a rewind has cut still has refs beyond its end.
func (s *state) segment(table byte, i int) (base, end uint64) {
	switch bases, e := s.bases[table], s.Extents[table]; i {
	case len(bases):
		return e.TailBase, e.Next
	case len(bases) - 1:
		return bases[i], e.TailBase
	default:
		return bases[i], bases[i+1]
	}
}

func loadState(txn *store.Reader) (s state, err error) {
	item, err := txn.Get(key(markerKind, 0))
	if err == nil {
		err = readFixed(item, &s.marker)
	}
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return s, err
	}
	for table := range byte(tableCount) {
		e := &s.Extents[table]
		err := readRun(txn, segmentKind, table, e.FirstSegment, e.NextSegment, func(item *store.Item) error {
			var base uint64
			err := readFixed(item, &base)
			s.bases[table] = append(s.bases[table], base)
			return err
		})
		if err != nil {
			return s, err
		}
		if s.tails[table], err = loadTail(txn, table, e); err != nil {
			return s, err
		}
	}
	return s, nil
}

// loadTail reads a table's log, and takes out of the extent the records past its last item.
func loadTail(txn *store.Reader, table byte, e *extent) (*tail, error) {
	t := &tail{}
	slots := e.Slots
	e.Slots = 0
	return t, readRun(txn, logKind, table, 0, slots, func(item *store.Item) error {
		return item.Value(func(record []byte) error {
			entries, err := decodeLog(record)
			if err == nil && e.TailBase+entries[0].ref.item() < e.Next {
				t.add(entries)
				e.Slots++
			}
			return err
		})
	})
}

// readRun visits the records with consecutive numbers, all of which must exist.
func readRun(txn *store.Reader, kind, table byte, from, below uint64, visit func(*store.Item) error) error {
	c := newCursor(txn, key(kind, table), false)
	defer c.close()
	for n := from; n < below; n++ {
		item := c.get(key(kind, table, n))
		if item == nil {
			return damaged("a record of the log or of a segment")
		}
		if err := visit(item); err != nil {
			return err
		}
	}
	return nil
}

// cursor reads the keys of a prefix. It steps where it can, which is far cheaper than seeking.
type cursor struct {
	it        *store.Iterator
	direction int
	last      []byte
	// cost is what its moves have taken, in the steps that a search is limited to.
	cost int
}

func newCursor(txn *store.Reader, prefix []byte, reverse bool) *cursor {
	if reverse {
		return &cursor{it: txn.Descend(prefix), direction: -1}
	}
	return &cursor{it: txn.Ascend(prefix), direction: 1}
}

func (c *cursor) close() { c.it.Close() }

// seek returns the first record at or past a key, or nil. It is valid until the next move.
func (c *cursor) seek(key []byte) *store.Item {
	short := func() bool { return c.it.Valid() && c.direction*bytes.Compare(c.it.Item().Key(), key) < 0 }
	onward := c.last != nil && c.direction*bytes.Compare(key, c.last) >= 0
	if onward && short() {
		c.it.Next()
		c.cost += stepsPerRecord
	}
	if !onward || short() {
		c.it.Seek(key)
		c.cost += stepsPerSeek
	}
	c.last = key
	if !c.it.Valid() {
		return nil
	}
	return c.it.Item()
}

// get returns the record of a key, or nil.
func (c *cursor) get(key []byte) *store.Item {
	if item := c.seek(key); item != nil && bytes.Equal(item.Key(), key) {
		return item
	}
	return nil
}
