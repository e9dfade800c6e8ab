package verify

import (
	abci "github.com/cometbft/cometbft/abci/types"
	cmtmerkle "github.com/cometbft/cometbft/crypto/merkle"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/merkle"
	"github.com/shardmint/shardmint/wire"
)

// TxTree returns the tree whose root a header has for these transactions.
func TxTree(txs []wire.Tx) merkle.Tree {
	return merkle.Build(len(txs), func(i int) []byte { return txs[i].Hash[:] })
}

// ResultTree returns the tree whose root the next header has for these results.
func ResultTree(results []*abci.ExecTxResult) merkle.Tree {
	return merkle.Build(len(results), func(i int) []byte { return resultLeaf(results[i]) })
}

// TxProof returns a transaction's proof as CometBFT's clients check it.
func TxProof(tx *Tx, root crypto.Hash) cmttypes.TxProof {
	hash := crypto.Sum(tx.Tx)
	return cmttypes.TxProof{RootHash: root[:], Data: tx.Tx, Proof: proof(tx, hash[:], tx.TxPath)}
}

func proof(tx *Tx, leaf []byte, path [][]byte) cmtmerkle.Proof {
	hash := merkle.LeafHash(leaf)
	return cmtmerkle.Proof{Total: tx.Total, Index: int64(tx.Index), LeafHash: hash[:], Aunts: append([][]byte{}, path...)}
}

func resultLeaf(result *abci.ExecTxResult) []byte {
	leaf, _ := abci.DeterministicExecTxResult(result).Marshal() // Numbers and bytes always encode.
	return leaf
}
