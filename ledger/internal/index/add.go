package index

import (
	"errors"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/wire"
)

const (
	// saveEvery is how many blocks with nothing to index share one write.
	saveEvery = 128
	// logEntries bounds a record of the log.
	logEntries = 1 << 16
	// maxSpan is how many items a tail may span, so that a ref can count them and a block more.
	maxSpan = 1 << 31
)

// Add indexes the block after Height, or any block if the index has none. It does nothing for a
// block that it has already.
func (x *Index) Add(height int64, txs []wire.Tx, results *abci.ResponseFinalizeBlock) error {
	x.writing.Lock()
	defer x.writing.Unlock()
	s := x.state
	switch {
	case height <= 0:
		return fmt.Errorf("cannot index height %d: it is not positive", height)
	case len(results.GetTxResults()) != len(txs):
		return fmt.Errorf("cannot index height %d: it has %d transactions and %d results", height, len(txs), len(results.GetTxResults()))
	case height <= s.Height:
		return nil
	case s.Height > 0 && height != s.Height+1:
		return fmt.Errorf("cannot index height %d: the index in %s ends at %d; remove that folder to start it afresh", height, x.dir, s.Height)
	}

	first := s.Height == 0
	if s.Height = height; first {
		s.Earliest = height
	}
	additions := x.gather(&s, txs, results)
	if !first && x.unsaved < saveEvery && len(txs) == 0 && len(additions[blockTable].entries) == 0 {
		x.unsaved++
		x.show(s)
		return nil
	}
	if err := x.save(s, func(batch *store.Batch) error { return putBlock(batch, &s, additions) }); err != nil {
		return err
	}
	for table, a := range additions {
		// Readers pass over these until they have a state that counts their items.
		s.tails[table].add(a.entries)
	}
	x.show(s)
	for table := range byte(tableCount) {
		if e := s.Extents[table]; s.tails[table].size >= x.sealAt || e.Next-e.TailBase >= maxSpan {
			if err := x.seal(table); err != nil {
				return err
			}
		}
	}
	return nil
}

// addition is what a block adds to one table.
type addition struct {
	table  byte
	hasher *hasher
	// before is the table's extent without the block.
	before  extent
	entries []entry
	columns map[uint64]*column
	// named spares joining and hashing the name of an attribute each time it occurs.
	named map[[2]string]*column
}

// gather collects the terms and values of a block, and counts it in s.
func (x *Index) gather(s *state, txs []wire.Tx, results *abci.ResponseFinalizeBlock) (additions [tableCount]*addition) {
	hasher := x.secret.hasher()
	for table := range byte(tableCount) {
		additions[table] = &addition{table: table, hasher: hasher, before: s.Extents[table]}
	}
	a := additions[txTable]
	a.entries = make([]entry, 0, len(txs))
	for i := range txs {
		result, item := results.TxResults[i], a.before.Next+uint64(i)
		a.add(hasher.tx(txs[i].Hash[:]), item, uint64(min(result.GetCode(), 1)))
		a.addEvents(item, result.GetEvents())
	}
	additions[blockTable].addEvents(s.Extents[blockTable].Next, results.GetEvents())
	s.Extents[txTable].Next += uint64(len(txs))
	s.Extents[blockTable].Next++
	for table, a := range additions {
		s.Extents[table].Slots += uint64(len(a.log()))
	}
	return additions
}

func (a *addition) add(term, item, event uint64) {
	a.entries = append(a.entries, entry{term, newRef(item-a.before.TailBase, event)})
}

func (a *addition) addEvents(item uint64, events []abci.Event) {
	for i := range events {
		for j := range events[i].Attributes {
			if attribute := &events[i].Attributes[j]; attribute.Index && attribute.Key != "" && events[i].Type != "" {
				c := a.column(events[i].Type, attribute.Key)
				c.add(item, uint64(i), attribute.Value)
				a.add(a.hasher.term(c.tag, attribute.Value), item, uint64(i))
			}
		}
	}
}

func (a *addition) column(eventType, attribute string) *column {
	name := [2]string{eventType, attribute}
	if c := a.named[name]; c != nil {
		return c
	}
	if a.named == nil {
		a.named, a.columns = make(map[[2]string]*column), make(map[uint64]*column)
	}
	tag := a.hasher.tag(eventType + "." + attribute)
	if a.columns[tag] == nil {
		a.columns[tag] = &column{tag: tag}
	}
	a.named[name] = a.columns[tag]
	return a.columns[tag]
}

func (a *addition) log() [][]entry { return slices.Collect(slices.Chunk(a.entries, logEntries)) }

func (a *addition) put(batch *store.Batch) error {
	for i, entries := range a.log() {
		if err := batch.Set(key(logKind, a.table, a.before.Slots+uint64(i)), encodeLog(entries)); err != nil {
			return err
		}
	}
	for _, c := range a.columns {
		for _, chunk := range c.chunks {
			if err := batch.Set(key(columnKind, a.table, c.tag, chunk.last), chunk.data); err != nil {
				return err
			}
		}
	}
	return nil
}

// putBlock writes all that a block adds, but the marker.
func putBlock(batch *store.Batch, s *state, additions [tableCount]*addition) error {
	if first, end := additions[txTable].before.Next, s.Extents[txTable].Next; first < end {
		// In this order, since a sweep finds the second by the first.
		err := errors.Join(
			batch.Set(key(blockKind, txTable, end-1), appendNumbers(nil, uint64(s.Height), first)),
			batch.Set(key(startKind, txTable, uint64(s.Height)), appendNumbers(nil, first)),
		)
		if err != nil {
			return err
		}
	}
	return errors.Join(additions[txTable].put(batch), additions[blockTable].put(batch))
}

// seal turns a table's tail into a segment.
func (x *Index) seal(table byte) error {
	s := x.state
	full, before := s.tails[table], s.Extents[table]
	s.tails[table], s.bases[table] = &tail{}, append(slices.Clip(s.bases[table]), before.TailBase)
	e := &s.Extents[table]
	e.TailBase, e.Slots, e.NextSegment = e.Next, 0, e.NextSegment+1
	return x.commit(s, func(batch *store.Batch) error {
		var sorted []entry
		for bucket := range uint64(buckets) {
			var err error
			page := key(pageKind, table, bucket, before.NextSegment)
			if sorted = append(sorted[:0], full.buckets[bucket]...); len(sorted) > 0 {
				err = batch.Set(page, encodePage(sorted))
			} else {
				// A segment that was rewound, or never completed, may have left one.
				err = batch.Delete(page)
			}
			if err != nil {
				return err
			}
		}
		return batch.Set(key(segmentKind, table, before.NextSegment), appendNumbers(nil, before.TailBase))
	})
}
