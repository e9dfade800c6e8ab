package limit

import (
	"io"
	"net"
	"sync"
	"time"
)

const (
	writeChunk = 256 << 10
	// Connections over the limit are told why, this many at once and each within refusalTime.
	maxRefusals = 64
	refusalTime = time.Second
)

// Listen bounds a listener's open connections, and sends refusal to those beyond. A write to a
// connection fails once its reader has taken no more for writeTimeout.
func Listen(inner net.Listener, connections int, writeTimeout time.Duration, refusal []byte) net.Listener {
	return &listener{inner, make(chan struct{}, connections), make(chan struct{}, maxRefusals), writeTimeout, refusal}
}

type listener struct {
	net.Listener
	open, refusing chan struct{}
	writeTimeout   time.Duration
	refusal        []byte
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		c, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		select {
		case l.open <- struct{}{}:
			return &conn{c, l.writeTimeout, sync.OnceFunc(func() { <-l.open })}, nil
		default:
		}
		select {
		case l.refusing <- struct{}{}:
			go l.refuse(c)
		default:
			_ = c.Close()
		}
	}
}

func (l *listener) refuse(c net.Conn) {
	defer func() { <-l.refusing }()
	defer c.Close()
	_ = c.SetDeadline(time.Now().Add(refusalTime))
	// Wait for the request: an HTTP client treats a response that precedes it as a protocol error.
	if _, err := c.Read(make([]byte, 1)); err == nil && l.refusal != nil {
		_, _ = c.Write(l.refusal)
		_ = closeWrite(c)
		_, _ = io.Copy(io.Discard, c) // Closing with bytes unread would discard the refusal.
	}
}

type conn struct {
	net.Conn
	writeTimeout time.Duration
	free         func()
}

func (c *conn) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		var n int
		_ = c.SetWriteDeadline(time.Now().Add(c.writeTimeout))
		n, err = c.Conn.Write(data[written:min(len(data), written+writeChunk)])
		written += n
	}
	return written, err
}

// CloseWrite lets net/http deliver its answer to a request that it will not read to the end.
func (c *conn) CloseWrite() error { return closeWrite(c.Conn) }

func (c *conn) Close() error {
	c.free()
	return c.Conn.Close()
}

func closeWrite(c net.Conn) error {
	if half, ok := c.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}
