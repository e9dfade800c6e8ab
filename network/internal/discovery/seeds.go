package discovery

import (
	"context"
	"sync"

	p2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
)

// advisor logs why the configured seeds and peers lead to no other peer. It logs each cause once, and
// again only if the cause has gone and come back.
type advisor struct {
	mu     sync.Mutex
	warned map[warning]bool
}

type warning struct {
	cause string
	peer  peer.ID
}

// turned records whether a cause applies, and reports whether it has just begun to.
func (a *advisor) turned(w warning, holds bool) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	was := a.warned[w]
	if holds {
		a.warned[w] = true
	} else {
		delete(a.warned, w)
	}
	return holds && !was
}

const (
	seedWithoutDiscovery = "a seed has discovery off, so it names no other peer; set p2p.discovery = true on that node, " +
		"or name a seed that has it on, or list the network's nodes in p2p.peers"
	seedUnreachable = "cannot reach a seed, and no connected peer takes part in discovery; still trying"
	seedIsSelf      = "this node is its own only seed, so it finds peers only when they dial it; unless it is the network's seed, name another in p2p.seeds"
	peersWithout    = "discovery is on, but every connected peer has it off, so no other peer can be found; " +
		"set p2p.discovery = true on one of them, or name a seed in p2p.seeds"
	outOfScope = "a peer that takes part in discovery advertises no address in this node's scope, so it is not asked for peers; " +
		"set p2p.advertise on that node, or p2p.scope on this one"
)

// advise logs any misconfiguration after a round of dials to the seeds. failures holds the dials that failed.
func (d *Discovery) advise(ctx context.Context, failures map[peer.ID]error) {
	if ctx.Err() != nil {
		return
	}
	network := d.cfg.Host.Network()
	warn := func(cause string, p peer.ID, holds bool, args ...any) {
		if d.advisor.turned(warning{cause, p}, holds) {
			if p != "" {
				args = append([]any{"peer", p}, args...)
			}
			d.cfg.Log.Warn(cause, args...)
		}
	}
	connected := network.Peers()
	without := 0
	for _, p := range connected {
		if d.lacksDiscovery(p) {
			without++
		}
	}
	stuck := without > 0 && without == len(connected)
	stranded := d.dht.RoutingTable().Size() == 0
	for _, p := range connected {
		if d.cfg.IsNamed(p) && !d.cfg.IsPrivate(p) && speaksDHT(network.Peerstore(), p) {
			warn(outOfScope, p, stranded && len(d.dht.Host().Peerstore().Addrs(p)) == 0, "scope", d.cfg.Scope.String())
		}
	}
	others := 0
	for _, seed := range d.cfg.Seeds {
		if seed == d.cfg.Host.ID() {
			continue
		}
		others++
		// With no peer at all, exploreOnce has said so.
		warn(seedUnreachable, seed, stuck && failures[seed] != nil, "err", failures[seed])
		if network.Connectedness(seed) == p2p.Connected {
			warn(seedWithoutDiscovery, seed, d.lacksDiscovery(seed))
		}
	}
	warn(seedIsSelf, "", len(d.cfg.Seeds) > 0 && others == 0 && len(connected) == 0)
	warn(peersWithout, "", stuck && others == 0)
}

// lacksDiscovery is false until the peer has listed its protocols, a moment after it connects.
func (d *Discovery) lacksDiscovery(p peer.ID) bool {
	store := d.cfg.Host.Peerstore()
	identified, _ := store.FirstSupportedProtocol(p, identify.ID)
	return identified != "" && !speaksDHT(store, p)
}
