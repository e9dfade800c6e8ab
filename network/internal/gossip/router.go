// Package gossip runs one gossipsub router, and adds what a BFT chain needs of
// it: queues bounded in bytes, a count of every drop, messages that can be sent
// again, and no relaying in a topic whose nodes all hear each other directly.
package gossip

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

const (
	// MaxMessageBytes is the most that a topic can allow.
	MaxMessageBytes = 110 << 20
	// frameSlack is room for the envelope and gossipsub's framing and control.
	frameSlack = 1 << 20

	heartbeat  = 250 * time.Millisecond
	seenTTL    = 30 * time.Second
	queueSlots = 4096
)

// Config is what a router needs of its node.
type Config struct {
	Host     host.Host
	Protocol protocol.ID
	// Carries reports whether a topic belongs on this router.
	Carries func(topic string) bool
	// Direct peers are sent every message, whatever the mesh.
	Direct []peer.ID
	// Penalize records an offence, and Offences counts those that have not expired.
	Penalize func(p peer.ID, reason string)
	Offences func(p peer.ID) int
	Log      *slog.Logger
}

// Router is one gossipsub instance, with streams and queues of its own.
type Router struct {
	cfg    Config
	ctx    context.Context
	pubsub *pubsub.PubSub
	links  *links
	drops  drops
	// largest is the greatest limit of any topic joined so far. It never
	// shrinks: messages of a topic that was left may still be under way.
	largest atomic.Int64
	// joining keeps the steps of one Join or Leave together.
	joining sync.Mutex
}

// New starts a router that runs until ctx ends.
func New(ctx context.Context, cfg Config) (*Router, error) {
	r := &Router{cfg: cfg, ctx: ctx, links: newLinks(cfg.Host.ID(), cfg.Carries)}
	direct := make([]peer.AddrInfo, len(cfg.Direct))
	for i, p := range cfg.Direct {
		direct[i].ID = p
	}
	var err error
	r.pubsub, err = pubsub.NewGossipSub(ctx, guardedHost{cfg.Host, r},
		pubsub.WithLogger(slog.New(slog.DiscardHandler)),
		pubsub.WithGossipSubProtocols([]protocol.ID{cfg.Protocol}, func(f pubsub.GossipSubFeature, p protocol.ID) bool {
			return p == cfg.Protocol && pubsub.GossipSubDefaultFeatures(f, pubsub.GossipSubID_v12)
		}),
		pubsub.WithGossipSubParams(meshParams()),
		pubsub.WithFloodPublish(true),
		pubsub.WithDirectPeers(direct),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign),
		pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(messageID),
		pubsub.WithSeenMessagesTTL(seenTTL),
		pubsub.WithMaxMessageSize(MaxMessageBytes+frameSlack),
		pubsub.WithPeerOutboundQueueSize(queueSlots),
		pubsub.WithValidateQueueSize(queueSlots),
		pubsub.WithValidateWorkers(1), // it only starts each validation's goroutine
		pubsub.WithValidateThrottle(8*queueSlots),
		pubsub.WithAppSpecificRpcInspector(r.links.inspect),
		pubsub.WithRawTracer(tracer{r}),
		pubsub.WithPeerScore(scoreParams(cfg.Offences), scoreThresholds()),
	)
	return r, err
}

func meshParams() pubsub.GossipSubParams {
	p := pubsub.DefaultGossipSubParams()
	// A quick heartbeat forms the mesh and repairs a loss within a block's
	// time. The history is short because it holds whole blocks.
	p.HeartbeatInitialDelay = heartbeat / 5
	p.HeartbeatInterval = heartbeat
	p.HistoryLength, p.HistoryGossip = 6, 2
	p.MaxIHaveLength = maxFieldsPerFrame / 2
	// IDONTWANT is a frame to every mesh peer, which for a batch of
	// transactions costs more than the batch itself.
	p.IDontWantMessageThreshold = 128 << 10
	p.IDontWantMessageTTL = 12
	p.OpportunisticGraftTicks = 240
	p.PruneBackoff = 10 * time.Second
	p.GraftFloodThreshold = 2 * time.Second
	p.UnsubscribeBackoff = time.Second
	p.Connectors = 1
	return p
}

// Subscribers returns the peers that have joined a topic and can be sent to.
func (r *Router) Subscribers(topic string) []peer.ID { return r.links.subscribers(topic) }

// Topics returns the topics that a peer has joined.
func (r *Router) Topics(p peer.ID) []string { return r.links.topics(p) }

// Linked reports whether the router has a stream to a peer.
func (r *Router) Linked(p peer.ID) bool { return r.links.isOpen(p) }

// Sweep forgets the peers that have gone without the router having had a
// stream to them.
func (r *Router) Sweep() {
	r.links.sweep(func(p peer.ID) bool { return len(r.cfg.Host.Network().ConnsToPeer(p)) > 0 })
}

// Drops returns how many messages went no further, by topic and cause.
func (r *Router) Drops() map[Drop]uint64 { return r.drops.snapshot() }

// backlogLimit is how many bytes may wait for one peer before the oldest
// messages are dropped.
func (r *Router) backlogLimit() int64 { return max(16<<20, 3*r.largest.Load()) }

// disconnect closes the connections that a peer has now, and none that it
// opens afterwards. Closing can block, and gossipsub's event loop must not.
func (r *Router) disconnect(p peer.ID) {
	for _, conn := range r.cfg.Host.Network().ConnsToPeer(p) {
		go func() { _ = conn.Close() }()
	}
}
