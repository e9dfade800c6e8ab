package store

import (
	"encoding/binary"

	"github.com/dgraph-io/badger/v3/table"
)

// valueEnds has, by the number of a value log, where the last value ends that a key points at.
type valueEnds map[uint64]int64

// add takes note of an entry if it is a pointer: the log's number, a length and an offset.
func (v valueEnds) add(flags byte, value []byte) {
	if flags&isPointer == 0 || len(value) != 12 {
		return
	}
	order := binary.NativeEndian
	log := uint64(order.Uint32(value))
	v[log] = max(v[log], int64(order.Uint32(value[4:]))+int64(order.Uint32(value[8:])))
}

// addTable takes note of all the pointers in a table.
func (v valueEnds) addTable(f mapped) error {
	if err := checkTable(f.name, f.data); err != nil {
		return err
	}
	// A table in memory has no file, so there is nothing to close.
	t, err := table.OpenInMemoryTable(f.data, 0, &table.Options{})
	if err != nil {
		return err
	}
	it := t.NewIterator(table.NOCACHE)
	for it.Rewind(); it.Valid(); it.Next() {
		entry := it.Value()
		v.add(entry.Meta, entry.Value)
	}
	return it.Close()
}
