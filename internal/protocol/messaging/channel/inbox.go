package channel

import (
	"slices"

	"github.com/shardmint/shardmint/wire"
)

// Inbox holds the proven messages of one source that no block has read yet. Whatever order batches
// come in, and however often, it holds a gapless run and one proof for it. It is not safe for
// concurrent use.
type Inbox struct {
	// at is the end of txs.
	at  Position
	txs []wire.Tx
	// proof's rest begins at the end of txs. It is nil only while there are none.
	proof *proof
	bytes int64
}

// NewInbox returns an empty inbox for the messages that s has not read from a source.
func NewInbox(s State, source uint32) *Inbox {
	return &Inbox{at: Position{s.params, source, s.links[source].in}}
}

// Position returns where the next batch must begin.
func (in *Inbox) Position() Position { return in.at }

// Bytes returns about how much memory the messages take.
func (in *Inbox) Bytes() int64 { return in.bytes }

// Announced returns how many messages the source is proven to have sent, read ones included.
func (in *Inbox) Announced() uint64 {
	if in.proof == nil {
		return in.at.Next()
	}
	return in.proof.claim.sent
}

// Covers reports whether the inbox has all that the source's header at a height holds for it.
func (in *Inbox) Covers(height int64) bool {
	return in.proof != nil && in.proof.header.Height >= height && in.at.Next() == in.proof.claim.sent
}

func (in *Inbox) first() uint64 { return in.at.Next() - uint64(len(in.txs)) }

// Add takes what is new in a batch, and reports whether anything was.
func (in *Inbox) Add(p Proven) bool {
	have, end := in.at.Next(), p.edge.end
	begin := end - uint64(len(p.txs))
	stale := end == have && in.proof != nil && p.proof.header.Height <= in.proof.header.Height
	if p.proof.source != in.at.source || begin > have || end < have || stale {
		return false
	}
	fresh := p.txs[have-begin:]
	in.txs, in.bytes = append(in.txs, fresh...), in.bytes+memory(fresh)
	in.at.edge, in.proof = p.edge, new(p.proof)
	return true
}

// Advance drops what s has read. Another leader may have delivered more than this inbox held.
func (in *Inbox) Advance(s State) {
	read := s.links[in.at.source].in
	if read.end >= in.first() && read.end <= in.at.Next() {
		n := int(read.end - in.first())
		in.bytes -= memory(in.txs[:n])
		in.txs = slices.Delete(in.txs, 0, n)
		return
	}
	in.at.edge, in.txs, in.bytes = read, nil, 0
	if in.proof != nil && in.proof.claim.sent == read.end {
		in.proof.rest = emptyRange(read.end)
	} else {
		in.proof = nil
	}
}

// unread returns the messages that a block after s can take, and false if the inbox has no proof for s.
func (in *Inbox) unread(s State) ([]wire.Tx, bool) {
	read := s.links[in.at.source].in.end
	if in.proof == nil || read < in.first() || read > in.at.Next() {
		return nil, false
	}
	return in.txs[read-in.first():], true
}

func memory(txs []wire.Tx) int64 {
	const entry = 64 // a wire.Tx
	var bytes int64
	for i := range txs {
		bytes += entry + int64(len(txs[i].Bytes))
	}
	return bytes
}
