package network

import "github.com/shardmint/shardmint/network/internal/discovery"

func (h *Host) startDiscovery() (err error) {
	if !h.cfg.Discovery {
		return nil
	}
	var seeds []PeerID
	for _, seed := range h.cfg.seeds {
		seeds = append(seeds, seed.ID)
	}
	h.discovery, err = discovery.New(discovery.Config{
		Host: h.libp2p, Genesis: h.cfg.Genesis, Seeds: seeds, Scope: h.cfg.scope,
		Disk: h.cfg.Env.Disk(), BookPath: h.cfg.AddressBook, MaxOutbound: h.cfg.MaxOutbound, Log: h.log,
		Connect: h.connect, Holders: h.holders, IsPrivate: h.targets.isPrivate, IsNamed: h.targets.isNamed,
	})
	return err
}

func (h *Host) runDiscovery() {
	if reachable, _ := h.libp2p.Network().InterfaceListenAddresses(); len(h.cfg.scope.Filter(h.cfg.announced(reachable))) == 0 {
		h.log.Warn("others cannot discover this node: none of its addresses is in the network's scope; set p2p.advertise or p2p.listen",
			"scope", h.cfg.scope.String())
	}
	h.discovery.Run(h.ctx)
}

// hold tells discovery that a topic was joined or left.
func (h *Host) hold(t Topic, joined bool) {
	if h.discovery != nil && t.kind == consensusKind {
		h.discovery.Hold(t.shard, joined)
	}
}
