package headergossip

import (
	"bytes"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// Every member decides a header at about the same moment, each with a different certificate. To save
// bandwidth they publish in turns, and a member that has already received a copy does not publish. It
// cannot relay that copy without a pairing, though, so a peer with no other source would receive nothing.
// When such a peer fetches the header instead, this node publishes its own copies for a while.
const (
	turnLength = 40 * time.Millisecond
	lastTurn   = 8
	// A fetch within missedWithin of a header that this node did not publish is taken to be caused by that.
	missedWithin = 3 * time.Second
	neededFor    = 2 * time.Minute
)

// sighting is the gossip state of a recent header whose certificate this node has verified.
type sighting struct {
	certificate *wire.Certificate
	// heard is when a copy last came by gossip, and sent whether this node has passed one on.
	heard time.Time
	sent  bool
}

// Decided publishes a header that this node has decided, when its turn comes and if still needed.
func (r *Relay) Decided(h *wire.CertifiedHeader) {
	seen := r.remember(h, false)
	if seen == nil {
		return
	}
	publish := func() {
		s := &r.shards[h.Shard]
		s.mu.Lock()
		defer s.mu.Unlock()
		if seen.heard.IsZero() && !seen.sent {
			seen.sent = true
			r.Publish(h)
		}
	}
	if turn := turnOf(r.Host.ID(), r.Host.Holders(h.Shard), h.Certificate.Block); turn > 0 {
		time.AfterFunc(time.Duration(turn)*turnLength, publish)
	} else {
		publish()
	}
}

// turnOf ranks a node among the shard's holders, in an order that each header shuffles anew.
func turnOf(self network.PeerID, holders []network.PeerID, header crypto.Hash) int {
	ticket := func(p network.PeerID) []byte {
		sum := crypto.Sum(append(header[:], p...))
		return sum[:]
	}
	own, turn := ticket(self), 0
	for _, p := range holders {
		if bytes.Compare(ticket(p), own) < 0 {
			turn++
		}
	}
	return min(turn, lastTurn)
}

// Fetched notes a header that came from a peer on request, with a certificate since verified.
func (r *Relay) Fetched(h *wire.CertifiedHeader) { r.remember(h, false) }

// Served notes that a peer had to fetch a span of headers from this node.
func (r *Relay) Served(shard uint32, first, last int64) {
	s := &r.shards[shard]
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for _, seen := range s.verified.Values() {
		withheld := !seen.sent && now.Sub(seen.heard) < missedWithin
		if height := seen.certificate.Height; withheld && first <= height && height <= last {
			s.neededUntil = now.Add(neededFor)
		}
	}
}

// remember returns the sighting of a header that is new, and otherwise nil.
func (r *Relay) remember(h *wire.CertifiedHeader, sent bool) *sighting {
	s := &r.shards[h.Shard]
	s.mu.Lock()
	defer s.mu.Unlock()
	if seen, ok := s.verified.Peek(h.Certificate.Block); ok {
		seen.sent = seen.sent || sent
		return nil
	}
	seen := &sighting{certificate: h.Certificate, sent: sent}
	s.verified.Add(h.Certificate.Block, seen)
	return seen
}

// judgeCopy handles, without a pairing, a header that was recently verified with any certificate.
func (r *Relay) judgeCopy(h *wire.CertifiedHeader) (verdict network.Verdict, isCopy bool) {
	s := &r.shards[h.Shard]
	s.mu.Lock()
	defer s.mu.Unlock()
	seen, isCopy := s.verified.Peek(h.Certificate.Block)
	if !isCopy || seen.sent {
		return network.Ignore, isCopy
	}
	seen.heard = time.Now()
	own, other := seen.certificate, h.Certificate
	switch {
	case own.Ballot == other.Ballot && own.Signature == other.Signature && bytes.Equal(own.Signers, other.Signers):
		seen.sent = true
		return network.Accept, true
	case seen.heard.Before(s.neededUntil):
		seen.sent = true
		r.Publish(&wire.CertifiedHeader{BlockHeader: h.BlockHeader, Certificate: own, Next: h.Next})
	}
	return network.Ignore, true
}
