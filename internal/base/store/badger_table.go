package store

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"sort"

	"github.com/dgraph-io/badger/v3/fb"
	"github.com/dgraph-io/badger/v3/pb"
	"github.com/dgraph-io/badger/v3/y"
)

// footerBytes at the end of a table include the length of its index.
const footerBytes = 64

// tableFile checks a .sst file. Badger's own checks trust the lengths in it, and panic.
//
// The file is blocks, the index, the index's length and its checksum. A block ends in its own
// checksum, and each checksum is followed by its length.
type tableFile struct {
	name string
	// data is the file from the offset skipped on.
	data    []byte
	skipped int
	index   *fb.TableIndex
}

// cutLast splits off the field that ends data, whose length is in the four bytes after it.
func cutLast(data []byte) (before, field []byte, ok bool) {
	end := len(data) - 4
	if end < 0 {
		return nil, nil, false
	}
	start := end - int(binary.BigEndian.Uint32(data[end:]))
	if start < 0 {
		return nil, nil, false
	}
	return data[:start], data[start:end], true
}

func matches(data, checksum []byte) bool {
	var sum pb.Checksum
	return len(data) > 0 && sum.Unmarshal(checksum) == nil && sum.Algo == pb.Checksum_CRC32C && y.VerifyChecksum(data, &sum) == nil
}

// readTable checks a table's index, and none of its blocks.
func readTable(name string, data []byte) (*tableFile, error) {
	rest, checksum, _ := cutLast(data)
	_, index, ok := cutLast(rest)
	if !ok || !matches(index, checksum) {
		return nil, flawf(name, "it is cut short, or in its index %w", ErrChecksum)
	}
	return &tableFile{name: name, data: data, index: fb.GetRootAsTableIndex(index, 0)}, nil
}

func (t *tableFile) blocks() int { return t.index.OffsetsLength() }

// firstKey returns the key, with its version, that a block begins with.
func (t *tableFile) firstKey(block int) []byte {
	var at fb.BlockOffset
	t.index.Offsets(&at, block)
	return at.KeyBytes()
}

// blocksUpTo counts the blocks that begin at or before a key with a version.
func (t *tableFile) blocksUpTo(key []byte) int {
	return sort.Search(t.blocks(), func(block int) bool { return y.CompareKeys(t.firstKey(block), key) > 0 })
}

// check verifies a range of blocks.
func (t *tableFile) check(from, below int) error {
	var at fb.BlockOffset
	for block := from; block < below; block++ {
		t.index.Offsets(&at, block)
		start := int(at.Offset()) - t.skipped
		if end := start + int(at.Len()); start >= 0 && end <= len(t.data) {
			if entries, checksum, _ := cutLast(t.data[start:end]); matches(entries, checksum) {
				continue
			}
		}
		return flawf(t.name, "at byte %d %w", at.Offset(), ErrChecksum)
	}
	return nil
}

// checkTable verifies all of a table.
func checkTable(name string, data []byte) error {
	t, err := readTable(name, data)
	if err != nil {
		return err
	}
	return t.check(0, t.blocks())
}

// checkTableEnd checks what Badger reads of a table to open it, which is the index and the last block,
// and returns the table's newest version. Mapping the file would cost several times as much, and so
// would fresh memory for each table.
func checkTableEnd(dir string, table numbered, buffer *[]byte) (uint64, error) {
	file, err := os.Open(filepath.Join(dir, table.name))
	if err != nil {
		return 0, err
	}
	defer file.Close()
	readLast := func(size int64) ([]byte, error) {
		size = min(size, table.size)
		*buffer = slices.Grow((*buffer)[:0], int(size))[:size]
		_, err := file.ReadAt(*buffer, table.size-size)
		return *buffer, err
	}
	footer, err := readLast(footerBytes)
	if err != nil {
		return 0, err
	}
	size := int64(footerBytes + blockBytes)
	if rest, _, _ := cutLast(footer); len(rest) >= 4 {
		size += int64(binary.BigEndian.Uint32(rest[len(rest)-4:]))
	}
	// A long key makes a longer block. Only a damaged table is read whole.
	for ; ; size *= 2 {
		data, err := readLast(size)
		if err != nil {
			return 0, err
		}
		t, err := readTable(table.name, data)
		if err == nil {
			t.skipped = int(table.size) - len(data)
			if err = t.check(t.blocks()-1, t.blocks()); err == nil {
				return t.index.MaxVersion(), nil
			}
		}
		if size >= table.size {
			return 0, err
		}
	}
}
