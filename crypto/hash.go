// Package crypto holds Shardmint's keys, signatures and hashes: ed25519 names a miner, BLS12-381
// carries its votes, and a binding ties the two together.
package crypto

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math/bits"
)

// Hash is a SHA-256 digest. The zero value stands for nothing.
type Hash [sha256.Size]byte

// Sum hashes data.
func Sum(data []byte) Hash { return sha256.Sum256(data) }

// IsZero reports whether h stands for nothing.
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
// leaf i to its first argument, so that one buffer serves the whole tree.
func MerkleRoot(n int, appendLeaf func(buf []byte, i int) []byte) Hash {
	if n == 0 {
		return Sum(nil)
	}
	buf := make([]byte, 1, 128)
	var root func(from, to int) Hash
	root = func(from, to int) Hash {
		if to-from == 1 {
			buf = appendLeaf(buf[:1], from)
			return Sum(buf)
		}
		split := from + 1<<(bits.Len(uint(to-from-1))-1)
		left, right := root(from, split), root(split, to)
		node := [1 + 2*sha256.Size]byte{1}
		copy(node[1:], left[:])
		copy(node[1+sha256.Size:], right[:])
		return Sum(node[:])
	}
	return root(0, n)
}
