package peers

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/internal/protocol/offence"
	"github.com/shardmint/shardmint/network"
)

// shunFor is how long a shunned peer stays at the end of the order.
const shunFor = 30 * time.Second

// Ranking remembers how peers have served one kind of request. It never leaves a peer out: a shunned
// one may be honest, and the only one with the data. The zero value is ready, and it is safe for
// concurrent use.
type Ranking struct {
	mu           sync.Mutex
	preferred    network.PeerID
	shunnedUntil map[network.PeerID]time.Time
}

// Order sorts peers in place and returns them: the preferred one first, shunned ones last, and
// otherwise as they came.
func (r *Ranking) Order(peers []network.PeerID) []network.PeerID {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(r.shunnedUntil, func(_ network.PeerID, until time.Time) bool { return !now.Before(until) })
	rank := func(peer network.PeerID) int {
		if peer == r.preferred {
			return -1
		}
		if _, shunned := r.shunnedUntil[peer]; shunned {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(peers, func(a, b network.PeerID) int { return rank(a) - rank(b) })
	return peers
}

// Prefer puts a peer first, until another is preferred or it is shunned. The empty ID prefers none.
func (r *Ranking) Prefer(peer network.PeerID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.preferred = peer
}

// Shun puts a peer last for a while.
func (r *Ranking) Shun(peer network.PeerID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.preferred == peer {
		r.preferred = ""
	}
	if r.shunnedUntil == nil {
		r.shunnedUntil = make(map[network.PeerID]time.Time)
	}
	r.shunnedUntil[peer] = time.Now().Add(shunFor)
}

// Shunned reports whether a peer was shunned a short while ago.
func (r *Ranking) Shunned(peer network.PeerID) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Now().Before(r.shunnedUntil[peer])
}

// Contradicted handles a peer whose answer contradicts a certified header of a shard. Package offence may
// not penalize it, so it is also shunned.
func (r *Ranking) Contradicted(host *network.Host, peer network.PeerID, shard uint32, reason string) {
	r.Shun(peer)
	offence.Contradiction(host, peer, shard, reason)
}
