package channel

import (
	"errors"
	"fmt"

	"github.com/transparency-dev/merkle/compact"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// A segment ends with the message that takes it to either limit. A proof rehashes a few segments,
// and these keep that cheap.
const (
	segmentMessages = 256
	segmentBytes    = 128 << 10
)

// Segment is the unit in which a source stores a channel: a run of messages, and the tree's edge
// before them. Those give every subtree that ends within the run, so no other node of the tree is
// stored, and a segment needs no earlier one.
type Segment struct {
	destination uint32
	before      compactRange
	txs         [][]byte
}

// Destination returns the shard that the messages go to.
func (g Segment) Destination() uint32 { return g.destination }

// End returns the sequence number after the last message.
func (g Segment) End() uint64 { return g.before.end + uint64(len(g.txs)) }

// Encode returns the segment as it is stored.
func (g Segment) Encode() []byte {
	return appendRun(appendEdge(newEncoding().Uint32(g.destination), g.before), g.txs)
}

// DecodeSegment is the inverse of [Segment.Encode]. The segment shares data's memory.
func DecodeSegment(data []byte) (Segment, error) {
	r := newReader(data)
	g := Segment{r.uint32(), r.edge(), r.run()}
	if len(g.txs) == 0 {
		r.fail(errors.New("it has no message"))
	}
	return g, r.finish("a segment of a channel")
}

// cut appends to segments those of the messages that follow edge, and returns the edge after them.
func cut(segments []Segment, destination uint32, edge compactRange, txs []wire.Tx) ([]Segment, compactRange) {
	for len(txs) > 0 {
		n := 0
		for size := 0; n < min(len(txs), segmentMessages) && size < segmentBytes; n++ {
			size += len(txs[n].Bytes)
		}
		segments = append(segments, Segment{destination, edge, wire.RawTxs(txs[:n])})
		edge, txs = edge.extend(txs[:n]), txs[n:]
	}
	return segments, edge
}

// Outbox returns the stored segment of one channel that ends first after a sequence number.
type Outbox func(sequence uint64) (Segment, error)

// ErrGone is wrapped by the error for a message that the outbox does not have.
var ErrGone = errors.New("the message is not stored here")

func (o Outbox) holding(sequence uint64) (Segment, error) {
	g, err := o(sequence)
	if err == nil && (sequence < g.before.end || sequence >= g.End()) {
		err = ErrGone
	}
	if err != nil {
		return Segment{}, fmt.Errorf("message %d: %w", sequence, err)
	}
	return g, nil
}

// excerpt returns the messages from one sequence number on, as many as encode within maxBytes but
// at least one if there is any, and the range of those that are left before sent.
func (o Outbox) excerpt(from, sent uint64, maxBytes int64) (txs [][]byte, rest compactRange, err error) {
	const framing = 4 // a length in a list
	at := from
	for full := false; at < sent && !full; {
		g, err := o.holding(at)
		if err != nil {
			return nil, compactRange{}, err
		}
		for _, tx := range g.txs[at-g.before.end : min(g.End(), sent)-g.before.end] {
			maxBytes -= int64(framing + len(tx))
			if full = len(txs) == maxRun || maxBytes < 0 && len(txs) > 0; full {
				break
			}
			txs, at = append(txs, tx), at+1
		}
	}
	rest, err = o.compactRange(at, sent)
	return txs, rest, err
}

// compactRange finds each subtree by rehashing the segment in which it ends.
func (o Outbox) compactRange(begin, end uint64) (compactRange, error) {
	ids := compact.RangeNodes(begin, end, nil)
	hashes := make([][]byte, 0, len(ids))
	collect := func(id compact.NodeID, hash []byte) {
		if len(hashes) < len(ids) && id == ids[len(hashes)] {
			hashes = append(hashes, hash)
		}
	}
	for len(hashes) < len(ids) {
		_, after := ids[len(hashes)].Coverage()
		g, err := o.holding(after - 1)
		if err != nil {
			return compactRange{}, err
		}
		tree := g.before.open()
		for _, tx := range g.txs {
			must(tree.Append(leafHash(crypto.Sum(tx)), collect))
		}
	}
	return compactRange{begin, end, hashes}, nil
}
