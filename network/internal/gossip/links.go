package gossip

import (
	"crypto/sha256"
	"maps"
	"slices"
	"sync"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/peer"
)

// maxTopicsPerPeer is about twice what a node needs that holds every shard.
const maxTopicsPerPeer = 1024

// links mirrors what gossipsub knows of each peer, so that it can be read without waiting for gossipsub's
// event loop.
type links struct {
	self    peer.ID
	carries func(topic string) bool

	mu    sync.Mutex
	peers map[peer.ID]*link
	views map[string][sha256.Size]byte // a cache, by topic
}

type link struct {
	topics  map[string]struct{}
	open    bool  // our stream to the peer is up
	backlog int64 // bytes of messages queued for it
}

func newLinks(self peer.ID, carries func(string) bool) *links {
	return &links{self: self, carries: carries, peers: make(map[peer.ID]*link), views: make(map[string][sha256.Size]byte)}
}

func (l *links) link(p peer.ID) *link {
	k := l.peers[p]
	if k == nil {
		k = &link{topics: make(map[string]struct{})}
		l.peers[p] = k
	}
	return k
}

// inspect records a peer's subscriptions, and removes unknown topics and those over the limit before
// gossipsub stores them.
func (l *links) inspect(from peer.ID, rpc *pubsub.RPC) error {
	if len(rpc.Subscriptions) == 0 {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	k := l.link(from)
	rpc.Subscriptions = slices.DeleteFunc(rpc.Subscriptions, func(sub *pb.RPC_SubOpts) bool {
		switch topic := sub.GetTopicid(); {
		case !sub.GetSubscribe():
			delete(k.topics, topic)
		case l.carries(topic) && len(k.topics) < maxTopicsPerPeer:
			k.topics[topic] = struct{}{}
		default:
			return true
		}
		return false
	})
	clear(l.views)
	return nil
}

func (l *links) opened(p peer.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.link(p).open = true
	clear(l.views)
}

func (l *links) closed(p peer.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.peers, p)
	clear(l.views)
}

func (l *links) sweep(connected func(peer.ID) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.peers, func(p peer.ID, k *link) bool { return !k.open && !connected(p) })
}

func (l *links) isOpen(p peer.ID) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	k := l.peers[p]
	return k != nil && k.open
}

// addBacklog changes the bytes queued for a peer, and returns the new sum.
func (l *links) addBacklog(p peer.ID, bytes int64) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	k := l.peers[p]
	if k == nil {
		return 0
	}
	k.backlog += bytes
	return k.backlog
}

func (l *links) topics(p peer.ID) []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if k := l.peers[p]; k != nil {
		return slices.Collect(maps.Keys(k.topics))
	}
	return nil
}

func (l *links) subscribers(topic string) []peer.ID {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.subscribersLocked(topic)
}

func (l *links) subscribersLocked(topic string) []peer.ID {
	var peers []peer.ID
	for p, k := range l.peers {
		if _, ok := k.topics[topic]; ok && k.open {
			peers = append(peers, p)
		}
	}
	return peers
}

// audience digests this node and its peers in a topic. If the publisher's own
// digest is the same, it has sent its message to everyone that this node could
// relay it to. The publisher's ID is mixed in, so that one node's digest is of
// no use to another.
func (l *links) audience(topic string, publisher peer.ID) audience {
	l.mu.Lock()
	view, ok := l.views[topic]
	if !ok {
		nodes := append(l.subscribersLocked(topic), l.self)
		slices.Sort(nodes)
		var all []byte
		for _, p := range nodes {
			all = append(all, p...) // an ID states its own length
		}
		view = sha256.Sum256(all)
		l.views[topic] = view
	}
	l.mu.Unlock()
	sum := sha256.Sum256(append(view[:], publisher...))
	return audience(sum[:])
}
