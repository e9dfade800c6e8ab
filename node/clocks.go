package node

import (
	"log/slog"
	"time"

	"github.com/shardmint/shardmint/wire"
)

const (
	remindEvery = time.Minute
	// maxLead is more than a header can be ahead of this node's clock while all clocks are about right.
	maxLead = 10 * time.Second
)

// clocks tracks what the node has logged about the genesis time and about clock skew.
type clocks struct {
	// reminded is when it last logged that it waits for the genesis time.
	reminded time.Time
	// ahead holds the shards whose clock it has reported.
	ahead map[uint32]bool
}

func (c *clocks) awaitGenesis(log *slog.Logger, genesis, now time.Time) {
	if now.Sub(c.reminded) >= remindEvery {
		c.reminded = now
		log.Info("waiting for the genesis time", "genesis_time", genesis.Format(time.RFC3339), "in", genesis.Sub(now).Round(time.Second))
	}
}

// compare warns once if a shard's time is ahead of the node's, and again only after the two have met.
func (c *clocks) compare(log *slog.Logger, tip wire.Tip, now time.Time) {
	switch lead := tip.Time.Sub(now); {
	case lead <= 0:
		delete(c.ahead, tip.Shard)
	case lead > maxLead && !c.ahead[tip.Shard]:
		c.ahead[tip.Shard] = true
		log.Warn("the shard's clock is ahead of this node's; if this node's is right, each block adds only 1 ms until the two meet",
			"shard", tip.Shard, "height", tip.Height, "by", lead.Round(time.Second))
	}
}
