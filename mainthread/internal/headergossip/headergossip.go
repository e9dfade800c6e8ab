// Package headergossip gossips headers: it verifies what peers send before it is relayed, and chooses when
// this node publishes a header that it has decided.
package headergossip

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/mainthread/internal/headerstore"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// Window is how far above the tip a header may be and still be verified, relayed and held.
const Window = 64

// Config is what a relay needs of the main thread.
type Config struct {
	Chain *wire.Chain
	Store *headerstore.Store
	Host  *network.Host
	// Deliver takes a header that the committee which it names has certified, and reports whether
	// there was room for it. The header may be early, or conflict with a stored one.
	Deliver func(*wire.CertifiedHeader) bool
	// Follows reports whether the node takes a shard's headers at present.
	Follows func(shard uint32) bool
	// Hint takes a peer's unverified claim that a shard has reached a height.
	Hint func(shard uint32, height int64, from network.PeerID)
}

// Relay is a node's part in the headers topic. Its methods are safe for concurrent use, and none
// waits for the network.
type Relay struct {
	Config
	topic  atomic.Pointer[network.Subscription]
	shards []shard
}

type shard struct {
	// judging makes copies of a header wait for the first, so that they share its pairing.
	judging sync.Mutex

	mu       sync.Mutex
	verified *simplelru.LRU[crypto.Hash, *sighting]
	// Until neededUntil, some peer is assumed to get the shard's headers only through this node.
	neededUntil time.Time
}

// New returns a relay that has not yet joined the topic.
func New(cfg Config) *Relay {
	r := &Relay{Config: cfg, shards: make([]shard, cfg.Chain.Shards())}
	for i := range r.shards {
		r.shards[i].verified, _ = simplelru.NewLRU[crypto.Hash, *sighting](Window, nil) // fails only for a size below 1
	}
	return r
}

// Join starts taking headers from the network.
func (r *Relay) Join() error {
	topic, err := r.Host.Join(network.HeadersTopic(), wire.MaxHeaderBytes, r.Judge)
	r.topic.Store(topic)
	return err
}

// Leave undoes Join.
func (r *Relay) Leave() {
	if topic := r.topic.Swap(nil); topic != nil {
		topic.Leave()
	}
}

// Publish sends a verified header to the network at once.
func (r *Relay) Publish(h *wire.CertifiedHeader) {
	if topic := r.topic.Load(); topic != nil {
		topic.Publish(wire.Encode(h))
	}
}

// Judge is the topic's handler. It accepts only a header whose certificate this node has verified.
func (r *Relay) Judge(_ context.Context, from network.PeerID, data []byte) network.Verdict {
	h, err := wire.DecodeAs[*wire.CertifiedHeader](data)
	if err != nil || h.Shard >= r.Chain.Shards() || h.ChainID != r.Chain.ID || h.Height < r.Chain.InitialHeight {
		return network.Reject
	}
	if h.Format != wire.Format || !r.Follows(h.Shard) {
		return network.Ignore
	}
	s := &r.shards[h.Shard]
	s.judging.Lock()
	defer s.judging.Unlock()
	if verdict, isCopy := r.judgeCopy(h); isCopy {
		return verdict
	}
	if tip := r.Store.Tip(h.Shard); h.Height > tip.Height {
		return r.judgeNew(from, h, tip)
	}
	return r.judgePast(h)
}

func (r *Relay) judgeNew(from network.PeerID, h *wire.CertifiedHeader, tip wire.Tip) network.Verdict {
	if h.Parent == tip.Hash && tip.CheckChild(h.BlockHeader) != nil {
		return network.Reject
	}
	if h.Height-tip.Height > Window || h.Committee != tip.Next.Hash() {
		r.Hint(h.Shard, h.Height, from)
		return network.Ignore
	}
	if h.Verify(r.Chain.ID, tip.Next) != nil {
		return network.Reject
	}
	if r.Deliver(h) {
		r.remember(h, true)
	}
	if h.Parent != tip.Hash {
		r.Hint(h.Shard, h.Height, from)
	}
	return network.Accept
}

// judgePast handles a header at or below the tip, and never relays it. A stored header is a duplicate, and
// the main thread gossips a fork itself once it has checked its age.
func (r *Relay) judgePast(h *wire.CertifiedHeader) network.Verdict {
	stored, err := r.Store.Header(h.Shard, h.Height)
	switch {
	case err != nil || stored.Certificate.Block == h.Certificate.Block:
		return network.Ignore
	case stored.Committee != h.Committee && stored.Parent == h.Parent:
		return network.Reject
	case stored.Committee != h.Committee:
		// Its branch forked from ours at a lower height, which the exchange of tips will find.
		return network.Ignore
	}
	committee, err := r.Store.Committee(h.Shard, h.Height)
	if err != nil {
		return network.Ignore
	}
	if h.Verify(r.Chain.ID, committee) != nil {
		return network.Reject
	}
	if r.Deliver(h) {
		r.remember(h, true)
	}
	return network.Ignore
}
