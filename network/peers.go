package network

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/shardmint/shardmint/network/internal/printable"
)

// trustedBan is the longest ban of a persistent or private peer. The operator
// chose it, and consensus may not go on without it.
const trustedBan = 2 * time.Second

// PeerInfo describes a connected peer.
type PeerInfo struct {
	ID      PeerID
	Moniker string
	// RemoteAddr is the multiaddr of the connection's far end.
	RemoteAddr string
	// Outbound is whether this node dialled.
	Outbound bool
	// Persistent is whether the peer is configured as persistent or private.
	Persistent bool
	// Private peers should be left out of what the public can read.
	Private bool
	// Seed is whether the peer takes part in discovery only.
	Seed  bool
	Since time.Time
	// Shards lists the shards that the peer holds, in order.
	Shards            []uint32
	BytesIn, BytesOut uint64
}

// Peers describes the connected peers, in the order of their IDs.
func (h *Host) Peers() []PeerInfo {
	peers := h.gater.peers()
	slices.SortFunc(peers, func(a, b PeerInfo) int { return cmp.Compare(a.ID, b.ID) })
	if h.cfg.SeedOnly {
		return peers
	}
	for i := range peers {
		p := &peers[i]
		for _, name := range h.chain.Topics(p.ID) {
			if t, _ := parseTopic(name); t.kind == consensusKind {
				p.Shards = append(p.Shards, t.shard)
			}
		}
		slices.Sort(p.Shards)
	}
	return peers
}

// Connected returns the peers that passed the handshake, shuffled. It leaves
// out seeds, which answer no request.
func (h *Host) Connected() []PeerID {
	h.gater.mu.Lock()
	defer h.gater.mu.Unlock()
	var peers []PeerID
	for p, conns := range h.gater.table {
		if !conns[0].Seed {
			peers = append(peers, p)
		}
	}
	return shuffled(peers)
}

// Holders returns the connected peers that hold a shard, shuffled. A peer counts as a holder while it
// subscribes to the shard's consensus topic; that is not verified.
//
// With discovery on, asking makes the host find a few holders of the shard and stay connected to them, so
// a later call may return more.
func (h *Host) Holders(shard uint32) []PeerID {
	if h.discovery != nil && !h.cfg.SeedOnly {
		h.discovery.Want(shard)
	}
	return shuffled(h.holders(shard))
}

func (h *Host) holders(shard uint32) []PeerID {
	if h.cfg.SeedOnly {
		return nil
	}
	return h.chain.Subscribers(ConsensusTopic(shard).String())
}

// Penalize records that a peer sent provably invalid data. Repeated offences
// lead to a ban that expires. Do not call it for a peer that is slow or behind.
func (h *Host) Penalize(p PeerID, reason string) {
	ban := h.cfg.BanDuration
	if h.targets.isTrusted(p) {
		ban = min(ban, trustedBan)
	}
	reason = printable.Clip(reason, 256)
	if !h.gater.record.Offend(p, time.Now(), ban) {
		h.log.Debug("a peer sent invalid data", "peer", p, "reason", reason)
		return
	}
	h.gater.bans.Add(1)
	h.log.Warn("banned a peer that keeps sending invalid data", "peer", p, "for", ban, "reason", reason)
	h.gater.disconnect(p)
}

func (g *connGater) peers() []PeerInfo {
	g.mu.Lock()
	defer g.mu.Unlock()
	peers := make([]PeerInfo, 0, len(g.table))
	for id, conns := range g.table {
		first := conns[0]
		p := PeerInfo{
			ID: id, Moniker: first.Moniker, RemoteAddr: first.conn.RemoteMultiaddr().String(), Outbound: first.Outbound,
			Persistent: g.targets.isTrusted(id), Private: g.targets.isPrivate(id), Seed: first.Seed, Since: first.conn.Stat().Opened,
		}
		for _, c := range conns {
			p.BytesIn += c.Traffic.In.Load()
			p.BytesOut += c.Traffic.Out.Load()
		}
		peers = append(peers, p)
	}
	return peers
}

func shuffled(peers []PeerID) []PeerID {
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	return peers
}
