package wire

import (
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/list"
)

// Tx is a transaction with its hash, which is computed once.
type Tx struct {
	Bytes []byte
	Hash  crypto.Hash
}

// NewTx hashes a transaction.
func NewTx(data []byte) Tx { return Tx{data, crypto.Sum(data)} }

// Size is what the transaction takes of a block's bytes, counted as CometBFT counts it.
func (tx Tx) Size() int64 { return int64(1 + protowire.SizeBytes(len(tx.Bytes))) }

// TxRoot returns the root against which CometBFT's transaction proofs verify.
func TxRoot(txs []Tx) crypto.Hash {
	return crypto.MerkleRoot(len(txs), func(buf []byte, i int) []byte { return append(buf, txs[i].Hash[:]...) })
}

// RawTxs returns the transactions as ABCI takes them.
func RawTxs(txs []Tx) [][]byte {
	raw := make([][]byte, len(txs))
	for i, tx := range txs {
		raw[i] = tx.Bytes
	}
	return raw
}

// EncodeTxs encodes transactions, for a block or for gossip.
func EncodeTxs(txs []Tx) []byte { return appendTxs(make([]byte, 0, txsSize(txs)), txs) }

// AppendTxs appends the length of EncodeTxs as a varint, and then its bytes, with one copy of each.
func AppendTxs(buf []byte, txs []Tx) []byte {
	size := txsSize(txs)
	return appendTxs(protowire.AppendVarint(grow(buf, protowire.SizeBytes(size)), uint64(size)), txs)
}

func appendTxs(buf []byte, txs []Tx) []byte {
	for _, tx := range txs {
		buf = list.Append(buf, tx.Bytes)
	}
	return buf
}

func txsSize(txs []Tx) (size int) {
	for _, tx := range txs {
		size += protowire.SizeBytes(len(tx.Bytes))
	}
	return size
}

// DecodeTxs is the inverse of EncodeTxs. The transactions share data's memory.
func DecodeTxs(data []byte) ([]Tx, error) {
	return list.Decode(data, MaxBlockTxs, func(item []byte) (Tx, error) { return NewTx(item), nil })
}
