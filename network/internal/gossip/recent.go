package gossip

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	// repeatWindow is how long equal payloads count as one message. It is well
	// under the half second after which a stuck member sends its votes again.
	repeatWindow   = 300 * time.Millisecond
	recentPayloads = 4096
)

// sighting is the state of a payload during one repeatWindow, in which it is handled at most once and
// relayed at most once, whoever publishes it.
type sighting struct {
	at      time.Time
	judged  chan struct{} // closed once verdict is set
	verdict Verdict
	relayed atomic.Bool
}

type history struct {
	latest    *sighting
	published time.Time
}

// recent remembers the latest payloads of a topic.
type recent struct {
	mu       sync.Mutex
	payloads *simplelru.LRU[digest, history]
}

func newRecent() *recent {
	payloads, _ := simplelru.NewLRU[digest, history](recentPayloads, nil) // fails only for a size below 1
	return &recent{payloads: payloads}
}

// receive returns the sighting that a copy belongs to. If the copy is the first, the caller must set its
// verdict.
func (r *recent) receive(d digest, now time.Time) (s *sighting, first bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	h, _ := r.payloads.Peek(d)
	if h.latest != nil && now.Sub(h.latest.at) < repeatWindow {
		return h.latest, false
	}
	h.latest = &sighting{at: now, judged: make(chan struct{})}
	r.payloads.Add(d, h)
	return h.latest, true
}

// publish reports whether this node should send a payload, and whether it has
// sent it before.
func (r *recent) publish(d digest, now time.Time) (send, again bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	h, _ := r.payloads.Peek(d)
	again = !h.published.IsZero()
	if again && now.Sub(h.published) < repeatWindow {
		return false, true
	}
	own := &sighting{at: now, judged: make(chan struct{})}
	own.judge(Accept)
	own.relayed.Store(true)
	r.payloads.Add(d, history{latest: own, published: now})
	return true, again
}

func (s *sighting) judge(v Verdict) {
	s.verdict = v
	close(s.judged)
}
