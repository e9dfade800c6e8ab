package simnet

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"
)

// packet is bytes on their way or, if end is set, the end of the stream.
type packet struct {
	data    []byte
	end     error
	arrives time.Time
}

// conn is one end of a connection. The network's mutex guards it. One goroutine reads at a time.
type conn struct {
	host          *Host
	local, remote netip.AddrPort
	peer          *conn

	incoming     []packet
	closed       bool
	readDeadline time.Time
	changed      chan struct{}
	timer        *time.Timer
}

func newConn(h *Host, local, remote netip.AddrPort) *conn {
	c := &conn{host: h, local: local, remote: remote, changed: make(chan struct{}, 1)}
	h.net.conns[c] = struct{}{}
	return c
}

func (c *conn) wake() {
	select {
	case c.changed <- struct{}{}:
	default:
	}
}

// deliver puts a packet on its way to c.
func (c *conn) deliver(p packet) {
	p.arrives = time.Now().Add(c.host.net.transit(c.remote.Addr(), c.local.Addr()))
	if c.incoming = append(c.incoming, p); len(c.incoming) == 1 {
		c.wake()
	}
}

func (c *conn) Read(b []byte) (int, error) {
	for {
		n, until, err := c.take(b)
		if n > 0 || err != nil || len(b) == 0 {
			return n, err
		}
		if until.IsZero() {
			<-c.changed
			continue
		}
		if c.timer == nil {
			c.timer = time.NewTimer(0)
		}
		c.timer.Reset(time.Until(until))
		select {
		case <-c.changed:
		case <-c.timer.C:
		}
	}
}

// take reads what has arrived. If nothing has, until is when to look again, or zero for never.
func (c *conn) take(b []byte) (n int, until time.Time, err error) {
	c.host.net.mu.Lock()
	defer c.host.net.mu.Unlock()
	now, until := time.Now(), c.readDeadline
	switch {
	case c.closed:
		return 0, until, net.ErrClosed
	case !until.IsZero() && !now.Before(until):
		return 0, until, os.ErrDeadlineExceeded
	case c.host.net.link(c.remote.Addr(), c.local.Addr()).Cut:
		return 0, until, nil
	}
	for len(c.incoming) > 0 && n < len(b) {
		p := &c.incoming[0]
		if p.arrives.After(now) {
			if until.IsZero() || p.arrives.Before(until) {
				until = p.arrives
			}
			break
		}
		if p.end != nil {
			if n == 0 {
				err = p.end
			}
			break
		}
		copied := copy(b[n:], p.data)
		if n, p.data = n+copied, p.data[copied:]; len(p.data) == 0 {
			c.incoming = c.incoming[1:]
		}
	}
	return n, until, err
}

func (c *conn) Write(b []byte) (int, error) {
	c.host.net.mu.Lock()
	defer c.host.net.mu.Unlock()
	switch {
	case c.closed:
		return 0, net.ErrClosed
	case !c.peer.closed:
		c.peer.deliver(packet{data: bytes.Clone(b)})
	case c.host.net.up[c.remote.Addr()] != nil:
		// A machine that does not know the connection answers with a reset.
		c.deliver(packet{end: syscall.ECONNRESET})
	}
	return len(b), nil
}

func (c *conn) Close() error {
	c.host.net.mu.Lock()
	defer c.host.net.mu.Unlock()
	c.shut(true)
	return nil
}

func (c *conn) shut(tell bool) {
	if c.closed {
		return
	}
	c.closed, c.incoming = true, nil
	delete(c.host.net.conns, c)
	c.wake()
	if tell && !c.peer.closed {
		c.peer.deliver(packet{end: io.EOF})
	}
}

func (c *conn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c *conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.remote) }

func (c *conn) SetDeadline(t time.Time) error { return c.SetReadDeadline(t) }

// SetWriteDeadline has nothing to do, since a write never waits.
func (c *conn) SetWriteDeadline(time.Time) error { return nil }

func (c *conn) SetReadDeadline(t time.Time) error {
	c.host.net.mu.Lock()
	defer c.host.net.mu.Unlock()
	c.readDeadline = t
	c.wake()
	return nil
}
