package channel

import (
	"errors"
	"fmt"
)

// Cursor names a message among those that a state has sent.
type Cursor struct {
	Destination uint32
	Sequence    uint64
}

// Backlog returns the first unacknowledged message at or after a cursor, or false if there is none.
func (s State) Backlog(from Cursor) (Cursor, bool) {
	for ; from.Destination < s.params.Shards; from = (Cursor{Destination: from.Destination + 1}) {
		l := &s.links[from.Destination]
		if from.Sequence = max(from.Sequence, l.acked.messages); from.Sequence < l.out.end {
			return from, true
		}
	}
	return Cursor{}, false
}

// Chunk returns a part of the backlog for a snapshot, with the proof that it is s's. It has at least
// one message, and is at most maxBytes and [Params.MinShareBytes] together.
func (s State) Chunk(outbox Outbox, at Cursor, maxBytes int64) ([]byte, error) {
	if err := s.checkCursor(at); err != nil {
		return nil, err
	}
	g, err := outbox.holding(at.Sequence)
	if err != nil {
		return nil, err
	}
	before := g.before.extend(hashed(g.txs[:at.Sequence-g.before.end]))
	txs, rest, err := outbox.excerpt(at.Sequence, s.links[at.Destination].out.end, maxBytes)
	if err != nil {
		return nil, err
	}
	b := appendHashes(newEncoding(), before.hashes)
	return appendRun(appendHashes(b.Uint64(rest.begin), rest.hashes), txs), nil
}

// CheckChunk proves that a chunk holds s's messages from a cursor on, and returns them as segments
// that can be stored and served like those that Apply makes.
func (s State) CheckChunk(at Cursor, chunk []byte) ([]Segment, error) {
	if err := s.checkCursor(at); err != nil {
		return nil, err
	}
	out, r := s.links[at.Destination].out, newReader(chunk)
	before, rest, txs := r.compactRange(0, at.Sequence), r.compactRange(r.count(), out.end), r.run()
	if err := r.finish("a chunk of messages"); err != nil {
		return nil, err
	}
	segments, edge := cut(nil, at.Destination, before, hashed(txs))
	if len(txs) == 0 || edge.end != rest.begin || edge.join(rest).root() != out.root() {
		return nil, errors.New("the chunk's messages are not those that the state commits to")
	}
	return segments, nil
}

func (s State) checkCursor(at Cursor) error {
	if first, ok := s.Backlog(at); !ok || first != at {
		return fmt.Errorf("message %d to shard %d is not in the backlog", at.Sequence, at.Destination)
	}
	return nil
}
