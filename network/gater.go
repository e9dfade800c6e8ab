package network

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/control"
	p2p "github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"golang.org/x/time/rate"

	"github.com/shardmint/shardmint/network/internal/handshake"
	"github.com/shardmint/shardmint/network/internal/reputation"
)

const (
	filterTimeout = 5 * time.Second
	// refusalLogInterval is how often one peer's refusal is logged.
	refusalLogInterval = time.Minute
)

// connGater decides which peers may connect, and keeps the table of connected peers.
type connGater struct {
	cfg     settings
	log     *slog.Logger
	targets *targets
	record  *reputation.Record

	// handshakes holds a finished handshake until libp2p announces its connection.
	handshakes *lru.Cache[socketPair, handshake.Peer]
	logged     *lru.Cache[PeerID, time.Time]
	logPace    *rate.Limiter
	refusals   atomic.Uint64
	bans       atomic.Uint64

	mu    sync.Mutex
	table map[PeerID][]connection // oldest first
}

type socketPair struct{ local, remote string }

type connection struct {
	handshake.Peer
	conn p2p.Conn
}

func newConnGater(s settings, t *targets) *connGater {
	// These fail only for a size below 1.
	handshakes, _ := lru.New[socketPair, handshake.Peer](4 * pendingHandshakes)
	logged, _ := lru.New[PeerID, time.Time](1024)
	return &connGater{
		cfg: s, log: s.Logger, targets: t, record: reputation.New(),
		handshakes: handshakes, logged: logged, logPace: rate.NewLimiter(1, 32), table: make(map[PeerID][]connection),
	}
}

func errBanned(left time.Duration) error {
	return fmt.Errorf("banned for another %s, for sending invalid data", left.Round(time.Second))
}

// Admit implements handshake.Gater.
func (g *connGater) Admit(ctx context.Context, p handshake.Peer) error {
	if left := g.record.BannedFor(p.ID, time.Now()); left > 0 {
		return errBanned(left)
	}
	g.mu.Lock()
	full := !g.cfg.SeedOnly && g.isFull(p)
	g.mu.Unlock()
	if full {
		return fmt.Errorf("no room: the limit is %d inbound peers", g.cfg.MaxInbound)
	}
	if g.cfg.Filter == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, filterTimeout)
	defer cancel()
	if err := g.cfg.Filter(ctx, p.Remote.String(), p.ID.String()); err != nil {
		return fmt.Errorf("turned down by the peer filter: %w", err)
	}
	return nil
}

// Accepted implements handshake.Gater. A peer that restarted may have left
// connections that look alive, and gossip would go on writing to those.
func (g *connGater) Accepted(p handshake.Peer) {
	g.mu.Lock()
	earlier := slices.Clone(g.table[p.ID])
	g.mu.Unlock()
	for _, c := range earlier {
		if c.Boot != p.Boot {
			_ = c.conn.Close()
		}
	}
	g.handshakes.Add(socketPair{p.Local.String(), p.Remote.String()}, p)
}

// Refused implements handshake.Gater.
func (g *connGater) Refused(p handshake.Peer, why *handshake.Refusal) {
	g.refusals.Add(1)
	if at, ok := g.logged.Get(p.ID); ok && time.Since(at) < refusalLogInterval || !g.logPace.Allow() {
		return
	}
	g.logged.Add(p.ID, time.Now())
	level, message := slog.LevelInfo, "refused a peer"
	if why.Mismatch || g.targets.isNamed(p.ID) {
		level = slog.LevelWarn
	}
	if why.ByPeer {
		message = "a peer refused this node"
	}
	g.log.Log(context.Background(), level, message, "peer", p.ID, "moniker", p.Moniker, "addr", p.Remote.String(), "reason", why.Reason)
}

// limited returns the first connection of each peer that counts towards the outbound or the inbound limit.
func (g *connGater) limited(outbound bool) []connection {
	var counted []connection
	for p, conns := range g.table {
		if conns[0].Outbound == outbound && !g.targets.isTrusted(p) {
			counted = append(counted, conns[0])
		}
	}
	return counted
}

func (g *connGater) isFull(p handshake.Peer) bool {
	return !p.Outbound && g.table[p.ID] == nil && !g.targets.isTrusted(p.ID) && len(g.limited(false)) >= g.cfg.MaxInbound
}

func (g *connGater) connected(_ p2p.Network, conn p2p.Conn) {
	p, err := g.claim(conn)
	// A ban, or other handshakes, may have come since this one was admitted.
	if err != nil || g.record.BannedFor(p.ID, time.Now()) > 0 {
		closeSoon(conn)
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.isFull(p) {
		if !g.cfg.SeedOnly {
			closeSoon(conn)
			return
		}
		// A seed serves new nodes, so it evicts its oldest inbound peer, which has had its answers.
		oldest := slices.MinFunc(g.limited(false), func(a, b connection) int {
			return a.conn.Stat().Opened.Compare(b.conn.Stat().Opened)
		})
		for _, c := range g.table[oldest.ID] {
			closeSoon(c.conn)
		}
		delete(g.table, oldest.ID)
	}
	if g.table[p.ID] == nil {
		g.log.Debug("peer connected", "peer", p.ID, "moniker", p.Moniker, "addr", p.Remote.String(), "outbound", p.Outbound)
	}
	g.table[p.ID] = append(g.table[p.ID], connection{p, conn})
}

// claim finds the handshake that a connection came from.
func (g *connGater) claim(conn p2p.Conn) (handshake.Peer, error) {
	local, localErr := manet.ToNetAddr(conn.LocalMultiaddr())
	remote, remoteErr := manet.ToNetAddr(conn.RemoteMultiaddr())
	if err := errors.Join(localErr, remoteErr); err != nil {
		return handshake.Peer{}, err
	}
	pair := socketPair{local.String(), remote.String()}
	p, ok := g.handshakes.Peek(pair)
	if !ok {
		return p, errors.New("no handshake on record")
	}
	g.handshakes.Remove(pair)
	return p, nil
}

func (g *connGater) disconnected(_ p2p.Network, conn p2p.Conn) {
	p := conn.RemotePeer()
	g.mu.Lock()
	if g.table[p] = slices.DeleteFunc(g.table[p], func(c connection) bool { return c.conn == conn }); len(g.table[p]) == 0 {
		delete(g.table, p)
		g.log.Debug("peer disconnected", "peer", p)
	}
	g.mu.Unlock()
	g.targets.lost(p)
}

func (g *connGater) disconnect(p PeerID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, c := range g.table[p] {
		closeSoon(c.conn)
	}
}

// closeSoon closes in the background, since closing blocks on a peer that does not read.
func closeSoon(conn p2p.Conn) { go func() { _ = conn.Close() }() }

// InterceptPeerDial leaves discovery room above MaxOutbound for the short-lived
// connections of its lookups.
func (g *connGater) InterceptPeerDial(p PeerID) bool {
	if g.record.BannedFor(p, time.Now()) > 0 {
		return false
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.targets.isNamed(p) || len(g.limited(true)) < 2*g.cfg.MaxOutbound
}

// InterceptAddrDial sees addresses after names have been resolved.
func (g *connGater) InterceptAddrDial(p PeerID, addr ma.Multiaddr) bool {
	return g.targets.isNamed(p) || g.cfg.scope.Allows(addr)
}

// The rest of connmgr.ConnectionGater has nothing to add to Admit.

func (*connGater) InterceptAccept(p2p.ConnMultiaddrs) bool                         { return true }
func (*connGater) InterceptSecured(p2p.Direction, PeerID, p2p.ConnMultiaddrs) bool { return true }
func (*connGater) InterceptUpgraded(p2p.Conn) (bool, control.DisconnectReason)     { return true, 0 }
