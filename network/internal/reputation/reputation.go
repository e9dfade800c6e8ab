// Package reputation counts peers' offences and bans those who repeat them.
// It knows peers by ID alone: a testnet shares one IP address.
package reputation

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// Limit is the number of offences, not yet forgiven, that earns a ban.
	Limit = 8
	// forgiveEvery is the time in which one offence is forgiven.
	forgiveEvery = 30 * time.Second
	remembered   = 8192
)

// Record holds the standing of the latest offenders.
type Record struct {
	mu    sync.Mutex
	peers *simplelru.LRU[peer.ID, standing]
}

type standing struct {
	cleanAt     time.Time // when the last offence will have been forgiven
	bannedUntil time.Time
}

func (s standing) offences(now time.Time) int {
	if !s.cleanAt.After(now) {
		return 0
	}
	return int((s.cleanAt.Sub(now) + forgiveEvery - 1) / forgiveEvery)
}

// New returns an empty record.
func New() *Record {
	peers, _ := simplelru.NewLRU[peer.ID, standing](remembered, nil) // fails only for a size below 1
	return &Record{peers: peers}
}

// Offend counts an offence, and reports whether it starts a ban of the given length. A ban clears the
// offences before it, and those during it are not counted.
func (r *Record) Offend(p peer.ID, now time.Time, ban time.Duration) (banned bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, _ := r.peers.Peek(p)
	if s.bannedUntil.After(now) {
		return false
	}
	if s.cleanAt.Before(now) {
		s.cleanAt = now
	}
	s.cleanAt = s.cleanAt.Add(forgiveEvery)
	if banned = s.offences(now) >= Limit; banned {
		s = standing{bannedUntil: now.Add(ban)}
	}
	r.peers.Add(p, s)
	return banned
}

// Offences returns how many of the peer's offences are not yet forgiven.
func (r *Record) Offences(p peer.ID, now time.Time) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, _ := r.peers.Peek(p)
	return s.offences(now)
}

// BannedFor returns what remains of the peer's ban, or zero.
func (r *Record) BannedFor(p peer.ID, now time.Time) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, _ := r.peers.Peek(p)
	return max(s.bannedUntil.Sub(now), 0)
}
