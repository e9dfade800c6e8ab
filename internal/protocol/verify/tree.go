package verify

import (
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/merkle"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Tree is CometBFT's Merkle tree, kept level by level so that each path costs only its length.
type Tree [][]crypto.Hash

// TxTree returns the tree whose root a header has for these transactions.
func TxTree(txs []wire.Tx) Tree {
	return grow(len(txs), func(i int) []byte { return txs[i].Hash[:] })
}

// ResultTree returns the tree whose root the next header has for these results.
func ResultTree(results []*abci.ExecTxResult) Tree {
	return grow(len(results), func(i int) []byte { return resultLeaf(results[i]) })
}

func grow(size int, leaf func(i int) []byte) Tree {
	level := make([]crypto.Hash, size)
	for i := range level {
		level[i] = leafHash(leaf(i))
	}
	tree := Tree{level}
	for len(level) > 1 {
		above := make([]crypto.Hash, 0, (len(level)+1)/2)
		for pair := range slices.Chunk(level, 2) {
			node := pair[0] // One with no sibling moves up as it is.
			if len(pair) == 2 {
				node = crypto.Sum(slices.Concat([]byte{1}, pair[0][:], pair[1][:]))
			}
			above = append(above, node)
		}
		level, tree = above, append(tree, above)
	}
	return tree
}

// Size returns the number of leaves.
func (t Tree) Size() int { return len(t[0]) }

// Path returns the siblings from a leaf up to the root.
func (t Tree) Path(index int) (path [][]byte) {
	for _, level := range t {
		if sibling := index ^ 1; sibling < len(level) {
			path = append(path, level[sibling][:])
		}
		index /= 2
	}
	return path
}

// TxProof returns a transaction's proof as CometBFT's clients check it.
func TxProof(tx *Tx, root crypto.Hash) cmttypes.TxProof {
	hash := crypto.Sum(tx.Tx)
	return cmttypes.TxProof{RootHash: root[:], Data: tx.Tx, Proof: proof(tx, hash[:], tx.TxPath)}
}

func proof(tx *Tx, leaf []byte, path [][]byte) merkle.Proof {
	hash := leafHash(leaf)
	return merkle.Proof{Total: tx.Total, Index: int64(tx.Index), LeafHash: hash[:], Aunts: append([][]byte{}, path...)}
}

func leafHash(leaf []byte) crypto.Hash { return crypto.Sum(append([]byte{0}, leaf...)) }

func resultLeaf(result *abci.ExecTxResult) []byte {
	leaf, _ := abci.DeterministicExecTxResult(result).Marshal() // Numbers and bytes always encode.
	return leaf
}
