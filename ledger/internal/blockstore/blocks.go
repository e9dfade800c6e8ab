package blockstore

import (
	"bytes"
	"cmp"
	"errors"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

// Decided is a block with a certificate that decides it.
type Decided struct {
	Block       *wire.MsgBlock
	Certificate *wire.Certificate
}

const (
	framePart = iota
	certificatePart
	txsPart
	blockParts
)

// Encode returns the block as it is stored, and as peers fetch it. The transactions stand apart,
// so that one can be read without the others.
func (d Decided) Encode() []byte { return d.appendTo(nil) }

func (d Decided) appendTo(buf []byte) []byte {
	frame := *d.Block
	frame.Txs = nil
	return wire.AppendTxs(list.Append(frame.AppendTo(buf), wire.Encode(d.Certificate)), d.Block.Txs)
}

// Decode is the inverse of Encode. It checks that the body is the header's, and no signature. The
// transactions share data's memory.
func Decode(data []byte) (d Decided, err error) {
	parts, err := list.Decode(data, blockParts, func(part []byte) ([]byte, error) { return part, nil })
	if err != nil || len(parts) != blockParts {
		return d, errors.New("a stored block has three parts")
	}
	if d.Block, err = wire.DecodeBlock(parts[framePart]); err != nil {
		return d, err
	}
	if d.Certificate, err = wire.DecodeAs[*wire.Certificate](parts[certificatePart]); err != nil {
		return d, err
	}
	if d.Block.Txs, err = wire.DecodeTxs(parts[txsPart]); err != nil {
		return d, err
	}
	if h := &d.Block.Header; !d.Certificate.Decides(h.Shard, h.Height, h.Hash()) {
		return d, errors.New("the certificate is not for the block")
	}
	return d, d.Block.CheckBody()
}

// SaveBlock stores a decided block. It joins the span once SaveExecuted has been called for it.
func (s *Store) SaveBlock(d Decided) error {
	height := d.Block.Header.Height
	value, err := s.place(height, func(buf []byte) ([]byte, error) { return d.appendTo(buf), nil })
	if err != nil {
		return err
	}
	return s.db.Set(key(blockKey, height), value)
}

// Block returns a block, executed or not.
func (s *Store) Block(height int64) (d Decided, err error) {
	err = s.viewPlaced(blockKey, height, func(data []byte) (err error) {
		d, err = Decode(bytes.Clone(data))
		return err
	})
	return d, err
}

// AppendBlock adds a block's encoding to a list.
func (s *Store) AppendBlock(blocks []byte, height int64) ([]byte, error) {
	err := s.viewPlaced(blockKey, height, func(data []byte) error {
		blocks = list.Append(blocks, data)
		return nil
	})
	return blocks, err
}

func appendResults(data []byte, results *abci.ResponseFinalizeBlock) ([]byte, error) {
	frame := *results
	frame.TxResults = nil
	item, err := frame.Marshal()
	if err != nil {
		return nil, err
	}
	data = list.Append(data, item)
	for _, result := range results.TxResults {
		if size := result.Size(); size <= cap(item) {
			item = item[:size]
		} else {
			item = make([]byte, size)
		}
		if _, err := result.MarshalToSizedBuffer(item); err != nil {
			return nil, err
		}
		data = list.Append(data, item)
	}
	return data, nil
}

// Results returns the application's answer to a block.
func (s *Store) Results(height int64) (results *abci.ResponseFinalizeBlock, err error) {
	err = s.viewPlaced(resultsKey, height, func(data []byte) (err error) {
		results, err = decodeResults(data)
		return err
	})
	if err == nil && len(results.AppHash) == 0 {
		// A classic application returns its hash at Commit, after the results were stored.
		var after state.State
		if after, err = s.State(height); len(after.AppHash) > 0 {
			results.AppHash = after.AppHash
		}
	}
	return results, err
}

func decodeResults(data []byte) (*abci.ResponseFinalizeBlock, error) {
	items, err := list.Decode(data, 1+wire.MaxBlockTxs, func(item []byte) ([]byte, error) { return item, nil })
	if err != nil || len(items) == 0 {
		return nil, cmp.Or(err, errors.New("the results are empty"))
	}
	var results abci.ResponseFinalizeBlock
	if err := results.Unmarshal(items[0]); err != nil {
		return nil, err
	}
	results.TxResults = nil
	each := make([]abci.ExecTxResult, len(items)-1)
	for i := range each {
		if err := each[i].Unmarshal(items[1+i]); err != nil {
			return nil, err
		}
		results.TxResults = append(results.TxResults, &each[i])
	}
	return &results, nil
}

// Tx returns one transaction and its result, without decoding the rest of their block.
func (s *Store) Tx(height int64, index uint32) (*abci.TxResult, error) {
	found := &abci.TxResult{Height: height, Index: index}
	absent := errors.New("it lacks a transaction that the index names")
	err := s.viewPlaced(blockKey, height, func(data []byte) error {
		txs, _ := list.At(data, txsPart)
		tx, ok := list.At(txs, int(index))
		if !ok {
			return absent
		}
		found.Tx = bytes.Clone(tx)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return found, s.viewPlaced(resultsKey, height, func(data []byte) error {
		result, ok := list.At(data, 1+int(index))
		if !ok {
			return absent
		}
		return found.Result.Unmarshal(result)
	})
}
