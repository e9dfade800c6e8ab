package consensus

import (
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// delayed returns the address of a loopback proxy that holds up all bytes to and from a host.
func delayed(t testing.TB, addr string, delay time.Duration) string {
	parts := strings.Split(addr, "/") // /ip4/127.0.0.1/tcp/PORT/p2p/ID
	target := net.JoinHostPort(parts[2], parts[4])
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", target)
			if err != nil {
				near.Close()
				continue
			}
			go copyLate(near, far, delay)
			go copyLate(far, near, delay)
		}
	}()
	_, parts[4], err = net.SplitHostPort(listener.Addr().String())
	require.NoError(t, err)
	return strings.Join(parts, "/")
}

func copyLate(to, from net.Conn, delay time.Duration) {
	type chunk struct {
		data []byte
		due  time.Time
	}
	chunks := make(chan chunk, 1024)
	go func() {
		defer close(chunks)
		for {
			data := make([]byte, 8<<10)
			n, err := from.Read(data)
			if err != nil {
				return
			}
			chunks <- chunk{data[:n], time.Now().Add(delay)}
		}
	}()
	defer to.Close()
	for c := range chunks {
		time.Sleep(time.Until(c.due))
		_, _ = to.Write(c.data) // The other direction notices a closed connection.
	}
}

// BenchmarkDistantShard runs four members at the default timing, 100 ms apart each way.
func BenchmarkDistantShard(b *testing.B) {
	s := newShard(b, 4)
	s.timing, s.delay = Timing{}, 100*time.Millisecond
	for _, n := range s.members() {
		n.ledger.busy.Store(true)
	}
	s.start(s.nodes...)
	s.decide(1, s.nodes...)
	before := s.nodes[0].Snapshot().Stats.Decided[0]
	heights := s.nodes[0].decisions()
	for b.Loop() {
		s.decide(60, s.nodes[0])
	}
	heights = s.nodes[0].decisions() - heights
	b.ReportMetric(float64(s.nodes[0].Snapshot().Stats.Decided[0]-before)/float64(heights), "share-in-round-0")
	b.ReportMetric(float64(heights)/b.Elapsed().Seconds(), "blocks/s")
}
