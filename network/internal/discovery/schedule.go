package discovery

import (
	"context"
	"slices"
	"time"

	p2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	tick       = 250 * time.Millisecond
	maxLookups = 8

	// The longest pause between two runs of each job.
	isolatedEvery = 5 * time.Second
	searchEvery   = time.Minute
	exploreEvery  = 5 * time.Minute
	saveEvery     = time.Minute
	announceEvery = 10 * time.Minute

	// trimGrace lets a lookup finish with the connection that it opened.
	trimGrace = 15 * time.Second
)

// job repeats at growing intervals: often while things are changing, and
// seldom once they have settled.
type job struct {
	running bool
	last    time.Time
	pause   time.Duration
}

func (j *job) hurry() { j.pause = 0 }

// Run looks for peers until ctx ends.
func (d *Discovery) Run(ctx context.Context) {
	defer d.busy.Wait()
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		for _, p := range d.step(ctx, time.Now()) {
			d.busy.Go(func() { _ = d.cfg.Host.Network().ClosePeer(p) })
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// step starts the jobs that are due, and returns the peers to disconnect.
func (d *Discovery) step(ctx context.Context, now time.Time) []peer.ID {
	d.mu.Lock()
	defer d.mu.Unlock()
	peers, dialled := d.survey()
	short, longest := peers < enoughPeers, exploreEvery
	if short && peers < d.peers {
		d.explore.hurry()
	}
	if peers == 0 {
		longest = isolatedEvery
	}
	joined := d.peers == 0 && peers > 0
	d.peers = peers
	d.start(ctx, &d.explore, now, longest, func(ctx context.Context) { d.exploreOnce(ctx, short) })
	if peers == 0 {
		return nil
	}
	if joined {
		d.explore.hurry()
	}
	d.start(ctx, &d.save, now, saveEvery, func(context.Context) {
		if err := d.saveBook(); err != nil {
			d.cfg.Log.Warn("discovered peers will not be remembered", "err", err)
		}
	})
	for shard, i := range d.shards {
		if !i.held && now.After(i.wantedUntil) {
			delete(d.shards, shard)
			continue
		}
		if joined {
			i.announce.hurry()
			i.search.hurry()
		}
		d.maintainShard(ctx, now, shard, i, dialled)
	}
	return surplus(dialled, d.cfg.MaxOutbound, now)
}

// maintainShard announces a shard, searches for its holders, and marks those to stay connected to. Only
// holders that this node chose count, so that inbound peers cannot keep it from looking further.
func (d *Discovery) maintainShard(ctx context.Context, now time.Time, shard uint32, i *interest, dialled map[peer.ID]*outbound) {
	holders := d.cfg.Holders(shard)
	slices.Sort(holders) // the same ones are needed at every step
	chosen := 0
	for _, p := range holders {
		if o := dialled[p]; o != nil && chosen < i.target() {
			o.needed = true
			chosen++
		} else if d.cfg.IsNamed(p) {
			chosen++
		}
	}
	if len(holders) < i.holders {
		i.search.hurry()
	}
	i.holders = len(holders)
	if i.held {
		d.start(ctx, &i.announce, now, announceEvery, func(ctx context.Context) {
			_ = d.dht.Provide(ctx, shardKey(shard), true) // a failure is retried like a success
		})
	}
	if missing := i.target() - chosen; missing > 0 {
		longest := searchEvery
		if len(holders) == 0 {
			longest = isolatedEvery
		}
		d.start(ctx, &i.search, now, longest, func(ctx context.Context) { d.searchOnce(ctx, shard, missing) })
	}
}

func (d *Discovery) start(ctx context.Context, j *job, now time.Time, longest time.Duration, run func(context.Context)) {
	if j.running || now.Sub(j.last) < min(j.pause, longest) {
		return
	}
	select {
	case d.jobs <- struct{}{}:
	default:
		return
	}
	j.running, j.last, j.pause = true, now, min(max(2*j.pause, tick/2), longest)
	d.busy.Go(func() {
		ctx, cancel := context.WithTimeout(ctx, jobTimeout)
		defer cancel()
		run(ctx)
		<-d.jobs
		d.mu.Lock()
		defer d.mu.Unlock()
		j.running = false
	})
}

// outbound is a peer that discovery dialled.
type outbound struct {
	since  time.Time
	needed bool
}

// survey counts the connected peers that take part in discovery, and lists
// those that it dialled.
func (d *Discovery) survey() (peers int, dialled map[peer.ID]*outbound) {
	network := d.cfg.Host.Network()
	dialled = make(map[peer.ID]*outbound)
	for _, p := range network.Peers() {
		if !speaksDHT(network.Peerstore(), p) {
			continue
		}
		peers++
		if conns := network.ConnsToPeer(p); len(conns) > 0 && conns[0].Stat().Direction == p2p.DirOutbound && !d.cfg.IsNamed(p) {
			dialled[p] = &outbound{since: conns[0].Stat().Opened}
		}
	}
	return peers, dialled
}

// surplus picks the peers to drop in order to get down to limit. The newest go
// first, so lookups do not churn the links that gossip has settled on.
func surplus(dialled map[peer.ID]*outbound, limit int, now time.Time) []peer.ID {
	var spare []peer.ID
	settled := 0
	for p, o := range dialled {
		if now.Sub(o.since) < trimGrace {
			continue
		}
		if settled++; !o.needed {
			spare = append(spare, p)
		}
	}
	slices.SortFunc(spare, func(a, b peer.ID) int { return dialled[b].since.Compare(dialled[a].since) })
	return spare[:min(len(spare), max(settled-limit, 0))]
}
