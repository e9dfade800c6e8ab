package network

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/shardmint/shardmint/internal/base/env"
	"github.com/shardmint/shardmint/internal/protocol/netaddr"
	"github.com/shardmint/shardmint/internal/protocol/netaddr/scope"
)

// Config describes a host. Only Key and Genesis are required.
type Config struct {
	// Key is the node's identity on the network.
	Key ed25519.PrivateKey
	// Genesis is the hash of the chain's genesis. Peers with another are refused.
	Genesis [32]byte
	// Moniker is the name that peers see.
	Moniker string
	// Logger receives the host's logs; nil discards them.
	Logger *slog.Logger
	// Env is set only in the simulation.
	Env *env.Env

	// Listen holds the multiaddrs to listen on, such as /ip4/0.0.0.0/tcp/26656.
	// The default is a free port on loopback.
	Listen []string
	// Peers are persistent: redialled for ever, and exempt from the limits on
	// connections. Each address ends in /p2p/ID. The node's own is skipped.
	Peers []string
	// PrivatePeers holds the IDs of peers that are never advertised or written
	// down, such as the miner behind a sentry. They are sent every message of
	// their topics, and are exempt from the limits on connections.
	PrivatePeers []string

	// Seeds are asked for peers. Naming one switches discovery on.
	Seeds []string
	// Discovery switches discovery on for a node that has no seeds.
	Discovery bool
	// SeedOnly makes the host a seed: it takes part in discovery and no gossip.
	SeedOnly bool
	// Advertise holds the multiaddrs, without /p2p/ID, at which others can reach
	// the node. The default is the listen addresses.
	Advertise []string
	// AddressBook is the file in which discovered peers outlast a restart.
	// Empty keeps none.
	AddressBook string
	// Scope is "loopback", "private" or "public". An advertised address outside
	// it is never dialled. Empty infers it from the addresses above.
	Scope string

	// MaxInbound bounds the peers that dialled this node (default 128), and
	// MaxOutbound the discovered peers that it stays connected to (default 64).
	MaxInbound, MaxOutbound int
	// MaxPerIP bounds the connections with one public IP address (default 32).
	// Loopback and private addresses have no such limit.
	MaxPerIP int
	// BanDuration is how long a ban lasts (default 10 minutes).
	BanDuration time.Duration
	// Filter, if set, is asked about every connection, with the peer's ip:port
	// and ID. An error refuses the peer.
	Filter func(ctx context.Context, addr, id string) error
}

// settings is a Config that has been checked, parsed and given its defaults.
type settings struct {
	Config
	listen, advertise []ma.Multiaddr
	peers, seeds      []peer.AddrInfo
	private           []peer.ID
	scope             scope.Scope
}

// Validate reports what New would find wrong with the addresses and limits,
// without opening anything. It does not look at Key.
func (c Config) Validate() error {
	_, err := c.parse()
	return err
}

// Discovers reports whether the host looks for peers beyond those that it is given.
func (h *Host) Discovers() bool { return h.cfg.Discovery }

func (c Config) parse() (settings, error) {
	if min(c.MaxInbound, c.MaxOutbound, c.MaxPerIP) < 0 || c.BanDuration < 0 {
		return settings{}, errors.New("a connection limit or the ban duration is negative; use 0 for the default")
	}
	c.MaxInbound = cmp.Or(c.MaxInbound, 128)
	c.MaxOutbound = cmp.Or(c.MaxOutbound, 64)
	c.MaxPerIP = cmp.Or(c.MaxPerIP, 32)
	c.BanDuration = cmp.Or(c.BanDuration, 10*time.Minute)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	c.Discovery = c.Discovery || c.SeedOnly || len(c.Seeds) > 0
	if len(c.Listen) == 0 {
		c.Listen = []string{"/ip4/127.0.0.1/tcp/0"}
	}
	s := settings{Config: c}
	var errs [6]error
	s.listen, errs[0] = netaddr.ParseListen(c.Listen)
	s.advertise, errs[1] = netaddr.ParseAdvertised(c.Advertise)
	s.peers, errs[2] = netaddr.ParsePeers(c.Peers)
	s.seeds, errs[3] = netaddr.ParseSeeds(c.Seeds)
	s.private, errs[4] = netaddr.ParsePrivatePeers(c.PrivatePeers)
	s.scope, errs[5] = s.findScope()
	return s, errors.Join(errs[:]...)
}

func (s settings) findScope() (scope.Scope, error) {
	if s.Scope != "" {
		return scope.Parse(s.Scope)
	}
	named := slices.Concat(s.listen, s.advertise)
	for _, p := range slices.Concat(s.peers, s.seeds) {
		named = append(named, p.Addrs...)
	}
	interfaces, _ := manet.InterfaceMultiaddrs() // without them the scope is the narrowest
	return scope.Infer(named, interfaces), nil
}
