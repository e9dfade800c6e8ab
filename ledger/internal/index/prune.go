package index

import (
	"bytes"
	"errors"
	"math"
	"slices"

	"github.com/shardmint/shardmint/internal/base/store"
)

// Prune forgets the blocks below a height. If that is all of them, any height may be added next.
func (x *Index) Prune(below int64) error {
	x.writing.Lock()
	defer x.writing.Unlock()
	s := x.state
	if s.Height == 0 || below <= s.Earliest {
		return nil
	}
	below = min(below, s.Height+1)
	err := x.view(func(v *view) (err error) {
		for table := byte(0); table < tableCount && err == nil; table++ {
			s.Extents[table].Floor, err = v.firstItem(table, below)
		}
		return err
	})
	if err != nil {
		return err
	}
	if s.Earliest = below; below > s.Height {
		s.Earliest, s.Height = 0, 0
	}
	if err := x.commit(s, nil); err != nil {
		return err
	}
	for table := range byte(tableCount) {
		if e := s.Extents[table]; e.Floor-e.Swept >= x.sweepAt {
			if err := x.sweep(table); err != nil {
				return err
			}
		}
	}
	return nil
}

// sweep frees the disk of a table's pruned items.
func (x *Index) sweep(table byte) error {
	s := x.state
	before, e := s.Extents[table], &s.Extents[table]
	for len(s.bases[table]) > 0 {
		if _, end := s.segment(table, 0); end > e.Floor {
			break
		}
		s.bases[table] = s.bases[table][1:]
		e.FirstSegment++
	}
	e.Swept = e.Floor
	err := x.commit(s, func(batch *store.Batch) error {
		for segment := before.FirstSegment; segment < e.FirstSegment; segment++ {
			for bucket := range uint64(buckets) {
				if err := batch.Delete(key(pageKind, table, bucket, segment)); err != nil {
					return err
				}
			}
		}
		return x.dropItems(batch, table, before.Swept, e.Floor)
	})
	if err != nil || before.FirstSegment == e.FirstSegment {
		return err
	}
	// Until the marker has moved, opening the index needs these.
	return x.db.Batch(func(batch *store.Batch) (err error) {
		for segment := before.FirstSegment; segment < e.FirstSegment && err == nil; segment++ {
			err = batch.Delete(key(segmentKind, table, segment))
		}
		return err
	})
}

// Rewind forgets the blocks above a height, so that others may take their place.
func (x *Index) Rewind(to int64) error {
	x.writing.Lock()
	defer x.writing.Unlock()
	s := x.state
	if s.Height == 0 || to >= s.Height {
		return nil
	}
	to = max(to, s.Earliest-1)
	err := x.view(func(v *view) (err error) {
		for table := byte(0); table < tableCount && err == nil; table++ {
			e := &s.Extents[table]
			if e.Next, err = v.firstItem(table, to+1); err != nil {
				return err
			}
			if e.Next < e.TailBase {
				kept, _ := slices.BinarySearch(s.bases[table], e.Next)
				s.bases[table] = s.bases[table][:kept]
				e.TailBase, e.Slots, e.NextSegment = e.Next, 0, e.FirstSegment+uint64(kept)
			}
			s.tails[table], err = loadTail(v.txn, table, e)
		}
		return err
	})
	if err != nil {
		return err
	}
	if s.Height = to; to < s.Earliest {
		s.Earliest, s.Height = 0, 0
	}
	if err := x.commit(s, nil); err != nil {
		return err
	}
	return x.dropUncounted()
}

// dropUncounted deletes the items past the marker, which a rewind or a crash leaves. The blocks
// that take their numbers might not write over them all.
func (x *Index) dropUncounted() error {
	return x.db.Batch(func(batch *store.Batch) error {
		return errors.Join(
			x.dropItems(batch, txTable, x.state.Extents[txTable].Next, math.MaxUint64),
			x.dropItems(batch, blockTable, x.state.Extents[blockTable].Next, math.MaxUint64),
		)
	})
}

// dropItems deletes the columns and blocks of a range of items, which begins and ends with a block.
func (x *Index) dropItems(batch *store.Batch, table byte, from, below uint64) error {
	return x.db.Read(func(txn *store.Reader) error {
		return named(x.db, errors.Join(dropColumns(txn, batch, table, from, below), dropBlocks(txn, batch, table, from, below)))
	})
}

func dropColumns(txn *store.Reader, batch *store.Batch, table byte, from, below uint64) error {
	c := newCursor(txn, key(columnKind, table), false)
	defer c.close()
	for item := c.seek(key(columnKind, table)); item != nil; {
		tag, next := numberIn(item.Key(), 0), numberIn(item.Key(), 1)
		switch {
		case next < from:
			next = from
		case next >= below:
			next = math.MaxUint64
		default:
			if err := batch.Delete(bytes.Clone(item.Key())); err != nil {
				return err
			}
			next++
		}
		item = c.seek(key(columnKind, table, tag, next))
	}
	return nil
}

func dropBlocks(txn *store.Reader, batch *store.Batch, table byte, from, below uint64) error {
	c := newCursor(txn, key(blockKind, table), false)
	defer c.close()
	for {
		item := c.seek(key(blockKind, table, from))
		if item == nil || numberIn(item.Key(), 0) >= below {
			return nil
		}
		var block blockRecord
		if err := readFixed(item, &block); err != nil {
			return err
		}
		if err := errors.Join(batch.Delete(key(startKind, table, block.Height)), batch.Delete(bytes.Clone(item.Key()))); err != nil {
			return err
		}
		from = numberIn(item.Key(), 0) + 1
	}
}
