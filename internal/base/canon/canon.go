// Package canon is the one encoding of whatever is hashed or signed: a purpose tag ended by a
// zero byte, then fields in a fixed order. Integers are big-endian, and a field of varying size
// follows its length, so no two values share an encoding.
package canon

import (
	"encoding/binary"
	"time"

	"github.com/shardmint/shardmint/crypto"
)

// Bytes is an encoding under way.
type Bytes []byte

// For starts an encoding that is valid for one purpose only.
func For(purpose string) Bytes {
	return append(append(append(make(Bytes, 0, 256), "shardmint/"...), purpose...), 0)
}

// Uint32 appends four bytes.
func (b Bytes) Uint32(v uint32) Bytes { return binary.BigEndian.AppendUint32(b, v) }

// Uint64 appends eight bytes.
func (b Bytes) Uint64(v uint64) Bytes { return binary.BigEndian.AppendUint64(b, v) }

// Int64 appends eight bytes, in two's complement.
func (b Bytes) Int64(v int64) Bytes { return b.Uint64(uint64(v)) }

// Time appends nanoseconds since 1970.
func (b Bytes) Time(t time.Time) Bytes { return b.Int64(t.UnixNano()) }

// Hash appends a digest.
func (b Bytes) Hash(h crypto.Hash) Bytes { return append(b, h[:]...) }

// Fixed appends a field whose size never varies.
func (b Bytes) Fixed(data []byte) Bytes { return append(b, data...) }

// Sized appends a field after its length.
func (b Bytes) Sized(data []byte) Bytes { return append(b.Uint32(uint32(len(data))), data...) }

// Text appends a string after its length.
func (b Bytes) Text(s string) Bytes { return append(b.Uint32(uint32(len(s))), s...) }

// Sum hashes the encoding.
func (b Bytes) Sum() crypto.Hash { return crypto.Sum(b) }
