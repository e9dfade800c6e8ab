package channel

import (
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// tally counts the messages and payload bytes of a channel from its start. An
// acknowledgement carries both, so the source knows its backlog without holding any payload.
type tally struct{ messages, bytes uint64 }

func (t tally) within(limit tally) bool {
	return t.messages <= limit.messages && t.bytes <= limit.bytes
}

func (t tally) appendTo(b canon.Bytes) canon.Bytes { return b.Uint64(t.messages).Uint64(t.bytes) }

// claim is what a header commits to for one peer shard, apart from the root of the messages sent.
type claim struct {
	sent uint64
	// read acknowledges the peer's messages.
	read tally
}

// digest is the leaf for one peer in the tree under a header's Channels.
func (c claim) digest(from, to uint32, root crypto.Hash) crypto.Hash {
	return c.read.appendTo(canon.For("channel").Uint32(from).Uint32(to).Uint64(c.sent).Hash(root)).Sum()
}

// news flags whether the last block read from or sent to a peer shard. It sets the next header's Mail.
type news uint8

const (
	newsRead news = 1 << iota
	newsSent
)

// link is a shard's end of its two channels with one peer.
type link struct {
	out       compactRange
	sentBytes uint64
	acked     tally
	// held is an acknowledgement that counts once due messages have been read, or zero.
	held tally
	due  uint64

	in        compactRange
	readBytes uint64

	news news
	// digest follows from the rest. It is zero for a link that was never used.
	digest crypto.Hash
}

func (l *link) used() bool   { return l.out.end > 0 || l.in.end > 0 }
func (l *link) sent() tally  { return tally{l.out.end, l.sentBytes} }
func (l *link) read() tally  { return tally{l.in.end, l.readBytes} }
func (l *link) claim() claim { return claim{l.out.end, l.read()} }

// advances reports whether an acknowledgement is newer than after and within what was sent. A stale
// one is not, nor is one that no honest shard could make.
func (l *link) advances(after, read tally) bool {
	return read.messages > after.messages && after.within(read) && read.within(l.sent())
}

// acknowledge applies a proven claim, after the messages that came with it.
//
// An acknowledgement takes effect only after this shard has read every message that the peer had sent as of
// the acknowledging header. Those include the bounces, so a message stays in the backlog until its bounce
// has arrived, and the backlog limit bounds the bounces too. While it waits, the oldest acknowledgement is
// kept: if newer ones replaced it, a shard that always lags a little behind its peer would never apply any.
func (l *link) acknowledge(c claim) {
	if l.held.messages > 0 && l.in.end >= l.due {
		l.acked = l.held
	}
	if l.in.end >= c.sent && l.advances(l.acked, c.read) {
		l.acked = c.read
	}
	switch {
	case l.advances(l.acked, l.held):
	case l.advances(l.acked, c.read):
		l.held, l.due = c.read, c.sent
	default:
		l.held, l.due = tally{}, 0
	}
}

// settledBy reports whether a claim, with no message, would shorten the backlog.
func (l *link) settledBy(c claim) bool { return c.sent == l.in.end && l.advances(l.acked, c.read) }

// consistent reports whether some sequence of blocks could have led to the link.
func (l *link) consistent() bool {
	holds := l.advances(l.acked, l.held) && l.due > l.in.end
	return l.used() && l.news <= newsRead|newsSent && l.acked.within(l.sent()) &&
		(holds || l.held == tally{} && l.due == 0)
}
