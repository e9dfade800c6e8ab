package relayer

import (
	"slices"
	"time"

	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
)

// PeerStats describes the two channels between the office's shard and one peer.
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
func (o *Office) Stats() []PeerStats {
	o.mu.Lock()
	defer o.mu.Unlock()
	stats := make([]PeerStats, len(o.inboxes))
	for i, in := range o.inboxes {
		counts := o.tip.Counts(uint32(i))
		stats[i] = PeerStats{uint32(i), counts, in.Announced() - counts.Read, o.sources[i].delay}
	}
	return stats
}

// arrival dates the messages of an inbox before end. There is at most one for each message there.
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
