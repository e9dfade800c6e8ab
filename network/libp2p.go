package network

import (
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	p2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	basichost "github.com/libp2p/go-libp2p/p2p/host/basic"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	p2prate "github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/shardmint/shardmint/internal/protocol/netaddr/scope"
	"github.com/shardmint/shardmint/network/internal/handshake"
)

const (
	connectTimeout    = 3 * time.Second
	handshakeTimeout  = 10 * time.Second
	pendingHandshakes = 256
	streamsPerPeer    = 1024
)

// newLibp2p assembles a host from its parts, so that it has TCP, TLS, yamux
// and identify, and none of libp2p's defaults: no other transport, relay, port
// mapping or bootstrap peer.
func newLibp2p(s settings, g *connGater, t *targets, traffic *handshake.Traffic) (_ host.Host, err error) {
	key, err := crypto.UnmarshalEd25519PrivateKey(s.Key)
	if err != nil {
		return nil, err
	}
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return nil, err
	}
	var opened []io.Closer
	defer func() {
		if err != nil {
			for _, part := range opened {
				_ = part.Close()
			}
		}
	}()
	store, err := pstoremem.NewPeerstore()
	if err != nil {
		return nil, err
	}
	opened = append(opened, store)
	if err := errors.Join(store.AddPrivKey(id, key), store.AddPubKey(id, key.GetPublic())); err != nil {
		return nil, err
	}
	resources, err := newResourceManager(s)
	if err != nil {
		return nil, err
	}
	opened = append(opened, resources)
	bus := eventbus.NewBus()
	network, err := swarm.NewSwarm(id, dialStore{store, store, t}, bus,
		swarm.WithConnectionGater(g), swarm.WithResourceManager(resources),
		swarm.WithDialTimeout(handshakeTimeout), swarm.WithDialTimeoutLocal(handshakeTimeout),
		swarm.WithIPv6BlackHoleSuccessCounter(nil))
	if err != nil {
		return nil, err
	}
	opened = append(opened, network)
	network.Notify(&p2p.NotifyBundle{ConnectedF: g.connected, DisconnectedF: g.disconnected})

	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: newMuxer()}}
	security, err := handshake.New(key, muxers, handshake.Hello{
		Oldest: ProtocolVersion, Newest: ProtocolVersion,
		Genesis: s.Genesis, Boot: rand.Uint64(), Seed: s.SeedOnly, Moniker: s.Moniker,
	}, g, traffic)
	if err != nil {
		return nil, err
	}
	upgrade, err := upgrader.New([]sec.SecureTransport{security}, muxers, nil, resources, g, upgrader.WithAcceptTimeout(handshakeTimeout))
	if err != nil {
		return nil, err
	}
	if err := network.AddTransport(&tcpTransport{s.Env.Sockets(), upgrade, resources}); err != nil {
		return nil, err
	}
	h, err := basichost.NewHost(network, &basichost.HostOpts{
		EventBus: bus, UserAgent: "shardmint", AddrsFactory: s.announced, DisableSignedPeerRecord: true,
	})
	if err != nil {
		return nil, err
	}
	h.Start()
	return h, nil
}

// announced returns the addresses that peers are told. A node outside
// discovery tells none, so nobody can pass them on.
func (s settings) announced(listening []ma.Multiaddr) []ma.Multiaddr {
	switch {
	case !s.Discovery:
		return nil
	case len(s.advertise) > 0:
		return append([]ma.Multiaddr(nil), s.advertise...)
	}
	return s.scope.Filter(listening)
}

func newMuxer() *yamux.Transport {
	config := *yamux.DefaultTransport
	// A connection that dies silently is detected within about 15 seconds.
	config.KeepAliveInterval = 5 * time.Second
	config.ConnectionWriteTimeout = 10 * time.Second
	// A stream's window also bounds the data that can be queued ahead of a vote on the same connection. It
	// grows to this size only on a link that is fast enough.
	config.MaxStreamWindowSize = 4 << 20
	return &config
}

// newResourceManager bounds handshakes, streams and their buffers. The connection gater bounds peers.
// Limits by address apply to public addresses only. Memory here is the streams' windows: what peers may
// send, not what is allocated.
func newResourceManager(s settings) (p2p.ResourceManager, error) {
	limits := rcmgr.PartialLimitConfig{
		System:      rcmgr.ResourceLimits{Memory: 4 << 30},
		Transient:   rcmgr.ResourceLimits{ConnsInbound: pendingHandshakes},
		PeerDefault: rcmgr.ResourceLimits{Conns: 8, StreamsInbound: streamsPerPeer, StreamsOutbound: streamsPerPeer - 64, Memory: 640 << 20},
	}.Build(rcmgr.InfiniteLimits)
	var local4, local6 []rcmgr.NetworkPrefixLimit
	for _, prefix := range scope.LocalPrefixes() {
		unlimited := rcmgr.NetworkPrefixLimit{Network: prefix, ConnCount: math.MaxInt}
		if prefix.Addr().Is4() {
			local4 = append(local4, unlimited)
		} else {
			local6 = append(local6, unlimited)
		}
	}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithConnRateLimiters(&p2prate.Limiter{}),
		rcmgr.WithNetworkPrefixLimit(local4, local6),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: s.MaxPerIP}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: s.MaxPerIP}}))
}

func listen(h host.Host, addr ma.Multiaddr) error {
	// Listen would succeed if any one address worked, and flatten the error.
	err := h.Network().(*swarm.Swarm).AddListenAddr(addr)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("cannot listen for peers on %s: port %s is in use (%w); stop the program that has it, or choose another port",
			addr, addr[1].Value(), syscall.EADDRINUSE)
	case err != nil:
		return fmt.Errorf("cannot listen for peers on %s: %w", addr, err)
	}
	return nil
}
