package channel

import (
	"fmt"

	"github.com/shardmint/shardmint/wire"
)

// Parcel is a source's answer to a destination: its next messages, if there are any, and a proof.
// Nothing in it is verified yet.
type Parcel struct {
	proof proof
	txs   [][]byte
}

// Parcel returns a destination's messages from one sequence number on: as many as fit maxBytes, and
// at least one if there is any. height is that of the header that commits to s, which the source
// need not have: the asker checks the parcel against its own.
func (s State) Parcel(outbox Outbox, height int64, destination uint32, from uint64, maxBytes int64) (Parcel, error) {
	if destination >= s.params.Shards {
		return Parcel{}, fmt.Errorf("there is no shard %d", destination)
	}
	l := &s.links[destination]
	if from > l.out.end {
		return Parcel{}, fmt.Errorf("before height %d only %d messages were sent to shard %d, not %d", height, l.out.end, destination, from)
	}
	txs, rest, err := outbox.excerpt(from, l.out.end, maxBytes)
	if err != nil {
		return Parcel{}, err
	}
	path := auditPath(s.digests(), int(destination))
	return Parcel{proof{s.params.Shard, wire.Pointer{Height: height}, l.claim(), rest, path}, txs}, nil
}

// Height returns the height of the header that the parcel is to be checked against.
func (p Parcel) Height() int64 { return p.proof.header.Height }

// Encode returns the parcel as it travels: at most maxBytes and [Params.MinShareBytes] together.
func (p Parcel) Encode() []byte { return appendRun(p.proof.appendTo(newEncoding()), p.txs) }

// DecodeParcel is the inverse of [Parcel.Encode]. The parcel shares data's memory.
func DecodeParcel(data []byte) (Parcel, error) {
	r := newReader(data)
	p := Parcel{r.proof(), r.run()}
	return p, r.finish("a parcel of messages")
}

// Position is how far an inbox had come when it asked for more. It is immutable, so a parcel can be
// checked against it while the inbox moves on.
type Position struct {
	params Params
	source uint32
	edge   span
}

// Next returns the sequence number to ask from.
func (at Position) Next() uint64 { return at.edge.end }

// Proven is a parcel that a verified header has borne out. Only such can enter an inbox.
type Proven struct {
	proof proof
	txs   []wire.Tx
	edge  span
}

// Check proves a parcel against this node's verified header of the source at the parcel's height.
// An error shows that whoever made the parcel lied, or else that the source's committee is faulty.
func (at Position) Check(p Parcel, header *wire.BlockHeader) (Proven, error) {
	if p.proof.source != at.source || header.Shard != at.source {
		return Proven{}, fmt.Errorf("a parcel of shard %d and a header of shard %d cannot prove messages of shard %d",
			p.proof.source, header.Shard, at.source)
	}
	txs := hashed(p.txs)
	read, err := p.proof.follow(at.params, at.edge, txs)
	if err != nil {
		return Proven{}, err
	}
	// A header from before the source's first message has no tree, and proves only that.
	blank := header.Channels.IsZero() && p.proof.claim == claim{}
	if read.channels != header.Channels && !blank {
		return Proven{}, errUnproven
	}
	p.proof.header = wire.Pointer{Height: header.Height, Hash: header.Hash()}
	return Proven{p.proof, txs, read.edge}, nil
}
