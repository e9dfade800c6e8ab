package network

import (
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/shardmint/shardmint/internal/protocol/netaddr/scope"
)

// targets says where a peer may be dialled. A named peer, one whose address the operator gave, is dialled
// only at the given addresses. Any other is dialled at those of its advertised addresses that are in
// scope.
type targets struct {
	scope   scope.Scope
	private []PeerID

	mu         sync.RWMutex
	named      map[PeerID][]ma.Multiaddr // an address appears once for each use
	persistent map[PeerID]chan struct{}  // signals a disconnection
	frozen     bool
}

func newTargets(s settings) *targets {
	t := &targets{scope: s.scope, private: s.private, named: make(map[PeerID][]ma.Multiaddr), persistent: make(map[PeerID]chan struct{})}
	for _, seed := range s.seeds {
		t.name(seed)
	}
	return t
}

// name allows a peer's address until forget is called.
func (t *targets) name(p peer.AddrInfo) (forget func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	addr := p.Addrs[0]
	t.named[p.ID] = append(t.named[p.ID], addr)
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		i := slices.IndexFunc(t.named[p.ID], addr.Equal)
		if t.named[p.ID] = slices.Delete(t.named[p.ID], i, i+1); len(t.named[p.ID]) == 0 {
			delete(t.named, p.ID)
		}
	}
}

// persist names a peer permanently. If it is new and the host is not closing, it calls start with the
// channel that signals the peer's disconnections.
func (t *targets) persist(p peer.AddrInfo, start func(lost <-chan struct{})) {
	t.name(p)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.persistent[p.ID] == nil && !t.frozen {
		lost := make(chan struct{}, 1)
		t.persistent[p.ID] = lost
		start(lost)
	}
}

func (t *targets) freeze() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.frozen = true
}

func (t *targets) lost(p PeerID) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	select {
	case t.persistent[p] <- struct{}{}:
	default:
	}
}

func (t *targets) isNamed(p PeerID) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return len(t.named[p]) > 0
}

func (t *targets) isPrivate(p PeerID) bool { return slices.Contains(t.private, p) }

// isTrusted reports whether a peer is persistent or private.
func (t *targets) isTrusted(p PeerID) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.persistent[p] != nil || t.isPrivate(p)
}

func (t *targets) addrs(p PeerID, advertised []ma.Multiaddr) []ma.Multiaddr {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if named := t.named[p]; len(named) > 0 {
		return slices.Clone(named)
	}
	return t.scope.Filter(advertised)
}

// dialStore is the peerstore as the dialler sees it. Filtering here, and not
// only at the gater, keeps a name out of scope from even being looked up.
type dialStore struct {
	peerstore.Peerstore
	peerstore.CertifiedAddrBook
	targets *targets
}

func (s dialStore) Addrs(p PeerID) []ma.Multiaddr { return s.targets.addrs(p, s.Peerstore.Addrs(p)) }
