// Package handshake secures a connection and decides whether to keep it.
//
// After TLS, each end sends a Hello and then a verdict: empty, or the reason
// for its refusal. All this happens below the stream multiplexer, so a refused
// peer never reaches a protocol.
package handshake

import (
	"context"
	"fmt"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"

	"github.com/shardmint/shardmint/network/internal/printable"
)

// protocolID carries no version: nodes of any two versions must get as far as
// the hello, to learn why they cannot talk.
const protocolID = "/shardmint/tls"

// Peer is the far end of a connection whose identity TLS has proven.
type Peer struct {
	Hello
	ID            peer.ID
	Local, Remote net.Addr
	Outbound      bool
	Traffic       *Traffic // of this connection
}

// Gater lets the node accept or refuse a handshake, and learn its outcome.
type Gater interface {
	// Admit returns the reason to refuse a peer of this chain, if there is one.
	// The peer is told the reason.
	Admit(ctx context.Context, p Peer) error
	// Accepted reports that both ends agreed.
	Accepted(p Peer)
	// Refused reports that one end did not.
	Refused(p Peer, why *Refusal)
}

// Refusal is the error of a handshake that one end turned down.
type Refusal struct {
	Reason string
	// ByPeer is whether the far end refused.
	ByPeer bool
	// Mismatch is whether the ends differ in chain or protocol version.
	Mismatch bool
}

func (r *Refusal) Error() string {
	if r.ByPeer {
		return "the peer refused this node: " + r.Reason
	}
	return "refused the peer: " + r.Reason
}

// Transport is a libp2p security transport.
type Transport struct {
	tls   *libp2ptls.Transport
	hello Hello
	gater Gater
	total *Traffic
}

// New returns a transport that introduces the node with hello, and adds the
// bytes of all connections to total.
func New(key crypto.PrivKey, muxers []upgrader.StreamMuxer, hello Hello, gater Gater, total *Traffic) (*Transport, error) {
	tls, err := libp2ptls.New(protocolID, key, muxers)
	if err != nil {
		return nil, err
	}
	return &Transport{tls: tls, hello: hello, gater: gater, total: total}, nil
}

// ID implements sec.SecureTransport.
func (t *Transport) ID() protocol.ID { return protocolID }

// SecureInbound implements sec.SecureTransport.
func (t *Transport) SecureInbound(ctx context.Context, conn net.Conn, id peer.ID) (sec.SecureConn, error) {
	raw := newSocket(conn, t.total)
	secured, err := t.tls.SecureInbound(ctx, raw, id)
	if err != nil {
		return nil, err
	}
	return t.greet(ctx, &secureConn{secured, raw}, false)
}

// SecureOutbound implements sec.SecureTransport.
func (t *Transport) SecureOutbound(ctx context.Context, conn net.Conn, id peer.ID) (sec.SecureConn, error) {
	raw := newSocket(conn, t.total)
	secured, err := t.tls.SecureOutbound(ctx, raw, id)
	if err != nil {
		return nil, err
	}
	return t.greet(ctx, &secureConn{secured, raw}, true)
}

func (t *Transport) greet(ctx context.Context, conn *secureConn, outbound bool) (sec.SecureConn, error) {
	p := Peer{ID: conn.RemotePeer(), Local: conn.LocalAddr(), Remote: conn.RemoteAddr(), Outbound: outbound, Traffic: conn.raw.own}
	stop := context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })
	refusal, err := t.agree(ctx, conn, &p)
	if !stop() {
		err = ctx.Err()
	}
	switch {
	case refusal != nil:
		t.gater.Refused(p, refusal)
		err = refusal
	case err != nil:
		err = fmt.Errorf("handshake: %w", err)
	default:
		t.gater.Accepted(p)
		return conn, nil
	}
	_ = conn.Close()
	return nil, err
}

func (t *Transport) agree(ctx context.Context, conn *secureConn, p *Peer) (*Refusal, error) {
	frame, err := swap(conn, t.hello.encode())
	if err != nil {
		return nil, err
	}
	if p.Hello, err = decodeHello(frame); err != nil {
		return nil, err
	}
	if err := t.hello.mismatch(p.Hello); err != nil {
		return &Refusal{Reason: err.Error(), Mismatch: true}, nil
	}
	if err := t.gater.Admit(ctx, *p); err != nil {
		// Reading the peer's verdict too keeps our close from resetting the
		// connection before the peer has read ours.
		_, _ = swap(conn, []byte(printable.Clip(err.Error(), maxReasonBytes)))
		return &Refusal{Reason: err.Error()}, nil
	}
	verdict, err := swap(conn, nil)
	if err != nil || len(verdict) == 0 {
		return nil, err
	}
	return &Refusal{Reason: printable.Clip(string(verdict), maxReasonBytes), ByPeer: true}, nil
}
