package request

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	p2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/shardmint/shardmint/network/internal/printable"
)

const idleStreamsPerPeer = 32

// Client sends requests to connected peers. It never dials.
type Client struct {
	host host.Host
	mu   sync.Mutex
	idle map[peer.ID][]p2p.Stream
}

// NewClient returns a client on h.
func NewClient(h host.Host) *Client {
	c := &Client{host: h, idle: make(map[peer.ID][]p2p.Stream)}
	h.Network().Notify(&p2p.NotifyBundle{DisconnectedF: func(_ p2p.Network, conn p2p.Conn) {
		c.mu.Lock()
		idle := c.idle[conn.RemotePeer()]
		delete(c.idle, conn.RemotePeer())
		c.mu.Unlock()
		for _, stream := range idle {
			go func() { _ = stream.Reset() }()
		}
	}})
	return c
}

// Do sends one request and waits for its answer.
func (c *Client) Do(ctx context.Context, to peer.ID, s Service, body []byte) ([]byte, error) {
	s = s.withDefaults()
	st, reply, err := c.exchange(ctx, to, s, body)
	if err == nil {
		switch st {
		case statusOK:
			return reply, nil
		case statusBusy:
			err = ErrBusy
		case statusUnserved:
			err = ErrUnserved
		default:
			return nil, &RemoteError{Message: printable.Clip(string(reply), maxErrorBytes)}
		}
	}
	return nil, fmt.Errorf("request %s to %s: %w", s.Name, to, err)
}

func (c *Client) exchange(ctx context.Context, to peer.ID, s Service, body []byte) (status, []byte, error) {
	switch {
	case len(s.Name) > maxNameBytes:
		return 0, nil, tooLarge("the service's name", int64(len(s.Name)), maxNameBytes)
	case len(body) > s.MaxRequestBytes:
		return 0, nil, tooLarge("the request", int64(len(body)), s.MaxRequestBytes)
	case ctx.Err() != nil:
		return 0, nil, ctx.Err()
	}
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	stream, err := c.take(ctx, to)
	if err != nil {
		return 0, nil, err
	}
	// The reset both ends our wait and tells the server to stop its work.
	stop := context.AfterFunc(ctx, func() { _ = stream.Reset() })
	var st status
	var reply []byte
	if err = writeFrame(stream, append([]byte{byte(len(s.Name))}, s.Name...), body, nil); err == nil {
		st, reply, err = readReply(stream, s.MaxResponseBytes)
	}
	switch {
	case !stop():
		return 0, nil, ctx.Err()
	case err != nil:
		_ = stream.Reset()
		return 0, nil, err
	}
	c.keep(to, stream)
	return st, reply, nil
}

func (c *Client) take(ctx context.Context, to peer.ID) (p2p.Stream, error) {
	if stream := c.takeIdle(to); stream != nil {
		return stream, nil
	}
	stream, err := c.host.NewStream(p2p.WithNoDial(ctx, "request"), to, protocolID)
	switch {
	case err == nil:
		return stream, nil
	case c.host.Network().Connectedness(to) != p2p.Connected:
		return nil, ErrNotConnected
	case errors.Is(err, p2p.ErrResourceLimitExceeded):
		return nil, ErrBusy
	}
	return nil, err
}

func (c *Client) takeIdle(to peer.ID) p2p.Stream {
	c.mu.Lock()
	defer c.mu.Unlock()
	for idle := c.idle[to]; len(idle) > 0; {
		stream := idle[len(idle)-1]
		idle = idle[:len(idle)-1]
		c.idle[to] = idle
		if !stream.Conn().IsClosed() {
			return stream
		}
	}
	return nil
}

func (c *Client) keep(to peer.ID, stream p2p.Stream) {
	c.mu.Lock()
	room := len(c.idle[to]) < idleStreamsPerPeer && !stream.Conn().IsClosed()
	if room {
		c.idle[to] = append(c.idle[to], stream)
	}
	c.mu.Unlock()
	if !room {
		_ = stream.Reset()
	}
}
