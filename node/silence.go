package node

import (
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/network"
)

// stallAfter is how long a shard may go without a block before a failed round no longer explains it.
func (n *Node) stallAfter() time.Duration {
	return n.settings.Consensus.IdleInterval + 2*n.settings.Consensus.RoundTimeout
}

// silence is how long a shard has been at one height.
type silence struct {
	height   int64
	since    time.Time
	reported bool
}

// watchSilence logs when headers stop coming for a shard that the node does not hold, and when they
// resume. For a held shard, consensus logs the stall in more detail. Silence counts from the genesis time.
func (n *Node) watchSilence() error {
	stop := make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		ticker := time.NewTicker(n.stallAfter())
		defer ticker.Stop()
		shards := make([]silence, n.chain.Shards())
		said := clocks{ahead: map[uint32]bool{}}
		for {
			now := n.cfg.Env.Now()
			for index := range n.chain.Shards() {
				if tip := n.main.Headers().Tip(index); tip.Certificate == nil && now.Before(n.chain.Time) {
					said.awaitGenesis(n.log, n.chain.Time, now)
				} else {
					said.compare(n.log, tip, now)
					n.checkSilence(index, &shards[index])
				}
			}
			select {
			case <-ticker.C:
			case <-stop:
				return
			}
		}
	})
	n.onClose(func() error { close(stop); watcher.Wait(); return nil })
	return nil
}

func (n *Node) checkSilence(index uint32, s *silence) {
	// Wait longer than the shard's own members do, since headers also have to reach this node.
	const patience = 3
	height := n.main.Headers().Tip(index).Height
	if height != s.height || s.since.IsZero() {
		if s.reported {
			n.log.Info("the shard's headers are coming again", "shard", index, "height", height)
		}
		*s = silence{height: height, since: time.Now()}
		return
	}
	_, held := n.shards.Load().Get(index)
	if held || s.reported || time.Since(s.since) < patience*n.stallAfter() || n.main.Headers().Problem(index) != nil {
		return
	}
	s.reported = true
	peers := n.host.Peers()
	cause := "no connected peer holds the shard, so its miners are down or cut off from this node"
	if len(peers) == 0 {
		cause = "this node has no peers; check p2p.peers and p2p.seeds"
	} else if slices.ContainsFunc(peers, func(p network.PeerInfo) bool { return slices.Contains(p.Shards, index) }) {
		cause = "peers that hold the shard have sent none; their logs, and this shard's consensus_state, say what it waits for"
	}
	n.log.Warn("no new header of the shard", "shard", index, "height", height, "for", time.Since(s.since).Round(time.Second), "cause", cause)
}
