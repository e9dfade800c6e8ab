// Package headersync fetches the headers that gossip did not bring. Nodes exchange their tips, and one
// that is behind fetches spans, runs of consecutive headers, from several peers at once. A light node uses
// skipping verification instead, and backfills a skipped header when it is needed.
package headersync

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/shardmint/shardmint/internal/base/env"
	"github.com/shardmint/shardmint/mainthread/internal/headerstore"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	// New peers are looked for at every tick, and at every other one a known peer is asked again.
	tick = 250 * time.Millisecond
	// grace is how long gossip has to bring a header before it is fetched.
	grace = 100 * time.Millisecond
	// A gap of up to smallGap headers is fetched without delay. Only bulkShards shards with larger gaps
	// catch up at a time, which bounds memory.
	smallGap   = 64
	bulkShards = 4
)

// Config is what a syncer needs of the main thread.
type Config struct {
	Store  *headerstore.Store
	Host   *network.Host
	Logger *slog.Logger
	// Deliver takes a verified span and returns once it has been stored or dropped, or ctx ends.
	Deliver func(ctx context.Context, span []*wire.CertifiedHeader)
	// DeliverSkip is nil on a node that keeps every header. If set, long spans are skipped, and it takes
	// the header after each, as Deliver does.
	DeliverSkip func(context.Context, SkipTarget)
	// Follows reports whether the node takes a shard's headers at present.
	Follows func(shard uint32) bool
	// TrustPeriod is how long after a header's time its committee's signature is trusted.
	TrustPeriod time.Duration
	Env         *env.Env
	// Conflict takes a header that was certified in place of a stored one.
	Conflict func(*wire.CertifiedHeader)
	// Served is called for each span that a peer has fetched.
	Served func(shard uint32, first, last int64)
}

// Syncer keeps every shard's headers up to date with the node's peers, and serves headers to them.
type Syncer struct {
	Config
	peers     *peers
	followers []*follower
	bulk      chan struct{}
	// suspects queues the peers whose headers differ from ours.
	suspects      chan suspect
	backfillCache backfillCache
}

// New returns a syncer that does nothing until Run.
func New(cfg Config) *Syncer {
	s := &Syncer{
		Config: cfg, peers: newPeers(), bulk: make(chan struct{}, bulkShards),
		suspects: make(chan suspect, maxSuspects), backfillCache: newBackfillCache(),
	}
	for shard := range cfg.Store.Shards() {
		s.followers = append(s.followers, &follower{Syncer: s, shard: shard, wake: make(chan struct{}, 1)})
	}
	return s
}

// Run serves and syncs until ctx ends, and returns when all its work has stopped.
func (s *Syncer) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer s.Host.Serve(tipsService(), s.answerTips)()
	defer s.Host.Serve(spanService(), s.answerSpan)()
	defer s.Host.Serve(termService(), s.answerTerm)()
	for _, f := range s.followers {
		tasks.Go(func() { f.run(ctx, &tasks) })
	}
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	s.ask(ctx, &tasks, s.peers.due(s.Host.Connected(), false))
	for rotate := false; ; {
		select {
		case <-ctx.Done():
			return
		case suspect := <-s.suspects:
			tasks.Go(func() { s.compare(ctx, suspect) })
		case <-ticker.C:
			rotate = !rotate
			s.ask(ctx, &tasks, s.peers.due(s.Host.Connected(), rotate))
		}
	}
}

// Hint passes on an unverified claim that a shard has reached a height. from may be empty.
func (s *Syncer) Hint(shard uint32, height int64, from network.PeerID) {
	if height > s.Store.Tip(shard).Height {
		s.followers[shard].hint(height, from)
	}
}

// Resume makes a shard catch up. Call it once Follows has become true for the shard.
func (s *Syncer) Resume(shard uint32) { s.followers[shard].wakeUp() }

// Informed reports whether any peer has told its tips.
func (s *Syncer) Informed() bool { return s.peers.informed() }

// Target returns the greatest height that peers claim of a shard. It leaves out peers that have failed to
// serve what they claimed.
func (s *Syncer) Target(shard uint32) int64 {
	_, credible := s.peers.highest(shard)
	return credible
}
