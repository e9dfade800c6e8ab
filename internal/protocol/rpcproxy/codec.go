package rpcproxy

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/pb"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/wire"
)

const (
	maxPathLength = 64
	maxTextBytes  = 1 << 10
	// An empty element takes two bytes on the wire and up to a hundred times that in memory, so
	// elements are counted before they are decoded: this many, and one for each elementBytes.
	freeElements = 2 * wire.MaxBlockTxs
	elementBytes = 8
)

// shape names the repeated messages within a message, by field number.
type shape map[protowire.Number]shape

func eventShape() shape  { return shape{2: nil} }
func resultShape() shape { return shape{7: eventShape()} }

func (s shape) count(data []byte) (elements int) {
	for len(data) > 0 && s != nil {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			break // The decoder reports it.
		}
		if inner, ok := s[number]; ok && kind == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(data)
			value, _ := protowire.ConsumeBytes(data[tag:])
			elements += 1 + inner.count(value)
		}
		data = data[size:]
	}
	return elements
}

// abciMessage is a pointer to one of CometBFT's messages.
type abciMessage[T any] interface {
	*T
	Unmarshal([]byte) error
}

// decodeABCI decodes one of as many messages as share a reply.
func decodeABCI[T any, P abciMessage[T]](data []byte, s shape, share int) (*T, error) {
	if s.count(data) > freeElements/share+len(data)/elementBytes {
		return nil, errors.New("the answer has too many elements for its size")
	}
	message := new(T)
	return message, P(message).Unmarshal(data)
}

func decodeResults(data []byte) (*abci.ResponseFinalizeBlock, error) {
	if (shape{2: nil}).count(data) > wire.MaxBlockTxs {
		return nil, errors.New("the answer has more results than a block has transactions")
	}
	return decodeABCI[abci.ResponseFinalizeBlock](data, shape{1: eventShape(), 2: resultShape(), 3: nil, 4: {3: {1: nil}}}, 1)
}

// marshal encodes a message of ours. That fails only for a string that is not UTF-8, and every
// string passes through text.
func marshal(message proto.Message) []byte {
	data, _ := proto.Marshal(message)
	return data
}

// text truncates untrusted text and makes it valid UTF-8.
func text(words string) string {
	return strings.ToValidUTF8(words[:min(len(words), maxTextBytes)], "?")
}

func same(data []byte) []byte { return data }

func decodeHash(data []byte) (crypto.Hash, error) {
	if len(data) != len(crypto.Hash{}) {
		return crypto.Hash{}, fmt.Errorf("a hash has %d bytes", len(data))
	}
	return crypto.Hash(data), nil
}

func encodeHashes(hashes []crypto.Hash) []byte {
	data := make([]byte, 0, len(hashes)*len(crypto.Hash{}))
	for _, hash := range hashes {
		data = append(data, hash[:]...)
	}
	return data
}

func decodeHashes(data []byte) (hashes []crypto.Hash, err error) {
	const size = len(crypto.Hash{})
	if len(data)%size != 0 || len(data)/size > wire.MaxBlockTxs {
		return nil, fmt.Errorf("%d bytes are not the hashes of a block", len(data))
	}
	for hash := range slices.Chunk(data, size) {
		hashes = append(hashes, crypto.Hash(hash))
	}
	return hashes, nil
}

func encodeHeight(height int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(height)) }

func decodeHeight(data []byte) (int64, error) {
	if len(data) != 8 {
		return 0, fmt.Errorf("a height has %d bytes", len(data))
	}
	return int64(binary.BigEndian.Uint64(data)), nil
}

func encodeSize(s source.Size) []byte {
	return marshal(&pb.Size{Txs: int32(s.Txs), Bytes: int32(s.Bytes)})
}

func decodeSize(data []byte) (source.Size, error) {
	var in pb.Size
	err := proto.Unmarshal(data, &in)
	return source.Size{Txs: int(in.Txs), Bytes: int(in.Bytes)}, err
}

// decodeOwnTx copies a transaction, so that one left in the mempool does not pin its whole request.
func decodeOwnTx(data []byte) (wire.Tx, error) { return wire.NewTx(bytes.Clone(data)), nil }

func encodeTx(tx *verify.Tx) []byte {
	result, _ := tx.Marshal() // Numbers, bytes and unchecked strings always encode.
	return marshal(&pb.Tx{Result: result, Total: tx.Total, TxPath: list.Encode(tx.TxPath, same), ResultPath: list.Encode(tx.ResultPath, same)})
}

func decodeTx(data []byte) (*verify.Tx, error) {
	var in pb.Tx
	if err := proto.Unmarshal(data, &in); err != nil {
		return nil, err
	}
	sibling := func(data []byte) ([]byte, error) { _, err := decodeHash(data); return data, err }
	result, resultErr := decodeABCI[abci.TxResult](in.Result, shape{4: resultShape()}, source.MaxPage)
	txPath, txErr := list.Decode(in.TxPath, maxPathLength, sibling)
	resultPath, pathErr := list.Decode(in.ResultPath, maxPathLength, sibling)
	if err := errors.Join(resultErr, txErr, pathErr); err != nil {
		return nil, err
	}
	return &verify.Tx{TxResult: *result, Total: in.Total, TxPath: txPath, ResultPath: resultPath}, nil
}

func decodeMessage(data []byte) (crossshard.Message, error) {
	message, ok := crossshard.Parse(data)
	if !ok {
		return message, errors.New("it is no cross-shard message")
	}
	return message, nil
}

func encodeReceipt(r *receipt.Receipt) []byte {
	out := &pb.Receipt{Height: r.Height, Tx: r.Tx[:], Code: r.Code, Log: []byte(r.Log)}
	if r.Bounce != nil {
		out.Bounce = r.Bounce.Tx()
	}
	return marshal(out)
}

func decodeReceipt(data []byte) (*receipt.Receipt, error) {
	var in pb.Receipt
	if err := proto.Unmarshal(data, &in); err != nil {
		return nil, err
	}
	hash, err := decodeHash(in.Tx)
	r := &receipt.Receipt{Height: in.Height, Tx: hash, Code: in.Code, Log: string(in.Log)}
	if err == nil && len(in.Bounce) > 0 {
		r.Bounce = new(crossshard.Message)
		*r.Bounce, err = decodeMessage(in.Bounce)
	}
	return r, err
}

func encodeEvent(e source.Event) []byte {
	return marshal(&pb.Event{
		Kind: e.Kind, Time: e.Time.UnixNano(), Height: e.Height, Round: e.Round, Step: uint32(e.Step),
		Block: e.Block[:], Member: int32(e.Member), Address: e.Address[:], Signature: e.Signature[:],
	})
}

func decodeEvent(data []byte) (e source.Event, err error) {
	var in pb.Event
	if err := proto.Unmarshal(data, &in); err != nil {
		return e, err
	}
	if len(in.Block) != len(e.Block) || len(in.Address) != len(e.Address) || len(in.Signature) != len(e.Signature) {
		return e, errors.New("an event has a field of the wrong length")
	}
	return source.Event{
		Kind: in.Kind, Time: time.Unix(0, in.Time).UTC(), Height: in.Height, Round: in.Round, Step: wire.Step(in.Step),
		Block: crypto.Hash(in.Block), Member: int(in.Member), Address: crypto.Address(in.Address), Signature: crypto.Signature(in.Signature),
	}, nil
}

func encodeOutcome(o source.Outcome) []byte {
	switch {
	case o.Err != nil:
		return marshal(&pb.Outcome{Error: text(o.Err.Error())})
	case o.Check == nil || o.Check.Size() == 0:
		return nil
	}
	check, _ := o.Check.Marshal() // Numbers, bytes and unchecked strings always encode.
	return marshal(&pb.Outcome{Check: check})
}

func decodeOutcome(data []byte) (o source.Outcome, err error) {
	var in pb.Outcome
	if err := proto.Unmarshal(data, &in); err != nil {
		return o, err
	}
	if in.Error != "" {
		return source.Outcome{Err: errors.New(text(in.Error))}, nil
	}
	o.Check, err = decodeABCI[abci.ResponseCheckTx](in.Check, resultShape(), broadcastTxs)
	return o, err
}
