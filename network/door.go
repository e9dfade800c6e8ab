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

// door decides who may connect, and keeps the table of those who have.
type door struct {
	cfg     settings
	log     *slog.Logger
	targets *targets
	record  *reputation.Record

	// greeted holds a finished handshake until libp2p announces its connection.
	greeted  *lru.Cache[socketPair, handshake.Peer]
	logged   *lru.Cache[PeerID, time.Time]
	logPace  *rate.Limiter
	refusals atomic.Uint64
	bans     atomic.Uint64

	mu    sync.Mutex
	table map[PeerID][]connection // oldest first
}

type socketPair struct{ local, remote string }

type connection struct {
	handshake.Peer
	conn p2p.Conn
}

func newDoor(s settings, t *targets) *door {
	// These fail only for a size below 1.
	greeted, _ := lru.New[socketPair, handshake.Peer](4 * pendingHandshakes)
	logged, _ := lru.New[PeerID, time.Time](1024)
	return &door{
		cfg: s, log: s.Logger, targets: t, record: reputation.New(),
		greeted: greeted, logged: logged, logPace: rate.NewLimiter(1, 32), table: make(map[PeerID][]connection),
	}
}

func errBanned(left time.Duration) error {
	return fmt.Errorf("banned for another %s, for sending invalid data", left.Round(time.Second))
}

// Admit implements handshake.Door.
func (d *door) Admit(ctx context.Context, p handshake.Peer) error {
	if left := d.record.BannedFor(p.ID, time.Now()); left > 0 {
		return errBanned(left)
	}
	d.mu.Lock()
	full := !d.cfg.SeedOnly && d.isFull(p)
	d.mu.Unlock()
	if full {
		return fmt.Errorf("no room: the limit is %d inbound peers", d.cfg.MaxInbound)
	}
	if d.cfg.Filter == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, filterTimeout)
	defer cancel()
	if err := d.cfg.Filter(ctx, p.Remote.String(), p.ID.String()); err != nil {
		return fmt.Errorf("turned down by the peer filter: %w", err)
	}
	return nil
}

// Accepted implements handshake.Door. A peer that restarted may have left
// connections that look alive, and gossip would go on writing to those.
func (d *door) Accepted(p handshake.Peer) {
	d.mu.Lock()
	earlier := slices.Clone(d.table[p.ID])
	d.mu.Unlock()
	for _, c := range earlier {
		if c.Boot != p.Boot {
			_ = c.conn.Close()
		}
	}
	d.greeted.Add(socketPair{p.Local.String(), p.Remote.String()}, p)
}

// Refused implements handshake.Door.
func (d *door) Refused(p handshake.Peer, why *handshake.Refusal) {
	d.refusals.Add(1)
	if at, ok := d.logged.Get(p.ID); ok && time.Since(at) < refusalLogInterval || !d.logPace.Allow() {
		return
	}
	d.logged.Add(p.ID, time.Now())
	level, message := slog.LevelInfo, "refused a peer"
	if why.Mismatch || d.targets.isNamed(p.ID) {
		level = slog.LevelWarn
	}
	if why.ByPeer {
		message = "a peer refused this node"
	}
	d.log.Log(context.Background(), level, message, "peer", p.ID, "moniker", p.Moniker, "addr", p.Remote.String(), "reason", why.Reason)
}

// limited returns the first connection of each peer that counts towards the
// limit in one direction.
func (d *door) limited(outbound bool) []connection {
	var counted []connection
	for p, conns := range d.table {
		if conns[0].Outbound == outbound && !d.targets.isTrusted(p) {
			counted = append(counted, conns[0])
		}
	}
	return counted
}

func (d *door) isFull(p handshake.Peer) bool {
	return !p.Outbound && d.table[p.ID] == nil && !d.targets.isTrusted(p.ID) && len(d.limited(false)) >= d.cfg.MaxInbound
}

func (d *door) connected(_ p2p.Network, conn p2p.Conn) {
	p, err := d.claim(conn)
	// A ban, or other handshakes, may have come since this one was admitted.
	if err != nil || d.record.BannedFor(p.ID, time.Now()) > 0 {
		closeSoon(conn)
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.isFull(p) {
		if !d.cfg.SeedOnly {
			closeSoon(conn)
			return
		}
		// A seed is there for newcomers: the oldest guest has had its answers.
		oldest := slices.MinFunc(d.limited(false), func(a, b connection) int {
			return a.conn.Stat().Opened.Compare(b.conn.Stat().Opened)
		})
		for _, c := range d.table[oldest.ID] {
			closeSoon(c.conn)
		}
		delete(d.table, oldest.ID)
	}
	if d.table[p.ID] == nil {
		d.log.Debug("peer connected", "peer", p.ID, "moniker", p.Moniker, "addr", p.Remote.String(), "outbound", p.Outbound)
	}
	d.table[p.ID] = append(d.table[p.ID], connection{p, conn})
}

// claim finds the handshake that a connection came from.
func (d *door) claim(conn p2p.Conn) (handshake.Peer, error) {
	local, localErr := manet.ToNetAddr(conn.LocalMultiaddr())
	remote, remoteErr := manet.ToNetAddr(conn.RemoteMultiaddr())
	if err := errors.Join(localErr, remoteErr); err != nil {
		return handshake.Peer{}, err
	}
	pair := socketPair{local.String(), remote.String()}
	p, ok := d.greeted.Peek(pair)
	if !ok {
		return p, errors.New("no handshake on record")
	}
	d.greeted.Remove(pair)
	return p, nil
}

func (d *door) disconnected(_ p2p.Network, conn p2p.Conn) {
	p := conn.RemotePeer()
	d.mu.Lock()
	if d.table[p] = slices.DeleteFunc(d.table[p], func(c connection) bool { return c.conn == conn }); len(d.table[p]) == 0 {
		delete(d.table, p)
		d.log.Debug("peer disconnected", "peer", p)
	}
	d.mu.Unlock()
	d.targets.lost(p)
}

func (d *door) disconnect(p PeerID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, c := range d.table[p] {
		closeSoon(c.conn)
	}
}

// closeSoon spares the caller the wait for a peer that does not read.
func closeSoon(conn p2p.Conn) { go func() { _ = conn.Close() }() }

// InterceptPeerDial leaves discovery room above MaxOutbound for the short-lived
// connections of its lookups.
func (d *door) InterceptPeerDial(p PeerID) bool {
	if d.record.BannedFor(p, time.Now()) > 0 {
		return false
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.targets.isNamed(p) || len(d.limited(true)) < 2*d.cfg.MaxOutbound
}

// InterceptAddrDial sees addresses after names have been resolved.
func (d *door) InterceptAddrDial(p PeerID, addr ma.Multiaddr) bool {
	return d.targets.isNamed(p) || d.cfg.scope.Allows(addr)
}

// The rest of connmgr.ConnectionGater has nothing to add to Admit.

func (*door) InterceptAccept(p2p.ConnMultiaddrs) bool                         { return true }
func (*door) InterceptSecured(p2p.Direction, PeerID, p2p.ConnMultiaddrs) bool { return true }
func (*door) InterceptUpgraded(p2p.Conn) (bool, control.DisconnectReason)     { return true, 0 }
