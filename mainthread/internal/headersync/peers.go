package headersync

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/network"
)

const (
	// A peer that fails is not asked for firstBackoff, doubled for each further failure in a row.
	firstBackoff = 250 * time.Millisecond
	maxDoublings = 7
	// askGap is the least time between two requests for one peer's tips.
	askGap = 100 * time.Millisecond
	// excludeFor is how long a peer is not asked about a shard after it has sent a false certificate for it.
	excludeFor = firstBackoff << maxDoublings
)

// peer is what a connected node claims to have, and how reliable it has been.
type peer struct {
	claims []claim
	// excludedUntil says, for each shard, until when the peer is not asked for spans.
	excludedUntil map[uint32]time.Time
	// failures counts its failed requests since the last successful one.
	failures     int
	backoffUntil time.Time
	spans        int
	// asking and comparing are whether an exchange of tips, or a search for a fork, is under way.
	asking, comparing bool
	asked             time.Time
}

func (p *peer) claim(shard uint32) claim {
	if p.claims == nil {
		return claim{}
	}
	return p.claims[shard]
}

func (p *peer) backingOff(shard uint32, now time.Time) bool {
	return now.Before(p.backoffUntil) || now.Before(p.excludedUntil[shard])
}

// peers is the table of connected nodes. peers.Ranking does not fit here: any node serves headers, but
// only for the heights that it claims, and a peer that fails must also stop counting towards the sync
// target.
type peers struct {
	mu   sync.Mutex
	byID map[network.PeerID]*peer
	// freed is closed when a peer finishes a span, and so can take another.
	freed chan struct{}
}

func newPeers() *peers {
	return &peers{byID: make(map[network.PeerID]*peer), freed: make(chan struct{})}
}

func (t *peers) with(id network.PeerID, change func(*peer)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byID[id] == nil {
		t.byID[id] = &peer{}
	}
	change(t.byID[id])
}

// due forgets the peers that have gone, and returns those that were never asked for their tips.
// With rotate it adds the one that was asked longest ago.
func (t *peers) due(connected []network.PeerID, rotate bool) (due []network.PeerID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	kept := make(map[network.PeerID]*peer, len(connected))
	var stalest network.PeerID
	for _, id := range connected {
		p := cmp.Or(t.byID[id], &peer{})
		kept[id] = p
		switch {
		case p.asked.IsZero():
			due = append(due, id)
		case !p.asking && (stalest == "" || p.asked.Before(kept[stalest].asked)):
			stalest = id
		}
	}
	t.byID = kept
	if rotate && stalest != "" {
		due = append(due, stalest)
	}
	return due
}

// failed puts a peer in backoff, and ranks it last afterwards. Requests that fail together count once.
func (t *peers) failed(id network.PeerID) {
	t.with(id, func(p *peer) {
		if now := time.Now(); now.After(p.backoffUntil) {
			p.backoffUntil = now.Add(firstBackoff << min(p.failures, maxDoublings))
			p.failures++
		}
	})
}

// exclude stops asking a peer about one shard for a while. Other shards are not affected.
func (t *peers) exclude(id network.PeerID, shard uint32) {
	t.with(id, func(p *peer) {
		if p.excludedUntil == nil {
			p.excludedUntil = map[uint32]time.Time{}
		}
		p.excludedUntil[shard] = time.Now().Add(excludeFor)
	})
}

func (t *peers) served(id network.PeerID) { t.with(id, func(p *peer) { p.failures = 0 }) }

// highest returns the greatest height of a shard claimed by any peer that may be asked, and the greatest
// claimed by a peer with no failures.
func (t *peers) highest(shard uint32) (claimed, credible int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	for _, p := range t.byID {
		if !p.backingOff(shard, now) {
			claimed = max(claimed, p.claim(shard).height)
		}
		if p.failures == 0 && now.After(p.excludedUntil[shard]) {
			credible = max(credible, p.claim(shard).height)
		}
	}
	return claimed, credible
}

// take chooses the peer to ask for a span, of those not yet tried: the most reliable, then the least busy.
// If all that have the span are busy, it returns a channel to wait on instead.
func (t *peers) take(w spanRequest, tried []network.PeerID) (chosen network.PeerID, free func(), busy <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	var best *peer
	var bestDraw int
	for id, p := range t.byID {
		if !p.claim(w.shard).has(w.from) || p.backingOff(w.shard, now) || slices.Contains(tried, id) {
			continue
		}
		if p.spans >= spansPerPeer {
			busy = t.freed
			continue
		}
		draw := rand.Int()
		if best == nil || cmp.Or(p.failures-best.failures, p.spans-best.spans, cmp.Compare(draw, bestDraw)) < 0 {
			chosen, best, bestDraw = id, p, draw
		}
	}
	if best == nil {
		return "", nil, busy
	}
	best.spans++
	return chosen, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		best.spans--
		close(t.freed)
		t.freed = make(chan struct{})
	}, nil
}

// having returns up to n peers for which suits is true, the most reliable first.
func (t *peers) having(n int, suits func(*peer) bool) (ids []network.PeerID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id, p := range t.byID {
		if suits(p) {
			ids = append(ids, id)
		}
	}
	rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	slices.SortStableFunc(ids, func(a, b network.PeerID) int { return t.byID[a].failures - t.byID[b].failures })
	return ids[:min(len(ids), n)]
}

func (t *peers) informed() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range t.byID {
		if p.claims != nil {
			return true
		}
	}
	return false
}

// prunedPast reports whether some peers are beyond a height of a shard and none still has it.
func (t *peers) prunedPast(shard uint32, height int64) (pruned bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range t.byID {
		if p.claim(shard).has(height) {
			return false
		}
		pruned = pruned || p.claim(shard).earliest > height
	}
	return pruned
}
