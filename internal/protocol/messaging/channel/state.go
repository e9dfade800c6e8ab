package channel

import (
	"fmt"
	"slices"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// State is a shard's channels after some block. It is an immutable value and holds no payload.
type State struct {
	params Params
	// links is indexed by peer.
	links []link
	// turn is the source that the next block serves first.
	turn uint32
	root crypto.Hash
}

// NewState returns the state before the first block.
func NewState(p Params) State { return State{params: p, links: make([]link, p.Shards)} }

// Root returns the next header's Channels. It is zero while nothing was ever sent or read.
func (s State) Root() crypto.Hash { return s.root }

// Mail returns the next header's Mail: the shards to which the last block sent or from which it
// read. Receiving an acknowledgement does not count, or two shards would acknowledge each other for ever.
func (s State) Mail() wire.Bitmap {
	var mail wire.Bitmap
	for peer := range s.links {
		if s.links[peer].news != 0 {
			if mail == nil {
				mail = wire.NewBitmap(len(s.links))
			}
			mail.Set(peer)
		}
	}
	return mail
}

// Congested reports whether the shard's unread messages to itself are over the backlog limit.
// Bounces are never refused, so only a leader can stop their growth: it then leaves local
// transactions out, and gives the whole block to messages.
func (s State) Congested() bool {
	own := &s.links[s.params.Shard]
	return !s.params.admits(own.read(), own.sent())
}

// admits reports whether the messages between two tallies are within the backlog limit.
func (p Params) admits(from, to tally) bool {
	return to.messages-from.messages <= uint64(p.MaxBacklogMessages) && to.bytes-from.bytes <= uint64(p.MaxBacklogBytes)
}

// Counts measure the two channels between a shard and one peer.
type Counts struct {
	// Sent and Acknowledged count messages to the peer, and Read those from it.
	Sent, Acknowledged, Read uint64
	// BacklogMessages and BacklogBytes are what was sent and is not acknowledged.
	BacklogMessages, BacklogBytes uint64
}

// Counts returns the counts for a peer, which must be a shard of the network.
func (s State) Counts(peer uint32) Counts {
	l := &s.links[peer]
	return Counts{l.out.end, l.acked.messages, l.in.end, l.out.end - l.acked.messages, l.sentBytes - l.acked.bytes}
}

// next returns a copy that a block may change, and must then seal.
func (s State) next() State {
	s.links = slices.Clone(s.links)
	for i := range s.links {
		s.links[i].news = 0
	}
	return s
}

// seal brings the digests and the root up to date.
func (s *State) seal() {
	changed := false
	for peer := range s.links {
		if l := &s.links[peer]; l.news != 0 || l.used() && l.digest.IsZero() {
			l.digest, changed = l.claim().digest(s.params.Shard, uint32(peer), l.out.root()), true
		}
	}
	if changed {
		s.root = rootOf(s.digests())
	}
}

func (s State) digests() []crypto.Hash {
	digests := make([]crypto.Hash, len(s.links))
	for peer := range s.links {
		digests[peer] = s.links[peer].digest
	}
	return digests
}

// Encode returns the state's one encoding. Peers with which nothing was exchanged take no room.
func (s State) Encode() []byte {
	b := newEncoding().Uint32(s.params.Shard).Uint32(s.params.Shards).Uint32(s.turn)
	for peer := range s.links {
		l := &s.links[peer]
		if !l.used() {
			continue
		}
		b = append(b.Uint32(uint32(peer)), byte(l.news))
		b = appendEdge(b, l.out).Uint64(l.sentBytes)
		b = l.held.appendTo(l.acked.appendTo(b)).Uint64(l.due)
		b = appendEdge(b, l.in).Uint64(l.readBytes)
	}
	return b
}

// DecodeState is the inverse of [State.Encode].
func DecodeState(p Params, data []byte) (State, error) {
	s, r := NewState(p), newReader(data)
	shard, shards := r.uint32(), r.uint32()
	if s.turn = r.uint32(); shard != p.Shard || shards != p.Shards || s.turn >= shards {
		r.fail(fmt.Errorf("it is not that of shard %d of %d", p.Shard, p.Shards))
	}
	for least := uint32(0); r.more(); {
		peer := r.uint32()
		l := link{
			news: news(r.uint8()), out: r.edge(), sentBytes: r.uint64(),
			acked: r.tally(), held: r.tally(), due: r.count(),
			in: r.edge(), readBytes: r.uint64(),
		}
		if peer < least || peer >= p.Shards || !l.consistent() {
			r.fail(fmt.Errorf("its entry for shard %d is damaged", peer))
			break
		}
		s.links[peer], least = l, peer+1
	}
	if err := r.finish("the state of the channels"); err != nil {
		return State{}, err
	}
	s.seal()
	return s, nil
}
