package simnet

import (
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

var addrA, addrB = netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2")

// connected runs a test on a connection from host A to host B.
func connected(t *testing.T, link Link, test func(t *testing.T, n *Network, b *Host, near, far net.Conn)) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1, link)
		a, b := n.Boot(addrA), n.Boot(addrB)
		_, err := a.DialContext(t.Context(), "tcp", "127.0.0.2:80")
		require.ErrorIs(t, err, syscall.ECONNREFUSED)
		l, err := b.Listen(t.Context(), "tcp", "0.0.0.0:80")
		require.NoError(t, err)
		near, err := a.DialContext(t.Context(), "tcp", "127.0.0.2:80")
		require.NoError(t, err)
		far, err := l.Accept()
		require.NoError(t, err)
		test(t, n, b, near, far)
	})
}

func TestBytesArriveInOrderDespiteJitterAndLoss(t *testing.T) {
	connected(t, Link{Delay: time.Second, Jitter: time.Second, Loss: 0.3}, func(t *testing.T, _ *Network, _ *Host, near, far net.Conn) {
		var sent []byte
		began := time.Now()
		for i := range byte(200) {
			sent = append(sent, i)
			_, err := near.Write([]byte{i})
			require.NoError(t, err)
		}
		require.NoError(t, near.Close())
		got, err := io.ReadAll(far)
		require.NoError(t, err)
		require.Equal(t, sent, got)
		require.Greater(t, time.Since(began), 2*time.Second, "some were sent again")
	})
}

func TestACutLinkHoldsBytesUntilItIsMended(t *testing.T) {
	connected(t, Link{}, func(t *testing.T, n *Network, _ *Host, near, far net.Conn) {
		n.SetLink(addrA, addrB, Link{Cut: true})
		time.AfterFunc(time.Minute, func() { n.SetLink(addrA, addrB, Link{}) })
		began := time.Now()
		_, err := near.Write([]byte{1})
		require.NoError(t, err)
		_, err = far.Read(make([]byte, 1))
		require.NoError(t, err)
		require.Equal(t, time.Minute, time.Since(began))
	})
}

func TestAHostWithoutPowerIsSilentAndThenResets(t *testing.T) {
	connected(t, Link{}, func(t *testing.T, n *Network, b *Host, near, _ net.Conn) {
		try := func() error {
			require.NoError(t, near.SetReadDeadline(time.Now().Add(time.Hour)))
			_, err := near.Write([]byte{1})
			require.NoError(t, err)
			_, err = near.Read(make([]byte, 1))
			return err
		}
		b.PowerOff()
		require.ErrorIs(t, try(), os.ErrDeadlineExceeded)
		n.Boot(addrB)
		require.ErrorIs(t, try(), syscall.ECONNRESET)
	})
}

func TestAKilledHostsPeersHearOfIt(t *testing.T) {
	connected(t, Link{}, func(t *testing.T, _ *Network, b *Host, near, _ net.Conn) {
		b.Kill()
		_, err := near.Read(make([]byte, 1))
		require.ErrorIs(t, err, io.EOF)
	})
}
