package network

import (
	"errors"
	"testing"

	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/stretchr/testify/require"
)

type failingListener struct {
	transport.Listener
	err error
}

func (l failingListener) Accept() (transport.CapableConn, error) { return nil, l.err }
func (l failingListener) Close() error                           { return nil }

// A node that stopped while a peer dialled it printed "swarm listener accept error".
func TestOnlyAClosedListenerSaysThatItIsClosed(t *testing.T) {
	lookalike := errors.New(transport.ErrListenerClosed.Error())
	listener := &quietListener{Listener: failingListener{err: lookalike}}
	_, err := listener.Accept()
	require.ErrorIs(t, err, lookalike)

	require.NoError(t, listener.Close())
	_, err = listener.Accept()
	require.ErrorIs(t, err, transport.ErrListenerClosed)
}
