package headersync

import (
	"context"
	"time"

	"github.com/shardmint/shardmint/network"
)

const maxSuspects = 16

// suspect is a peer that seems to have another header than ours at a height.
type suspect struct {
	peer   network.PeerID
	shard  uint32
	height int64
}

// suspect queues a comparison of a peer's headers with ours, unless one is under way or the peer is in backoff.
func (s *Syncer) suspect(id network.PeerID, shard uint32, height int64) {
	if s.Store.Fork(shard) != nil {
		return
	}
	s.peers.with(id, func(p *peer) {
		if p.comparing || time.Now().Before(p.backoffUntil) {
			return
		}
		select {
		case s.suspects <- suspect{id, shard, height}:
			p.comparing = true
		default:
		}
	})
}

// compare looks for the proof of a fork. The two branches may have changed committees since they diverged,
// so it bisects towards a height at which one committee certified both.
func (s *Syncer) compare(ctx context.Context, c suspect) {
	defer s.peers.with(c.peer, func(p *peer) { p.comparing = false })
	defer s.peers.failed(c.peer)
	low := s.Store.Earliest(c.shard)
	s.peers.with(c.peer, func(p *peer) { low = max(low, p.claim(c.shard).earliest) })
	for high, height := c.height, c.height; low <= high; height = low + (high-low)/2 {
		ours, err := s.Store.Header(c.shard, height)
		if err != nil {
			return
		}
		answer := s.request(ctx, c.peer, spanRequest{c.shard, height, 1})
		if len(answer.headers) == 0 {
			return
		}
		switch theirs := answer.headers[0]; {
		case theirs.Certificate.Block == ours.Certificate.Block:
			low = height + 1
		case theirs.Committee != ours.Committee || theirs.Format != ours.Format:
			high = height - 1
		default:
			committee, err := s.Store.Committee(c.shard, height)
			if err != nil {
				return
			}
			if err := checkCertified(theirs, ours.ChainID, committee); err != nil {
				s.blame(c.peer, c.shard, err)
			} else {
				s.Conflict(theirs)
			}
			return
		}
	}
}
