// Package simnet is TCP in memory, for a synctest bubble: hosts, and links between them that delay,
// lose packets and break. A write never blocks, because a goroutine that waited for the clock while
// it held a mutex would stop the bubble's time.
package simnet

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

// retransmitAfter is TCP's least timeout. It doubles each time that the same packet is lost.
const retransmitAfter = 200 * time.Millisecond

// Link is the path from one address to another.
type Link struct {
	// A packet takes Delay, and up to Jitter more.
	Delay, Jitter time.Duration
	// Loss is the share of packets that are lost. TCP sends them again, so all behind them wait.
	Loss float64
	// Cut holds back every packet until the link is mended.
	Cut bool
}

type route struct{ from, to netip.Addr }

// Network is a set of hosts. Its methods are safe for concurrent use.
type Network struct {
	mu        sync.Mutex
	random    *rand.Rand
	usual     Link
	links     map[route]Link
	listeners map[netip.AddrPort]*listener
	// up holds the host that runs at each address.
	up       map[netip.Addr]*Host
	conns    map[*conn]struct{}
	lastPort uint16
}

// New returns a network whose links are all as usual.
func New(seed uint64, usual Link) *Network {
	return &Network{
		random: rand.New(rand.NewPCG(seed, 0)), usual: usual, links: map[route]Link{},
		listeners: map[netip.AddrPort]*listener{}, up: map[netip.Addr]*Host{}, conns: map[*conn]struct{}{},
	}
}

// SetLink changes one direction of a link, for the connections that are open too.
func (n *Network) SetLink(from, to netip.Addr, link Link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.links[route{from, to}] = link
	for c := range n.conns {
		if c.local.Addr() == to && c.remote.Addr() == from {
			c.wake()
		}
	}
}

func (n *Network) link(from, to netip.Addr) Link {
	if link, ok := n.links[route{from, to}]; ok {
		return link
	}
	return n.usual
}

// transit draws how long a packet takes.
func (n *Network) transit(from, to netip.Addr) time.Duration {
	link := n.link(from, to)
	d := link.Delay
	if link.Jitter > 0 {
		d += time.Duration(n.random.Int64N(int64(link.Jitter)))
	}
	for timeout := retransmitAfter; link.Loss > 0 && n.random.Float64() < link.Loss && d < time.Minute; timeout *= 2 {
		d += timeout
	}
	return d
}

// Host is a machine from one start to the next stop. It implements env.Sockets.
type Host struct {
	net  *Network
	addr netip.Addr
}

// Boot starts the machine at an address.
func (n *Network) Boot(addr netip.Addr) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.up[addr] = &Host{n, addr}
	return n.up[addr]
}

func (h *Host) running() bool { return h.net.up[h.addr] == h }

// Kill ends the host's process: its peers hear that their connections are closed.
func (h *Host) Kill() { h.stop(true) }

// PowerOff makes the host fall silent: its peers hear nothing until it has started again.
func (h *Host) PowerOff() { h.stop(false) }

func (h *Host) stop(tell bool) {
	n := h.net
	n.mu.Lock()
	defer n.mu.Unlock()
	if !h.running() {
		return
	}
	for c := range n.conns {
		if c.host == h {
			c.shut(tell)
		}
	}
	for _, l := range n.listeners {
		if l.host == h {
			l.shut()
		}
	}
	delete(n.up, h.addr)
}

// Listen implements env.Sockets. Whatever IP address it is given, it listens on the host's own.
func (h *Host) Listen(_ context.Context, _, address string) (net.Listener, error) {
	at, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	n := h.net
	n.mu.Lock()
	defer n.mu.Unlock()
	at = netip.AddrPortFrom(h.addr, at.Port())
	if at.Port() == 0 {
		at = n.ephemeral(h.addr)
	}
	switch {
	case !h.running():
		return nil, syscall.ENETDOWN
	case n.listeners[at] != nil:
		return nil, syscall.EADDRINUSE
	}
	const backlog = 1024
	n.listeners[at] = &listener{host: h, addr: at, accepted: make(chan *conn, backlog), closed: make(chan struct{})}
	return n.listeners[at], nil
}

func (n *Network) ephemeral(addr netip.Addr) netip.AddrPort {
	n.lastPort++
	return netip.AddrPortFrom(addr, n.lastPort|1<<15)
}

// DialContext implements env.Sockets.
func (h *Host) DialContext(ctx context.Context, _, address string) (net.Conn, error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	h.net.mu.Lock()
	wait := h.net.transit(h.addr, to.Addr()) + h.net.transit(to.Addr(), h.addr)
	h.net.mu.Unlock()
	for ; ; wait = time.Second {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, fmt.Errorf("dial %s: %w", to, ctx.Err())
		}
		c, err := h.connect(to)
		if err != nil {
			return nil, fmt.Errorf("dial %s: %w", to, err)
		}
		if c != nil {
			return c, nil
		}
	}
}

// connect returns neither a connection nor an error if no answer comes.
func (h *Host) connect(to netip.AddrPort) (*conn, error) {
	n := h.net
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.listeners[to]
	switch {
	case !h.running():
		return nil, syscall.ENETDOWN
	case n.link(h.addr, to.Addr()).Cut || n.link(to.Addr(), h.addr).Cut:
		return nil, nil
	case l == nil || len(l.accepted) == cap(l.accepted):
		return nil, syscall.ECONNREFUSED
	}
	from := n.ephemeral(h.addr)
	near, far := newConn(h, from, to), newConn(l.host, to, from)
	near.peer, far.peer = far, near
	l.accepted <- far
	return near, nil
}

type listener struct {
	host     *Host
	addr     netip.AddrPort
	accepted chan *conn
	closed   chan struct{}
	closing  sync.Once
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.accepted:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.addr) }

func (l *listener) Close() error {
	l.host.net.mu.Lock()
	defer l.host.net.mu.Unlock()
	l.shut()
	l.closing.Do(func() { close(l.closed) })
	return nil
}

// shut frees the port. Accept goes on waiting, for a dead process learns nothing.
func (l *listener) shut() {
	if l.host.net.listeners[l.addr] != l {
		return
	}
	delete(l.host.net.listeners, l.addr)
	for {
		select {
		case c := <-l.accepted:
			c.shut(true)
		default:
			return
		}
	}
}
