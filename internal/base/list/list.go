// Package list encodes a sequence as its items, each after its length as a varint. A repeated
// protobuf field allocates for every item that a peer cares to send; a list is counted first.
package list

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// Encode returns the list of the items' encodings.
func Encode[T any](items []T, encode func(T) []byte) []byte {
	encoded := make([][]byte, len(items))
	size := 0
	for i, item := range items {
		encoded[i] = encode(item)
		size += binary.MaxVarintLen32 + len(encoded[i])
	}
	data := make([]byte, 0, size)
	for _, item := range encoded {
		data = Append(data, item)
	}
	return data
}

// Append adds one encoded item to a list.
func Append(data, item []byte) []byte {
	return append(binary.AppendUvarint(data, uint64(len(item))), item...)
}

// Decode reads at most limit items. decode gets slices of data, not copies.
func Decode[T any](data []byte, limit int, decode func([]byte) (T, error)) ([]T, error) {
	count := 0
	for rest := data; len(rest) > 0; count++ {
		if count == limit {
			return nil, fmt.Errorf("a list has more than %d items", limit)
		}
		var ok bool
		if _, rest, ok = next(rest); !ok {
			return nil, errors.New("a list is cut short")
		}
	}
	if count == 0 {
		return nil, nil
	}
	items := make([]T, count)
	for i := range items {
		var item []byte
		item, data, _ = next(data)
		var err error
		if items[i], err = decode(item); err != nil {
			return nil, fmt.Errorf("item %d: %w", i, err)
		}
	}
	return items, nil
}

func next(data []byte) (item, rest []byte, ok bool) {
	size, n := binary.Uvarint(data)
	if n <= 0 || size > uint64(len(data)-n) {
		return nil, nil, false
	}
	end := n + int(size)
	return data[n:end:end], data[end:], true
}

// At returns one item of a list without decoding the others.
func At(data []byte, index int) (item []byte, ok bool) {
	for ok = index >= 0; ok && index >= 0; index-- {
		item, data, ok = next(data)
	}
	return item, ok
}
