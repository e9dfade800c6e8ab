package network

import (
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
)

// quietTCP is libp2p's TCP transport, with listeners that say plainly that they were closed. One of
// libp2p's that is closed just as a peer connects returns an error that its swarm does not know,
// and prints on standard error, past the node's logger.
type quietTCP struct{ *tcp.TcpTransport }

func (t quietTCP) Listen(addr ma.Multiaddr) (transport.Listener, error) {
	inner, err := t.TcpTransport.Listen(addr)
	if err != nil {
		return nil, err
	}
	return &quietListener{Listener: inner}, nil
}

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
