package channel

import (
	"fmt"

	"github.com/shardmint/shardmint/wire"
)

// MessageBatch is a source's answer to a destination: its next messages, if there are any, and a proof.
// Nothing in it is verified yet.
type MessageBatch struct {
	proof proof
	txs   [][]byte
}

// MessageBatch returns a destination's messages from one sequence number on: as many as fit maxBytes, and
// at least one if there is any. height is that of the header that commits to s, which the source
// need not have: the requester checks the batch against its own.
func (s State) MessageBatch(outbox Outbox, height int64, destination uint32, from uint64, maxBytes int64) (MessageBatch, error) {
	if destination >= s.params.Shards {
		return MessageBatch{}, fmt.Errorf("there is no shard %d", destination)
	}
	l := &s.links[destination]
	if from > l.out.end {
		return MessageBatch{}, fmt.Errorf("before height %d only %d messages were sent to shard %d, not %d", height, l.out.end, destination, from)
	}
	txs, rest, err := outbox.excerpt(from, l.out.end, maxBytes)
	if err != nil {
		return MessageBatch{}, err
	}
	path := auditPath(s.digests(), int(destination))
	return MessageBatch{proof{s.params.Shard, wire.Pointer{Height: height}, l.claim(), rest, path}, txs}, nil
}

// Height returns the height of the header that the batch is to be checked against.
func (b MessageBatch) Height() int64 { return b.proof.header.Height }

// Encode returns the batch as it is sent: at most maxBytes and [Params.MinShareBytes] together.
func (b MessageBatch) Encode() []byte { return appendRun(b.proof.appendTo(newEncoding()), b.txs) }

// DecodeMessageBatch is the inverse of [MessageBatch.Encode]. The batch shares data's memory.
func DecodeMessageBatch(data []byte) (MessageBatch, error) {
	r := newReader(data)
	b := MessageBatch{r.proof(), r.run()}
	return b, r.finish("a batch of messages")
}

// Position is how far an inbox had come when it asked for more. It is immutable, so a batch can be
// checked against it while the inbox moves on.
type Position struct {
	params Params
	source uint32
	edge   compactRange
}

// Next returns the sequence number to ask from.
func (at Position) Next() uint64 { return at.edge.end }

// Proven is a batch that has been checked against a verified header. An inbox takes no other.
type Proven struct {
	proof proof
	txs   []wire.Tx
	edge  compactRange
}

// Check proves a batch against this node's verified header of the source at the batch's height.
// An error shows that whoever made the batch lied, or else that the source's committee is faulty.
func (at Position) Check(b MessageBatch, header *wire.BlockHeader) (Proven, error) {
	if b.proof.source != at.source || header.Shard != at.source {
		return Proven{}, fmt.Errorf("a batch of shard %d and a header of shard %d cannot prove messages of shard %d",
			b.proof.source, header.Shard, at.source)
	}
	txs := hashed(b.txs)
	read, err := b.proof.follow(at.params, at.edge, txs)
	if err != nil {
		return Proven{}, err
	}
	// A header from before the source's first message has no tree, and proves only that.
	blank := header.Channels.IsZero() && b.proof.claim == claim{}
	if read.channels != header.Channels && !blank {
		return Proven{}, errUnproven
	}
	b.proof.header = wire.Pointer{Height: header.Height, Hash: header.Hash()}
	return Proven{b.proof, txs, read.edge}, nil
}
