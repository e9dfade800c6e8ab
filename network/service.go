package network

import (
	"context"
	"time"

	"github.com/shardmint/shardmint/network/internal/request"
)

// Service names a kind of request and bounds it. Both ends use the same value.
type Service struct {
	// Name has at most 255 bytes, and may name a shard, as in "blocks/3".
	Name string
	// MaxRequestBytes defaults to 64 KiB and MaxResponseBytes to 1 MiB.
	MaxRequestBytes, MaxResponseBytes int
	// PerPeer is how many requests one peer may have under way (default 16).
	// All peers together may have 32 times as many.
	PerPeer int
	// Rate is how many requests one peer may make a second (default 2,000).
	Rate float64
	// Timeout bounds a request at both ends (default 10 seconds).
	Timeout time.Duration
}

// Errors of Request, for errors.Is.
var (
	// ErrBusy means that the peer is over its limits for the service. An answer
	// may return it too.
	ErrBusy = request.ErrBusy
	// ErrUnserved means that the peer does not offer the service, or not yet.
	ErrUnserved = request.ErrUnserved
	// ErrTooLarge means that the request or the response is over its limit.
	ErrTooLarge = request.ErrTooLarge
	// ErrNotConnected means that there is no connection to the peer.
	ErrNotConnected = request.ErrNotConnected
)

// RemoteError is the error that a peer's answer returned. Its Message is the
// peer's own text, cut to 1 KiB of printable characters.
type RemoteError = request.RemoteError

// Serve answers a service's requests, in place of any earlier service of that
// name. An answer's ctx ends with the timeout or when the client gives up. stop
// cancels the answers under way and waits up to two seconds for them.
func (h *Host) Serve(s Service, answer func(ctx context.Context, from PeerID, request []byte) ([]byte, error)) (stop func()) {
	return h.server.Serve(request.Service(s), answer)
}

// Request asks a connected peer and waits for its answer. It never dials.
func (h *Host) Request(ctx context.Context, to PeerID, s Service, body []byte) ([]byte, error) {
	return h.client.Do(ctx, to, request.Service(s), body)
}
