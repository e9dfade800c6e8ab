package network

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	p2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"

	"github.com/shardmint/shardmint/internal/protocol/netaddr"
	"github.com/shardmint/shardmint/network/internal/handshake"
)

const (
	firstRedial = 20 * time.Millisecond
	lastRedial  = 750 * time.Millisecond
	// refusedRedial is the pause after a refused handshake, which a quick retry would not change.
	refusedRedial = 2 * time.Second
	// quietOutage is how long a peer may be unreachable before that is logged: the nodes of a network
	// never all start at the same moment.
	quietOutage = 5 * time.Second
)

// Dial connects to the peer at addr, which ends in /p2p/ID. A persistent peer
// is redialled from then on, also if this first attempt fails.
func (h *Host) Dial(ctx context.Context, addr string, persistent bool) error {
	peers, err := netaddr.ParsePeers([]string{addr})
	if err != nil {
		return err
	}
	p := peers[0]
	if p.ID == h.ID() {
		return fmt.Errorf("cannot dial %s: it is this node's own address", addr)
	}
	defer h.targets.name(p)()
	if persistent {
		h.persist(p)
	}
	if err := h.connect(ctx, p.ID); err != nil {
		return fmt.Errorf("cannot dial %s: %w", addr, err)
	}
	return nil
}

// connect dials at once, whatever libp2p remembers of earlier failures.
func (h *Host) connect(ctx context.Context, p PeerID) error {
	if left := h.gater.record.BannedFor(p, time.Now()); left > 0 {
		return errBanned(left)
	}
	_, err := h.libp2p.Network().DialPeer(p2p.WithForceDirectDial(ctx, "own backoff"), p)
	if refusal, ok := errors.AsType[*handshake.Refusal](err); ok {
		return refusal
	}
	if other, ok := errors.AsType[sec.ErrPeerIDMismatch](err); ok {
		return fmt.Errorf("the node there has the ID %s; correct the address", other.Actual)
	}
	if failed, ok := errors.AsType[*swarm.DialError](err); ok && len(failed.DialErrors) > 0 {
		return failed.DialErrors[0].Cause // the whole error takes several lines
	}
	return err
}

func (h *Host) persist(p peer.AddrInfo) {
	if p.ID == h.ID() {
		return
	}
	h.targets.persist(p, func(lost <-chan struct{}) {
		h.tasks.Go(func() { h.keepConnected(p, lost) })
	})
}

// keepConnected pauses longer after each connection that ends at once, as
// happens when two nodes run with one key and displace each other.
func (h *Host) keepConnected(p peer.AddrInfo, lost <-chan struct{}) {
	for pause := firstRedial; h.reconnect(p); pause = min(2*pause, lastRedial) {
		since := time.Now()
		select {
		case <-lost:
		case <-h.ctx.Done():
		}
		if time.Since(since) > 2*lastRedial {
			pause = firstRedial
		}
		h.sleep(pause)
	}
}

// reconnect dials until the peer is connected, or else the host closes. The
// pause is a quarter of the outage so far, so a short outage ends quickly.
func (h *Host) reconnect(p peer.AddrInfo) bool {
	began, reported := time.Now(), false
	for h.ctx.Err() == nil {
		err := h.connect(h.ctx, p.ID)
		if err == nil {
			return true
		}
		outage := time.Since(began)
		pause := min(max(outage/4, firstRedial), lastRedial)
		if _, refused := errors.AsType[*handshake.Refusal](err); refused {
			pause = refusedRedial // the gater has logged it
		} else if !reported && outage > quietOutage && h.ctx.Err() == nil {
			reported = true
			h.log.Warn("cannot reach a persistent peer; still trying", "peer", p.ID, "addr", p.Addrs[0].String(), "err", err)
		}
		h.sleep(pause)
	}
	return false
}

// sleep adds jitter, so that two peers do not keep dialling each other at once.
func (h *Host) sleep(d time.Duration) {
	select {
	case <-time.After(d + rand.N(d/4)):
	case <-h.ctx.Done():
	}
}
