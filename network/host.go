// Package network moves bytes between the nodes of one chain, over libp2p:
// gossip by topic, requests to one peer, and the discovery of peers. It knows
// nothing of what the bytes mean.
package network

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/shardmint/shardmint/network/internal/discovery"
	"github.com/shardmint/shardmint/network/internal/gossip"
	"github.com/shardmint/shardmint/network/internal/handshake"
	"github.com/shardmint/shardmint/network/internal/request"
)

// ProtocolVersion is the version of the peer protocol that this node speaks.
const ProtocolVersion = 1

const (
	upkeepInterval = time.Second
	// linkGrace is how long a peer has to open gossip after connecting.
	linkGrace = 10 * time.Second
)

// PeerID names a node by its public key.
type PeerID = peer.ID

// IDOf returns the ID of the node with this key, or an empty ID for a key of
// the wrong length.
func IDOf(key ed25519.PublicKey) PeerID {
	public, err := crypto.UnmarshalEd25519PublicKey(key)
	if err != nil {
		return ""
	}
	id, _ := peer.IDFromPublicKey(public) // an ed25519 key always has one
	return id
}

// Host is a node's place on the network. Its methods are safe for concurrent use.
type Host struct {
	cfg     settings
	log     *slog.Logger
	ctx     context.Context
	cancel  context.CancelFunc
	tasks   sync.WaitGroup
	closed  func() error
	traffic handshake.Traffic

	libp2p  host.Host
	targets *targets
	gater   *connGater
	client  *request.Client
	server  *request.Server
	// chain carries votes, blocks, headers and evidence. Transactions have a
	// router of their own, so that they share no queue or stream with those.
	// A seed has neither.
	chain, txs *gossip.Router
	discovery  *discovery.Discovery // nil when it is off
}

// New starts a host. It listens before it returns, and dials in the background.
func New(cfg Config) (*Host, error) {
	if len(cfg.Key) != ed25519.PrivateKeySize {
		return nil, fmt.Errorf("the node key has %d bytes; an ed25519 private key has %d", len(cfg.Key), ed25519.PrivateKeySize)
	}
	s, err := cfg.parse()
	if err != nil {
		return nil, err
	}
	h := &Host{cfg: s, log: s.Logger, targets: newTargets(s)}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	h.gater = newConnGater(s, h.targets)
	if h.libp2p, err = newLibp2p(s, h.gater, h.targets, &h.traffic); err != nil {
		h.cancel()
		return nil, fmt.Errorf("starting libp2p: %w", err)
	}
	h.closed = sync.OnceValue(h.close)
	if err := h.start(); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

func (h *Host) start() error {
	h.client = request.NewClient(h.libp2p)
	h.server = request.NewServer(h.ctx, h.libp2p, h.log)
	if err := h.startGossip(); err != nil {
		return fmt.Errorf("starting gossip: %w", err)
	}
	if err := h.startDiscovery(); err != nil {
		return err
	}
	for _, addr := range h.cfg.listen {
		if err := listen(h.libp2p, addr); err != nil {
			return err
		}
	}
	for _, p := range h.cfg.peers {
		h.persist(p)
	}
	h.tasks.Go(h.upkeep)
	if h.discovery != nil {
		h.tasks.Go(h.runDiscovery)
	}
	return nil
}

// Close disconnects every peer and frees the host's ports.
func (h *Host) Close() error { return h.closed() }

func (h *Host) close() error {
	h.targets.freeze()
	h.cancel()
	h.tasks.Wait()
	var err error
	if h.discovery != nil {
		err = h.discovery.Close()
	}
	return errors.Join(err, h.libp2p.Close())
}

// ID returns the node's ID.
func (h *Host) ID() PeerID { return h.libp2p.ID() }

// Addrs returns the addresses at which the node can be dialled, each ending in
// /p2p/ID: the advertised ones if there are any, else those it listens on.
func (h *Host) Addrs() []string {
	addrs := h.cfg.advertise
	if len(addrs) == 0 {
		addrs = h.libp2p.Network().ListenAddresses()
		if resolved, err := manet.ResolveUnspecifiedAddresses(addrs, nil); err == nil {
			addrs = ma.FilterAddrs(resolved, func(a ma.Multiaddr) bool { return !manet.IsIP6LinkLocal(a) })
		}
	}
	texts := make([]string, len(addrs))
	for i, addr := range addrs {
		texts[i] = addr.String() + "/p2p/" + h.ID().String()
	}
	return texts
}

// upkeep drops a peer whose gossip streams did not open. Gossipsub does not try
// again, and such a peer would look connected and hear nothing.
func (h *Host) upkeep() {
	if h.cfg.SeedOnly {
		return
	}
	ticker := time.NewTicker(upkeepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-h.ctx.Done():
			return
		case <-ticker.C:
		}
		h.chain.Sweep()
		h.txs.Sweep()
		for _, p := range h.gater.peers() {
			linked := h.chain.Linked(p.ID) && h.txs.Linked(p.ID)
			if !linked && !p.Seed && time.Since(p.Since) > linkGrace {
				h.log.Warn("disconnecting a peer that takes no gossip", "peer", p.ID)
				h.gater.disconnect(p.ID)
			}
		}
	}
}
