package relayer

import (
	"time"

	"github.com/shardmint/shardmint/internal/protocol/peers"
	"github.com/shardmint/shardmint/wire"
)

// watchInterval is how long the loss of a shard's last notice can delay its messages.
const watchInterval = 500 * time.Millisecond

// source is what the office knows of one shard that may send to it.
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

// OnHeader takes notice of a verified header of any shard, this one included. Notices may be lost,
// repeated or out of order.
func (o *Office) OnHeader(h *wire.CertifiedHeader) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if h.Shard >= o.cfg.Params.Shards || h.Height <= o.sources[h.Shard].seen {
		return
	}
	src := &o.sources[h.Shard]
	// Mail speaks of one block only. After a gap, one small request is cheaper than the headers between.
	skipped := h.Height > src.seen+1 && !h.Channels.IsZero()
	if src.seen = h.Height; skipped || h.Mail.Has(int(o.cfg.Params.Shard)) {
		src.wanted = h.Height
		o.startFetching(h.Shard)
	}
}

// watchTips makes up for lost notices, and for those from before the start.
func (o *Office) watchTips() {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for {
		for shard := range o.cfg.Params.Shards {
			o.mu.Lock()
			seen := o.sources[shard].seen
			o.mu.Unlock()
			if tip := o.cfg.Headers.Tip(shard); tip.Height > seen {
				// An origin has no header, and no mail either.
				if h, err := o.cfg.Headers.Header(shard, tip.Height); err == nil {
					o.OnHeader(h)
				}
			}
		}
		select {
		case <-o.ctx.Done():
			return
		case <-ticker.C:
		}
	}
}
