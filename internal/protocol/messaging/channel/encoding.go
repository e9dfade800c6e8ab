package channel

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/transparency-dev/merkle/compact"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/wire"
)

// format is the first byte of everything that this package encodes.
const format = 1

// maxRun bounds the messages of one segment, batch or chunk.
const maxRun = 1 << 14

func newEncoding() canon.Bytes { return append(make(canon.Bytes, 0, 512), format) }

func appendHashes(b canon.Bytes, hashes [][]byte) canon.Bytes {
	for _, hash := range hashes {
		b = b.Fixed(hash)
	}
	return b
}

// appendEdge encodes a range that begins at 0.
func appendEdge(b canon.Bytes, edge compactRange) canon.Bytes {
	return appendHashes(b.Uint64(edge.end), edge.hashes)
}

// appendRun encodes messages. They come last in whatever holds them.
func appendRun(b []byte, txs [][]byte) []byte {
	for _, tx := range txs {
		b = list.Append(b, tx)
	}
	return b
}

func hashed(raw [][]byte) []wire.Tx {
	txs := make([]wire.Tx, len(raw))
	for i, tx := range raw {
		txs[i] = wire.NewTx(tx)
	}
	return txs
}

// reader decodes fields in order. After the first error it yields zeros, and finish reports it.
type reader struct {
	data []byte
	err  error
}

func newReader(data []byte) *reader {
	r := &reader{data: data}
	if got := r.uint8(); got != format {
		r.fail(fmt.Errorf("it has format %d and this version reads format %d", got, format))
	}
	return r
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.data, r.err = nil, err
	}
}

func (r *reader) more() bool { return len(r.data) > 0 }

func (r *reader) fixed(n int) []byte {
	if len(r.data) < n {
		r.fail(errors.New("it is cut short"))
		return make([]byte, n)
	}
	field := r.data[:n:n]
	r.data = r.data[n:]
	return field
}

func (r *reader) uint8() uint8      { return r.fixed(1)[0] }
func (r *reader) uint32() uint32    { return binary.BigEndian.Uint32(r.fixed(4)) }
func (r *reader) uint64() uint64    { return binary.BigEndian.Uint64(r.fixed(8)) }
func (r *reader) hash() crypto.Hash { return crypto.Hash(r.fixed(hashBytes)) }

// count reads a number of messages.
func (r *reader) count() uint64 {
	n := r.uint64()
	if n >= maxMessages {
		r.fail(fmt.Errorf("no channel holds %d messages", n))
		return 0
	}
	return n
}

func (r *reader) tally() tally { return tally{r.count(), r.uint64()} }

// hashes returns copies, so that a few hashes do not keep a large message in memory.
func (r *reader) hashes(n int) [][]byte {
	hashes := make([][]byte, n)
	for i := range hashes {
		hash := r.hash()
		hashes[i] = hash[:]
	}
	return hashes
}

func (r *reader) compactRange(begin, end uint64) compactRange {
	if begin > end {
		r.fail(fmt.Errorf("a range of messages runs from %d back to %d", begin, end))
		return compactRange{}
	}
	return compactRange{begin, end, r.hashes(compact.RangeSize(begin, end))}
}

func (r *reader) edge() compactRange { return r.compactRange(0, r.count()) }

// run reads all that is left as messages, which share the data's memory.
func (r *reader) run() [][]byte {
	txs, err := list.Decode(r.data, maxRun, func(tx []byte) ([]byte, error) { return tx, nil })
	if err != nil {
		r.fail(err)
	}
	r.data = nil
	return txs
}

func (r *reader) finish(what string) error {
	if r.more() {
		r.fail(fmt.Errorf("%d bytes follow its end", len(r.data)))
	}
	if r.err != nil {
		return fmt.Errorf("cannot read %s: %w", what, r.err)
	}
	return nil
}
