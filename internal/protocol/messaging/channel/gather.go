package channel

import (
	"slices"

	"github.com/shardmint/shardmint/wire"
)

// Pending reports whether there are messages that justify proposing a block after s: to deliver some, or to
// publish those that the last block sent. Acknowledgements wait for a block that comes anyway.
// inboxes is indexed by source.
func (s State) Pending(inboxes []*Inbox) bool {
	for peer, in := range inboxes {
		if unread, _ := in.unread(s); len(unread) > 0 || s.links[peer].news&newsSent != 0 {
			return true
		}
	}
	return false
}

// Gather picks the leading transactions of a block after s from inboxes, which is indexed by source. The
// transactions' sizes and the proofs come to at most maxBytes.
//
// Sources take turns, one message each. The block ends at the first turn that does not fit, and the
// next block starts there, so that small messages cannot keep a large one out.
func (s State) Gather(inboxes []*Inbox, maxBytes int64, maxTxs int) (txs []wire.Tx, proofs []byte) {
	queues := s.queues(inboxes)
	room := maxBytes - 1 // The proofs begin with their format.
	// A source whose turn would not fit even an empty block must not hold up the others.
	queues = slices.DeleteFunc(queues, func(q *queue) bool { return q.cost() > room || len(q.unread) > 0 && maxTxs < 1 })
	for turns := slices.Clone(queues); len(turns) > 0; {
		q := turns[0]
		if room -= q.cost(); room < 0 || len(q.unread) > 0 && len(txs) == maxTxs {
			break
		}
		turns, q.served = turns[1:], true
		if len(q.unread) > 0 {
			txs, q.unread = append(txs, q.unread[0]), q.unread[1:]
		}
		if len(q.unread) > 0 {
			turns = append(turns, q)
		}
	}
	var served []proof
	for _, q := range queues {
		if q.served {
			p := q.proof
			p.rest = emptyRange(p.rest.begin - uint64(len(q.unread))).extend(q.unread).join(p.rest)
			served = append(served, p)
		}
	}
	return txs, encodeProofs(served)
}

// queue is what one source has for a block: messages, or else an acknowledgement alone.
type queue struct {
	proof  proof
	unread []wire.Tx
	served bool
}

// queues returns the sources that have something, in the order of their turns.
func (s State) queues(inboxes []*Inbox) []*queue {
	var queues []*queue
	for i := range inboxes {
		source := (int(s.turn) + i) % len(inboxes)
		in := inboxes[source]
		if unread, ok := in.unread(s); len(unread) > 0 || ok && s.links[source].settledBy(in.proof.claim) {
			queues = append(queues, &queue{proof: *in.proof, unread: unread})
		}
	}
	return queues
}

// cost is the room that the source's next turn takes. The first turn includes the proof, at its
// largest size for any end of the run.
func (q *queue) cost() int64 {
	var cost int64
	if !q.served {
		cost = proofBytes(q.proof.rest.end-q.proof.rest.begin+uint64(len(q.unread)), len(q.proof.path))
	}
	if len(q.unread) > 0 {
		cost += q.unread[0].Size()
	}
	return cost
}
