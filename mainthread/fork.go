package mainthread

import (
	"context"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/mainthread/internal/headerstore"
	"github.com/shardmint/shardmint/wire"
)

// repeatEvery is how often a fork is reported again, for nodes and operators that missed it.
const repeatEvery = 30 * time.Second

// ForkError says that a shard has two certified headers for one height, and is the proof.
type ForkError struct {
	// Stored is the header that this node had followed, and Rival the other.
	Stored, Rival *wire.CertifiedHeader
	dir           string
}

func (e *ForkError) Error() string {
	return fmt.Sprintf("shard %d has forked at height %d: both %s and %s are certified, so this node no longer follows it; "+
		"learn from the network's operators which branch stands, then move %s aside (it holds the proof) and sync from peers on that branch",
		e.Stored.Shard, e.Stored.Height, e.Stored.Certificate.Block, e.Rival.Certificate.Block, e.dir)
}

// compare checks a certified header against the stored one at its height, and records a fork if they conflict.
func (t *thread) compare(h *wire.CertifiedHeader) {
	if staged := t.staged[h.Shard]; len(staged) > 0 && h.Height >= staged[0].Height &&
		staged[h.Height-staged[0].Height].Certificate.Block == h.Certificate.Block {
		return
	}
	if h.Height > t.store.Tip(h.Shard).Height {
		t.flush()
	}
	stored, err := t.store.Header(h.Shard, h.Height)
	if err != nil || stored.Certificate.Block == h.Certificate.Block || stored.Committee != h.Committee {
		return
	}
	if t.expired(stored) {
		if time.Since(t.staleLogged) >= repeatEvery {
			t.staleLogged = time.Now()
			t.cfg.Logger.Warn("ignoring a conflicting header that is older than the evidence age; retired keys could have made it",
				"shard", h.Shard, "height", h.Height, "stored", stored.Certificate.Block, "rival", h.Certificate.Block)
		}
		return
	}
	t.flush()
	if err := t.store.SaveFork(&headerstore.Fork{stored, h}); err != nil {
		t.fail(err)
		return
	}
	t.reportFork(h.Shard)
}

// expired reports whether a header is older than the evidence age. It uses the stored header's time, since
// whoever made the rival could give it any time.
func (m *Main) expired(stored *wire.CertifiedHeader) bool {
	return m.cfg.Env.Now().Sub(stored.Time) > m.cfg.EvidenceAge
}

// reportFork logs a shard's fork and gossips both headers. A peer that has either one detects the fork
// from the other, so no special message is needed.
func (m *Main) reportFork(shard uint32) {
	fork := m.store.Fork(shard)
	if fork == nil {
		return
	}
	m.cfg.Logger.Error("FORK: a shard has two certified headers for one height",
		"shard", shard, "height", fork[0].Height, "err", m.headers.Problem(shard))
	if m.expired(fork[0]) {
		return
	}
	// The stored header's certificate may have come unverified from its child, and peers ban whoever sends
	// a false one.
	if committee, err := m.store.Committee(shard, fork[0].Height); err != nil || fork[0].Verify(m.cfg.Chain.ID, committee) == nil {
		m.relay.Publish(fork[0])
	}
	m.relay.Publish(fork[1])
}

func (m *Main) repeatForks(ctx context.Context) {
	ticker := time.NewTicker(repeatEvery)
	defer ticker.Stop()
	for {
		for shard := range m.store.Shards() {
			m.reportFork(shard)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}
