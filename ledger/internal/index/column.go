package index

import "encoding/binary"

// chunkBytes is where a column is cut. Chunks this large stay out of Badger's compactions.
const chunkBytes = 4 << 10

// chunk is a piece of a column, from one block. It lists each value after three varints: how far
// its item is past the one before (or past 0), its event, and its length. No item is split.
type chunk struct {
	last uint64
	data []byte
}

// column gathers a block's values of one attribute.
type column struct {
	tag    uint64
	chunks []chunk
}

func (c *column) add(item, event uint64, value string) {
	if n := len(c.chunks); n == 0 {
		c.chunks = append(c.chunks, chunk{})
	} else if open := c.chunks[n-1]; len(open.data) >= chunkBytes && open.last != item {
		c.chunks = append(c.chunks, chunk{data: make([]byte, 0, chunkBytes+chunkBytes/8)})
	}
	open := &c.chunks[len(c.chunks)-1]
	open.data = binary.AppendUvarint(open.data, item-open.last)
	open.data = binary.AppendUvarint(open.data, event)
	open.data = append(binary.AppendUvarint(open.data, uint64(len(value))), value...)
	open.last = item
}

// readChunk visits a chunk's values, which share its memory.
func readChunk(data []byte, visit func(item, event uint64, value []byte)) error {
	var item uint64
	for r := (fields{data: data}); len(r.data) > 0; {
		item += r.varint()
		event := r.varint()
		value := r.bytes(r.varint())
		if r.bad {
			return damaged("a column")
		}
		visit(item, event, value)
	}
	return nil
}
