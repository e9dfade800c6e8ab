package relayer

import (
	"slices"
	"time"

	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
)

// PeerStats describes the two channels between the relayer's shard and one peer shard.
type PeerStats struct {
	Shard uint32
	channel.Counts
	// Waiting counts the peer's messages that are known to be sent and are not yet read.
	Waiting uint64
	// Delay is the time from the peer's header that proved the message read last to the commit of
	// the block that read it, by this node's clock. It is zero until there has been one.
	Delay time.Duration
}

// Stats describes the channels after the last committed block, by peer. Before that it is empty.
func (r *Relayer) Stats() []PeerStats {
	r.mu.Lock()
	defer r.mu.Unlock()
	stats := make([]PeerStats, len(r.inboxes))
	for i, in := range r.inboxes {
		counts := r.tip.Counts(uint32(i))
		stats[i] = PeerStats{uint32(i), counts, in.Announced() - counts.Read, r.sources[i].delay}
	}
	return stats
}

// arrival is the time of the header that proved an inbox's messages before end. An inbox has no more
// arrivals than messages.
type arrival struct {
	end  uint64
	time time.Time
}

// noteRead measures the delay once all messages of an arrival have been read.
func (s *source) noteRead(read uint64) {
	n := 0
	for ; n < len(s.arrivals) && s.arrivals[n].end <= read; n++ {
		s.delay = max(time.Since(s.arrivals[n].time), 0)
	}
	s.arrivals = slices.Delete(s.arrivals, 0, n)
}
