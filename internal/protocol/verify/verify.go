// Package verify checks what a peer says about a shard against the shard's certified headers. Its
// functions are pure, and trust the header that they are given. A [Checker] finds the headers too.
package verify

import (
	"bytes"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/stateproof"
	"github.com/shardmint/shardmint/wire"
)

// The ways in which an answer fails. Only the first proves that the peer lied.
var (
	ErrForged       = errors.New("forged answer")
	ErrOtherKey     = errors.New("the value is proven for another key")
	ErrOtherHeight  = errors.New("the value is proven for another height")
	ErrUnverifiable = errors.New("cannot verify")
)

// Tx is a committed transaction. Total and the paths are set if it comes with its proofs.
type Tx struct {
	abci.TxResult
	// Total is the number of transactions in the block.
	Total int64
	// TxPath leads from the transaction to its header's root, and ResultPath from its result to
	// the next header's. Each lists the sibling hashes from the leaf up.
	TxPath, ResultPath [][]byte
}

// Block checks that a block is the one that a header names.
func Block(header *wire.BlockHeader, block *wire.MsgBlock) error {
	if block.Hash() != header.Hash() {
		return fmt.Errorf("%w: the block is not the certified one of height %d", ErrForged, header.Height)
	}
	if err := block.CheckBody(); err != nil {
		return fmt.Errorf("%w: %w", ErrForged, err)
	}
	return nil
}

// TxHashes checks that these are the hashes of all of a block's transactions.
func TxHashes(header *wire.BlockHeader, hashes []crypto.Hash) error {
	if header.Txs != crypto.MerkleRoot(len(hashes), func(buf []byte, i int) []byte { return append(buf, hashes[i][:]...) }) {
		return fmt.Errorf("%w: the transactions are not those of height %d", ErrForged, header.Height)
	}
	return nil
}

// Results checks a block's application hash, and the code, data and gas of each of its results,
// against the header after the block's. No header commits to logs or events.
func Results(next *wire.BlockHeader, results *abci.ResponseFinalizeBlock) error {
	root := crypto.MerkleRoot(len(results.TxResults), func(buf []byte, i int) []byte {
		return append(buf, resultLeaf(results.TxResults[i])...)
	})
	if root != next.Results || !bytes.Equal(results.AppHash, next.AppHash) {
		return fmt.Errorf("%w: the results of height %d are not those that the next header commits to", ErrForged, next.Height-1)
	}
	return nil
}

// TxInBlock checks that a transaction is in a header's block.
func TxInBlock(header *wire.BlockHeader, tx *Tx) error {
	if tx.Height != header.Height || TxProof(tx, header.Txs).Validate(header.Txs[:]) != nil {
		return fmt.Errorf("%w: the proof does not put the transaction in the block of height %d", ErrForged, tx.Height)
	}
	return nil
}

// TxResult checks a transaction's code, data and gas against the header after its block's.
func TxResult(next *wire.BlockHeader, tx *Tx) error {
	leaf := resultLeaf(&tx.Result)
	if p := proof(tx, leaf, tx.ResultPath); tx.Height != next.Height-1 || p.Verify(next.Results[:], leaf) != nil {
		return fmt.Errorf("%w: the transaction's result is not the one that header %d commits to", ErrForged, next.Height)
	}
	return nil
}

// HasProof returns an error unless a query's answer has a proof of the kind that Value checks.
func HasProof(answer *abci.ResponseQuery) error {
	switch ops := answer.ProofOps.GetOps(); {
	case !answer.IsOK():
		return fmt.Errorf("%w a refusal, which has no proof: code %d, %.300q", ErrUnverifiable, answer.Code, answer.Log)
	case len(ops) != 1 || ops[0].Type != stateproof.OpType:
		return fmt.Errorf("%w an answer that has no proof of type %s", ErrUnverifiable, stateproof.OpType)
	}
	return nil
}

// Answers checks that an answer claims to prove what was asked: this key at this height or, if
// height is 0, at one no lower than fresh. It needs no header, and proves nothing without Value.
func Answers(answer *abci.ResponseQuery, key []byte, height, fresh int64) error {
	if err := HasProof(answer); err != nil {
		return err
	}
	switch proven := answer.ProofOps.Ops[0].Key; {
	case !bytes.Equal(proven, key):
		return fmt.Errorf("%w, %.64X; a query can be verified only if its data is the key itself", ErrOtherKey, proven)
	case !bytes.Equal(answer.Key, key):
		return fmt.Errorf("%w than the answer names, %.64X", ErrOtherKey, answer.Key)
	case height != 0 && answer.Height != height:
		return fmt.Errorf("%w: %d, not %d", ErrOtherHeight, answer.Height, height)
	case height == 0 && answer.Height < fresh:
		return fmt.Errorf("%w: %d, and the shard has reached %d", ErrOtherHeight, answer.Height, fresh)
	}
	return nil
}

// Value checks the ICS-23 proof that key has the answer's value, or none if that is empty, against
// the header after the answer's height.
func Value(next *wire.BlockHeader, key []byte, answer *abci.ResponseQuery) error {
	if err := Answers(answer, key, next.Height-1, 0); err != nil {
		return err
	}
	if err := stateproof.Verify(answer.ProofOps, next.AppHash, key, answer.Value); err != nil {
		return fmt.Errorf("%w: forged proof for height %d: %w", ErrForged, answer.Height, err)
	}
	return nil
}
