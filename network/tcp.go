package network

import (
	"context"
	"net"
	"sync/atomic"

	p2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/shardmint/shardmint/internal/base/env"
)

// tcpTransport is a libp2p TCP transport over env.Sockets, which libp2p's own transport cannot use. It
// does not set SO_REUSEPORT, with which a second node could share the port unnoticed.
type tcpTransport struct {
	sockets   env.Sockets
	upgrader  transport.Upgrader
	resources p2p.ResourceManager
}

func (*tcpTransport) Protocols() []int { return []int{ma.P_TCP} }
func (*tcpTransport) Proxy() bool      { return false }

// CanDial wants an IP address: the swarm resolves names first.
func (*tcpTransport) CanDial(addr ma.Multiaddr) bool {
	return len(addr) == 2 && (addr[0].Code() == ma.P_IP4 || addr[0].Code() == ma.P_IP6) && addr[1].Code() == ma.P_TCP
}

func (t *tcpTransport) Dial(ctx context.Context, addr ma.Multiaddr, p peer.ID) (_ transport.CapableConn, err error) {
	scope, err := t.resources.OpenConnection(p2p.DirOutbound, true, addr)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			scope.Done()
		}
	}()
	if err := scope.SetPeer(p); err != nil {
		return nil, err
	}
	conn, err := t.connect(ctx, addr)
	if err != nil {
		return nil, err
	}
	return t.upgrader.Upgrade(ctx, t, conn, p2p.DirOutbound, p, scope)
}

func (t *tcpTransport) connect(ctx context.Context, addr ma.Multiaddr) (manet.Conn, error) {
	network, address, err := manet.DialArgs(addr)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	socket, err := t.sockets.DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	resetOnClose(socket)
	conn, err := manet.WrapNetConn(socket)
	if err != nil {
		_ = socket.Close()
	}
	return conn, err
}

func (t *tcpTransport) Listen(addr ma.Multiaddr) (transport.Listener, error) {
	network, address, err := manet.DialArgs(addr)
	if err != nil {
		return nil, err
	}
	socket, err := t.sockets.Listen(context.Background(), network, address)
	if err != nil {
		return nil, err
	}
	listener, err := manet.WrapNetListener(resettingListener{socket})
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	return &quietListener{Listener: t.upgrader.UpgradeGatedMaListener(t, t.upgrader.GateMaListener(listener))}, nil
}

// resetOnClose makes a connection leave nothing in TIME-WAIT, so that its peer can come back at once.
func resetOnClose(conn net.Conn) {
	if socket, ok := conn.(*net.TCPConn); ok {
		_ = socket.SetLinger(0) // It fails only if the peer has gone already.
	}
}

type resettingListener struct{ net.Listener }

func (l resettingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	resetOnClose(conn)
	return conn, err
}

// quietListener always returns ErrListenerClosed after Close. If libp2p's listener is closed just as a
// peer connects, it returns an error that the swarm does not recognize and prints, bypassing the node's
// logger.
type quietListener struct {
	transport.Listener
	closed atomic.Bool
}

func (l *quietListener) Accept() (transport.CapableConn, error) {
	conn, err := l.Listener.Accept()
	if err != nil && l.closed.Load() {
		return nil, transport.ErrListenerClosed
	}
	return conn, err
}

func (l *quietListener) Close() error {
	l.closed.Store(true)
	return l.Listener.Close()
}
