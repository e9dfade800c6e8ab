package network

import (
	"cmp"
	"slices"

	"github.com/shardmint/shardmint/network/internal/gossip"
)

// Stats holds a host's counters since it started.
type Stats struct {
	// BytesIn and BytesOut count bytes on the wire, encryption included.
	BytesIn, BytesOut uint64
	// Drops counts the gossip that went no further, ordered by topic and cause.
	Drops []Drop
	// Bans counts the bans that the host has imposed.
	Bans uint64
	// RefusedPeers counts the handshakes that either end turned down.
	RefusedPeers uint64
	// RefusedRequests counts the peers' requests that were over a limit.
	RefusedRequests uint64
}

// Drop counts the messages of one topic that were dropped for one cause.
type Drop struct {
	// Topic is a Topic's String, or "unknown" for a frame too large to read.
	Topic string
	// Cause is duplicate, ignored, rejected, too_large, publish_queue_full,
	// handler_queue_full or slow_peer.
	Cause string
	Count uint64
}

// Stats returns the host's counters.
func (h *Host) Stats() Stats {
	s := Stats{
		BytesIn: h.traffic.In.Load(), BytesOut: h.traffic.Out.Load(),
		Bans: h.gater.bans.Load(), RefusedPeers: h.gater.refusals.Load(), RefusedRequests: h.server.Refused(),
	}
	if h.cfg.SeedOnly {
		return s
	}
	counts := make(map[gossip.Drop]uint64)
	for _, router := range []*gossip.Router{h.chain, h.txs} {
		for drop, count := range router.Drops() {
			counts[drop] += count
		}
	}
	for drop, count := range counts {
		s.Drops = append(s.Drops, Drop{Topic: drop.Topic, Cause: drop.Cause, Count: count})
	}
	slices.SortFunc(s.Drops, func(a, b Drop) int {
		return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Cause, b.Cause))
	})
	return s
}
