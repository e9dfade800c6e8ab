// Package merkle makes inclusion proofs for the tree of RFC 6962, which is also CometBFT's. For a
// root alone, crypto.MerkleRoot needs less memory.
package merkle

import (
	"bytes"
	"math/bits"

	"github.com/shardmint/shardmint/crypto"
)

const hashBytes = len(crypto.Hash{})

// The first byte of what is hashed keeps a leaf from passing for a node.
const leafPrefix, nodePrefix = 0, 1

// LeafHash hashes a leaf.
func LeafHash(leaf []byte) crypto.Hash {
	data := [1 + hashBytes]byte{leafPrefix} // Most leaves are hashes, and stay on the stack.
	return crypto.Sum(append(data[:1], leaf...))
}

// NodeHash hashes an inner node.
func NodeHash(left, right crypto.Hash) crypto.Hash {
	data := [1 + 2*hashBytes]byte{nodePrefix}
	copy(data[1:], left[:])
	copy(data[1+hashBytes:], right[:])
	return crypto.Sum(data[:])
}

// Tree holds every level, from the leaves up, so that a path costs only its length.
type Tree [][]crypto.Hash

// Build returns the tree of size leaves. A run of equal leaves or nodes is hashed once: most results
// of a block are alike, and so are the digests of unused channels.
func Build(size int, leaf func(i int) []byte) Tree {
	level := make([]crypto.Hash, size)
	var previous []byte
	for i := range level {
		if data := leaf(i); i > 0 && bytes.Equal(data, previous) {
			level[i] = level[i-1]
		} else {
			level[i], previous = LeafHash(data), data
		}
	}
	tree := append(make(Tree, 0, bits.Len(uint(size))+1), level)
	for len(level) > 1 {
		level = parents(level)
		tree = append(tree, level)
	}
	return tree
}

func parents(level []crypto.Hash) []crypto.Hash {
	above := make([]crypto.Hash, (len(level)+1)/2)
	for i := range above {
		switch left, right := 2*i, 2*i+1; {
		case right == len(level):
			above[i] = level[left] // A node with no sibling moves up as it is.
		case i > 0 && level[left] == level[left-2] && level[right] == level[right-2]:
			above[i] = above[i-1]
		default:
			above[i] = NodeHash(level[left], level[right])
		}
	}
	return above
}

// Size returns the number of leaves.
func (t Tree) Size() int { return len(t[0]) }

// Path returns the siblings from a leaf up to the root. They share the tree's memory.
func (t Tree) Path(index int) (path [][]byte) {
	for _, level := range t {
		if sibling := index ^ 1; sibling < len(level) {
			path = append(path, level[sibling][:])
		}
		index /= 2
	}
	return path
}
