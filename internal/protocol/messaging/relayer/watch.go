package relayer

import (
	"time"

	"github.com/shardmint/shardmint/internal/protocol/peers"
	"github.com/shardmint/shardmint/wire"
)

// watchInterval is how long a missed call of OnHeader can delay a shard's messages.
const watchInterval = 500 * time.Millisecond

// source is what the relayer knows of one shard that may send to it.
type source struct {
	// seen is the height of its newest header, and wanted that of the newest one that may have
	// brought something for this shard, or 0.
	seen, wanted int64
	fetching     bool
	// ranking orders its holders, and needs no lock.
	ranking peers.Ranking

	arrivals []arrival
	delay    time.Duration
}

// OnHeader takes a verified header of any shard, this one included. Calls may be missed,
// repeated or out of order.
func (r *Relayer) OnHeader(h *wire.CertifiedHeader) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if h.Shard >= r.cfg.Params.Shards || h.Height <= r.sources[h.Shard].seen {
		return
	}
	src := &r.sources[h.Shard]
	// Mail covers one block only. After a gap, one small request is cheaper than the headers between.
	skipped := h.Height > src.seen+1 && !h.Channels.IsZero()
	if src.seen = h.Height; skipped || h.Mail.Has(int(r.cfg.Params.Shard)) {
		src.wanted = h.Height
		r.startFetching(h.Shard)
	}
}

// watchTips polls for the headers that OnHeader missed, including those from before Open.
func (r *Relayer) watchTips() {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for {
		for shard := range r.cfg.Params.Shards {
			r.mu.Lock()
			seen := r.sources[shard].seen
			r.mu.Unlock()
			if tip := r.cfg.Headers.Tip(shard); tip.Height > seen {
				// A chain's starting point has no header, and has sent nothing.
				if h, err := r.cfg.Headers.Header(shard, tip.Height); err == nil {
					r.OnHeader(h)
				}
			}
		}
		select {
		case <-r.ctx.Done():
			return
		case <-ticker.C:
		}
	}
}
