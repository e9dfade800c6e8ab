package index

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/internal/base/store"
)

// format is the version of the layout below, and of the records in it.
const format = 1

// A key is one of these bytes, a table, and then big-endian numbers.
const (
	// startKind, by height, holds the number of the first transaction of a block that has any.
	startKind = 'b'
	// columnKind, by tag and last item, holds a chunk of a column.
	columnKind = 'c'
	// blockKind, by the number of a block's last transaction, holds its height and first number.
	blockKind = 'e'
	// secretKind holds the key of the fingerprints.
	secretKind = 'k'
	// logKind, by slot, holds entries of the tail. After a seal the slots are used again.
	logKind = 'l'
	// pageKind, by bucket and segment, holds a page.
	pageKind = 'p'
	// segmentKind, by segment, holds the number of its first item.
	segmentKind = 's'
	// markerKind holds the marker. It is written last, and commits the other writes.
	markerKind = 'z'
)

// The tables. An item is a transaction in the first and a block in the second.
const (
	txTable = iota
	blockTable
	tableCount
)

func key(kind, table byte, numbers ...uint64) []byte {
	return appendNumbers(append(make([]byte, 0, 2+8*len(numbers)), kind, table), numbers...)
}

func appendNumbers(data []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		data = binary.BigEndian.AppendUint64(data, n)
	}
	return data
}

// numberIn returns one of the numbers of a key.
func numberIn(key []byte, i int) uint64 { return binary.BigEndian.Uint64(key[2+8*i:]) }

// errDamaged is wrapped by the error for a record that is not as it was written.
var errDamaged = errors.New("is malformed or missing")

func damaged(what string) error {
	return fmt.Errorf("%s %w", what, errDamaged)
}

// readFixed reads a record of big-endian numbers into a value of exactly its size.
func readFixed(item *store.Item, into any) error {
	if item == nil {
		return damaged("a record")
	}
	return item.Value(func(data []byte) error {
		if n, err := binary.Decode(data, binary.BigEndian, into); err != nil || n != len(data) {
			return damaged(fmt.Sprintf("record %X", item.Key()))
		}
		return nil
	})
}

// secret keys the fingerprints. It never leaves the node, so nobody can aim at a collision, or at
// one bucket.
type secret [15]byte

// hasher makes fingerprints. It is for one goroutine.
type hasher struct{ buf []byte }

func (s secret) hasher() *hasher { return &hasher{append(make([]byte, 0, 128), s[:]...)} }

func (h *hasher) begin(purpose byte) []byte { return append(h.buf[:len(secret{})], purpose) }

func (h *hasher) sum(data []byte) uint64 {
	h.buf = data
	digest := sha256.Sum256(data)
	return binary.BigEndian.Uint64(digest[:])
}

func (h *hasher) tx(hash []byte) uint64 { return h.sum(append(h.begin('x'), hash...)) }

// tag names an attribute, given as the event's type, a dot and the attribute's key.
func (h *hasher) tag(name string) uint64 { return h.sum(append(h.begin('t'), name...)) }

func (h *hasher) term(tag uint64, value string) uint64 {
	return h.sum(append(appendNumbers(h.begin('v'), tag), value...))
}
