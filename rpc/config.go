// Package rpc serves CometBFT's RPC for every shard of a network, by URI, JSON-RPC and WebSocket.
// It answers from the node's own headers and shards where it can, and otherwise asks a peer that
// holds the shard and checks the answer against the headers.
package rpc

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"
)

// Config describes a server. A limit or timeout of zero takes its value from [DefaultConfig].
type Config struct {
	// Listen is host:port, tcp://host:port or unix://path. If it is empty the server takes no
	// clients, and only answers the calls that peers proxy.
	Listen string
	// TLSCertFile and TLSKeyFile are PEM files. With both set, the server speaks only HTTPS.
	TLSCertFile, TLSKeyFile string
	// CORSOrigins lists the web origins that may call the server, each with at most one "*".
	CORSOrigins []string
	// Unsafe adds dial_peers, dial_seeds and unsafe_flush_mempool. Pprof adds /debug/pprof/.
	Unsafe, Pprof bool
	// VerifiedOnly withholds a peer's answer unless it can be verified against a certified header.
	VerifiedOnly bool

	// MaxConnections bounds open connections, WebSockets included.
	MaxConnections int
	// MaxBodyBytes bounds a request's body and a WebSocket message.
	MaxBodyBytes int
	// MaxBatch bounds the calls in one JSON-RPC batch.
	MaxBatch int
	// MaxBufferedBytes bounds the large requests and responses that are in memory at once.
	MaxBufferedBytes int
	// MaxWaitingCommits bounds the broadcast_tx_commit calls that wait at once.
	MaxWaitingCommits int
	// MaxSubscriptionClients bounds the connections that have a subscription, and
	// MaxSubscriptionsPerClient how many each has.
	MaxSubscriptionClients, MaxSubscriptionsPerClient int
	// MaxSubscriberLag is how many blocks a subscriber may fall behind before it is disconnected.
	MaxSubscriberLag int

	// ReadTimeout is how long a client may take to send a request, and WriteTimeout how long it
	// may take to read the next part of a response.
	ReadTimeout, WriteTimeout time.Duration
	// IdleTimeout closes a connection with no request, and a WebSocket that answers no ping.
	IdleTimeout time.Duration
	// CallTimeout bounds the work on one call. CommitTimeout does so for broadcast_tx_commit.
	CallTimeout, CommitTimeout time.Duration

	// Extra mounts more handlers. "/explorer" gets that path and every path below it.
	Extra map[string]http.Handler
	// Observe, if set, is told of each finished call to a known method. It must be quick.
	Observe func(method string, took time.Duration, failed bool)
}

// DefaultConfig returns the default settings.
func DefaultConfig() Config {
	return Config{
		Listen:                    "127.0.0.1:26657",
		MaxConnections:            900,
		MaxBodyBytes:              4 << 20,
		MaxBatch:                  5000,
		MaxBufferedBytes:          128 << 20,
		MaxWaitingCommits:         10_000,
		MaxSubscriptionClients:    100,
		MaxSubscriptionsPerClient: 16,
		MaxSubscriberLag:          200,
		ReadTimeout:               10 * time.Second,
		WriteTimeout:              30 * time.Second,
		IdleTimeout:               time.Minute,
		CallTimeout:               20 * time.Second,
		CommitTimeout:             10 * time.Second,
	}
}

// Validate reports what is wrong with the settings, without opening anything.
func (c Config) Validate() error {
	_, err := c.withDefaults()
	return err
}

func (c Config) withDefaults() (Config, error) {
	d := DefaultConfig()
	errs := []error{
		fill("the limit on connections", &c.MaxConnections, d.MaxConnections),
		fill("the limit on a body", &c.MaxBodyBytes, d.MaxBodyBytes),
		fill("the limit on a batch", &c.MaxBatch, d.MaxBatch),
		fill("the limit on buffered bytes", &c.MaxBufferedBytes, d.MaxBufferedBytes),
		fill("the limit on waiting commits", &c.MaxWaitingCommits, d.MaxWaitingCommits),
		fill("the limit on subscription clients", &c.MaxSubscriptionClients, d.MaxSubscriptionClients),
		fill("the limit on a client's subscriptions", &c.MaxSubscriptionsPerClient, d.MaxSubscriptionsPerClient),
		fill("the limit on a subscriber's lag", &c.MaxSubscriberLag, d.MaxSubscriberLag),
		fill("the read timeout", &c.ReadTimeout, d.ReadTimeout),
		fill("the write timeout", &c.WriteTimeout, d.WriteTimeout),
		fill("the idle timeout", &c.IdleTimeout, d.IdleTimeout),
		fill("the call timeout", &c.CallTimeout, d.CallTimeout),
		fill("the commit timeout", &c.CommitTimeout, d.CommitTimeout),
	}
	if (c.TLSCertFile == "") != (c.TLSKeyFile == "") {
		errs = append(errs, errors.New("rpc: TLS needs both a certificate file and a key file"))
	}
	for _, origin := range c.CORSOrigins {
		if origin != "*" && (!strings.Contains(origin, "://") || strings.Count(origin, "*") > 1 || strings.HasSuffix(origin, "/")) {
			errs = append(errs, fmt.Errorf(`rpc: %q is no CORS origin; write "*", "https://example.org" or "https://*.example.org"`, origin))
		}
	}
	return c, errors.Join(errs...)
}

func fill[T int | time.Duration](name string, value *T, standard T) error {
	if *value < 0 {
		return fmt.Errorf("rpc: %s is negative; use 0 for the default of %v", name, standard)
	}
	if *value == 0 {
		*value = standard
	}
	return nil
}
