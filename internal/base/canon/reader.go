package canon

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/crypto"
)

// Bool appends one byte.
func (b Bytes) Bool(v bool) Bytes {
	if v {
		return append(b, 1)
	}
	return append(b, 0)
}

// AppendList appends the number of items, and then each.
func AppendList[T any](b Bytes, items []T, appendItem func(Bytes, T) Bytes) Bytes {
	b = b.Uint32(uint32(len(items)))
	for _, item := range items {
		b = appendItem(b, item)
	}
	return b
}

// Reader takes an encoding apart. After a fault it returns zero values, and End tells the fault.
type Reader struct {
	rest []byte
	err  error
}

// Read starts on an encoding made for this purpose.
func Read(purpose string, data []byte) *Reader {
	rest, ok := bytes.CutPrefix(data, For(purpose))
	if !ok {
		return &Reader{err: fmt.Errorf("it does not begin as %s does", purpose)}
	}
	return &Reader{rest: rest}
}

// Fail records a fault, unless err is nil or there is one already.
func (r *Reader) Fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

// End returns the first fault. Bytes that are left over are one.
func (r *Reader) End() error {
	if len(r.rest) > 0 {
		r.Fail(fmt.Errorf("%d bytes are left over", len(r.rest)))
	}
	return r.err
}

func (r *Reader) take(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.Fail(errors.New("it is cut short"))
	}
	if r.err != nil || n == 0 {
		return nil
	}
	taken := r.rest[:n:n]
	r.rest = r.rest[n:]
	return taken
}

// Fixed fills dst.
func (r *Reader) Fixed(dst []byte) { copy(dst, r.take(uint64(len(dst)))) }

// Sized returns a field of varying size, which shares the encoding's memory.
func (r *Reader) Sized() []byte { return r.take(uint64(r.Uint32())) }

// Uint32 reads four bytes.
func (r *Reader) Uint32() uint32 {
	var field [4]byte
	r.Fixed(field[:])
	return binary.BigEndian.Uint32(field[:])
}

// Uint64 reads eight bytes.
func (r *Reader) Uint64() uint64 {
	var field [8]byte
	r.Fixed(field[:])
	return binary.BigEndian.Uint64(field[:])
}

// Int64 reads eight bytes.
func (r *Reader) Int64() int64 { return int64(r.Uint64()) }

// Time reads a time, in UTC.
func (r *Reader) Time() time.Time { return time.Unix(0, r.Int64()).UTC() }

// Hash reads a digest.
func (r *Reader) Hash() (h crypto.Hash) {
	r.Fixed(h[:])
	return h
}

// Bool reads a byte that must be 0 or 1.
func (r *Reader) Bool() bool {
	var field [1]byte
	r.Fixed(field[:])
	if field[0] > 1 {
		r.Fail(errors.New("a flag is neither 0 nor 1"))
	}
	return field[0] == 1
}

// ReadList reads at most limit items. It allocates only for those that are really there.
func ReadList[T any](r *Reader, limit int, readItem func(*Reader) T) []T {
	count := r.Uint32()
	if uint64(count) > uint64(limit) {
		r.Fail(fmt.Errorf("a list has %d items; the limit is %d", count, limit))
	}
	var items []T
	for ; count > 0 && r.err == nil; count-- {
		items = append(items, readItem(r))
	}
	return items
}
