package wire

import (
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/wire/internal/pb"
)

// Transactions are nearly all of a block, and the protobuf library would copy them at each level of
// nesting. So this file encodes and decodes their field, and the fields that enclose it, by hand. The
// result is ordinary protobuf, since fields may come in any order.
const (
	messageProposalField protowire.Number = 3
	proposalBlockField   protowire.Number = 2
	blockTxsField        protowire.Number = 2
	tagBytes                              = 1
)

// blockEncoder is a block with all but its transactions encoded.
type blockEncoder struct {
	frame []byte
	txs   []Tx
	size  int
}

func (b *MsgBlock) encoder() blockEncoder {
	e := blockEncoder{txs: b.Txs, frame: marshal(&pb.Block{
		Header: b.Header.proto(), Intake: b.Intake, Next: b.Next.Encode(),
		Evidence: list.Encode(b.Evidence, func(e *Evidence) []byte { return marshal(e.proto()) }),
	})}
	if e.size = len(e.frame); len(b.Txs) > 0 {
		e.size += tagBytes + protowire.SizeBytes(txsSize(b.Txs))
	}
	return e
}

func (e blockEncoder) appendTo(buf []byte) []byte {
	if buf = append(grow(buf, e.size), e.frame...); len(e.txs) == 0 {
		return buf
	}
	return AppendTxs(protowire.AppendTag(buf, blockTxsField, protowire.BytesType), e.txs)
}

// grow makes room for n more bytes. A buffer that is used again at least doubles, where append
// would add a quarter: fresh pages cost more than the copy into them.
func grow(buf []byte, n int) []byte {
	if len(buf)+n <= cap(buf) {
		return buf
	}
	return append(make([]byte, 0, max(len(buf)+n, 2*cap(buf))), buf...)
}

// Encode returns the block as it is stored and fetched.
func (b *MsgBlock) Encode() []byte { return b.encoder().appendTo(nil) }

// AppendTo appends the length of Encode as a varint, and then its bytes.
func (b *MsgBlock) AppendTo(buf []byte) []byte {
	e := b.encoder()
	return e.appendTo(protowire.AppendVarint(buf, uint64(e.size)))
}

func (p *LeaderProposalMessage) encode() []byte {
	head, block := p.encoder()
	return block.appendTo(head)
}

// Size returns the length of the proposal's encoding.
func (p *LeaderProposalMessage) Size() int {
	head, block := p.encoder()
	return len(head) + block.size
}

// encoder returns all of the encoding that comes before the block's.
func (p *LeaderProposalMessage) encoder() (head []byte, block blockEncoder) {
	frame, block := marshal(&pb.Proposal{PublicKey: p.PublicKey[:], Signature: p.Signature[:]}), p.Block.encoder()
	buf := protowire.AppendTag(nil, messageProposalField, protowire.BytesType)
	buf = append(protowire.AppendVarint(buf, uint64(len(frame)+tagBytes+protowire.SizeBytes(block.size))), frame...)
	buf = protowire.AppendTag(buf, proposalBlockField, protowire.BytesType)
	return protowire.AppendVarint(buf, uint64(block.size)), block
}

// detach cuts the field at a path of field numbers out of an encoded message. It returns the rest, and the
// field's value without copying it. If the message is malformed, or a field of the path does not occur
// exactly once, that field stays in the rest for the library to decode.
func detach(data []byte, path ...protowire.Number) (rest, value []byte) {
	var start, end int
	for at := 0; at < len(data); {
		number, kind, size := protowire.ConsumeField(data[at:])
		if size < 0 || number == path[0] && (end > 0 || kind != protowire.BytesType) {
			return data, nil
		}
		if number == path[0] {
			start, end = at, at+size
		}
		at += size
	}
	if end == 0 {
		return data, nil
	}
	_, _, tagSize := protowire.ConsumeTag(data[start:])
	value, _ = protowire.ConsumeBytes(data[start+tagSize:])
	if len(path) == 1 {
		return slices.Concat(data[:start], data[end:]), value
	}
	inner, value := detach(value, path[1:]...)
	return slices.Concat(data[:start+tagSize], protowire.AppendBytes(nil, inner), data[end:]), value
}
