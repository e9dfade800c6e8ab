// Package crypto holds Shardmint's keys, signatures and hashes: ed25519 names a miner, BLS12-381
// carries its votes, and a binding ties the two together.
package crypto

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math/bits"
)

// Hash is a SHA-256 digest. The zero value means no hash.
type Hash [sha256.Size]byte

// Sum hashes data.
func Sum(data []byte) Hash { return sha256.Sum256(data) }

// IsZero reports whether h is the zero hash.
func (h Hash) IsZero() bool { return h == Hash{} }

// Bytes returns the digest, or nil for the zero hash.
func (h Hash) Bytes() []byte {
	if h.IsZero() {
		return nil
	}
	return h[:]
}

// String returns the digest in upper-case hex, as CometBFT's clients print it.
func (h Hash) String() string { return fmt.Sprintf("%X", h[:]) }

// MarshalText implements encoding.TextMarshaler.
func (h Hash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText reads hex of either case.
func (h *Hash) UnmarshalText(text []byte) error { return fromHex(h[:], text, "a hash") }

func fromHex(dst, text []byte, what string) error {
	if len(text) != 2*len(dst) {
		return fmt.Errorf("%s is %d hex digits, not %d", what, 2*len(dst), len(text))
	}
	if _, err := hex.Decode(dst, text); err != nil {
		return fmt.Errorf("%s must be hex: %w", what, err)
	}
	return nil
}

// MerkleRoot returns the RFC 6962 root of n leaves, which is also CometBFT's. appendLeaf appends
// leaf i to its first argument, so that a few buffers serve the whole tree.
func MerkleRoot(n int, appendLeaf func(buf []byte, i int) []byte) Hash {
	if n == 0 {
		return Sum(nil)
	}
	// The results of a block are mostly alike, so each level keeps its last input and hash.
	type hashed struct {
		input []byte
		sum   Hash
	}
	last := make([]hashed, bits.Len(uint(n-1))+1)
	var buf []byte
	var root func(from, to int) Hash
	root = func(from, to int) Hash {
		level := bits.Len(uint(to - from - 1))
		if level == 0 {
			buf = appendLeaf(append(buf[:0], 0), from)
		} else {
			split := from + 1<<(level-1)
			left, right := root(from, split), root(split, to)
			buf = append(append(append(buf[:0], 1), left[:]...), right[:]...)
		}
		known := &last[level]
		if !bytes.Equal(buf, known.input) {
			known.sum = Sum(buf)
			known.input, buf = buf, known.input
		}
		return known.sum
	}
	return root(0, n)
}
