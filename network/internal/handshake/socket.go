package handshake

import (
	"net"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/sec"
)

// tlsRecordBytes is the most that one TLS record carries.
const tlsRecordBytes = 16 << 10

// Traffic counts bytes on the wire, encryption and framing included.
type Traffic struct{ In, Out atomic.Uint64 }

// socket is the connection below TLS. It counts bytes, and can gather the records of one large write into
// one system call.
type socket struct {
	net.Conn
	own, total *Traffic

	mu        sync.Mutex
	gathering bool
	gathered  []byte // as large as one multiplexer frame at most
}

func newSocket(conn net.Conn, total *Traffic) *socket {
	return &socket{Conn: conn, own: new(Traffic), total: total}
}

func (s *socket) Read(b []byte) (int, error) {
	n, err := s.Conn.Read(b)
	s.own.In.Add(uint64(n))
	s.total.In.Add(uint64(n))
	return n, err
}

func (s *socket) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.gathering {
		s.gathered = append(s.gathered, b...)
		return len(b), nil
	}
	return s.send(b)
}

func (s *socket) send(b []byte) (int, error) {
	n, err := s.Conn.Write(b)
	s.own.Out.Add(uint64(n))
	s.total.Out.Add(uint64(n))
	return n, err
}

func (s *socket) gather() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.gathering = true
}

func (s *socket) flush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.send(s.gathered)
	s.gathering, s.gathered = false, s.gathered[:0]
	return err
}

// secureConn is the connection above TLS.
type secureConn struct {
	sec.SecureConn
	raw *socket
}

func (c *secureConn) Write(b []byte) (int, error) {
	if len(b) <= tlsRecordBytes {
		return c.SecureConn.Write(b)
	}
	c.raw.gather()
	n, err := c.SecureConn.Write(b)
	if flushErr := c.raw.flush(); flushErr != nil {
		return 0, flushErr
	}
	return n, err
}

// Close closes the socket without sending TLS's close_notify, which would block on a peer that has stopped
// reading. The multiplexer sends a close message of its own.
func (c *secureConn) Close() error { return c.raw.Close() }
