// Package light reads a Shardmint network from a Go program without trusting any node. From one trusted
// header of shard 0 it follows every shard, and it returns a block, a transaction or a value of the state
// only once it is verified against a certified header.
package light

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/mainthread"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// keptHeaders of each shard stay on disk. Older ones are fetched again when they are needed.
const keptHeaders = 10_000

// Config describes a client.
type Config struct {
	// Genesis is the network's, as config.LoadGenesis returns it.
	Genesis *config.Genesis
	// Peers and Seeds are multiaddrs that end in /p2p/ID. Name at least one, and better several of
	// different operators: a fork shows only if some peer is on the other branch.
	Peers, Seeds []string
	// TrustHeight and TrustHash name a recent header of shard 0, from a source that you trust. Leave
	// them zero to resume from Dir.
	TrustHeight int64
	TrustHash   crypto.Hash
	// TrustPeriod is how long after a header's time its committee is trusted. The default is two thirds of
	// the genesis's evidence age, and it must not exceed that age.
	TrustPeriod time.Duration
	// Dir keeps the headers between runs. If it is empty they go to a temporary folder.
	Dir string
	// Logger receives the client's logs; nil discards them.
	Logger *slog.Logger
}

// Client is a light node inside a program. Its methods are safe for concurrent use. Each first waits
// until the client has caught up with the shard in question, so give them a context with a deadline.
type Client struct {
	headers mainthread.Backfilling
	// holders has a client for each shard.
	holders []*rpcproxy.Client
	// ctx ends when the client is closed.
	ctx     context.Context
	closers []func() error
	close   func() error
}

// Open connects to the network, and returns once it has verified shard 0 from the trusted header to
// its peers' newest. ctx bounds only that.
func Open(ctx context.Context, cfg Config) (*Client, error) {
	switch {
	case cfg.Genesis == nil:
		return nil, errors.New("a light client needs the network's genesis; read it with config.LoadGenesis")
	case len(cfg.Peers)+len(cfg.Seeds) == 0:
		return nil, errors.New("a light client needs the address of a peer or a seed")
	}
	if err := cfg.Genesis.Validate(); err != nil {
		return nil, err
	}
	c := &Client{}
	c.close = sync.OnceValue(c.stop)
	err := c.start(cfg)
	if err == nil {
		err = c.headers.Await(ctx, 0)
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Client) start(cfg Config) error {
	chain, logger := cfg.Genesis.Chain(), cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	if cfg.Dir == "" {
		if cfg.Dir, err = os.MkdirTemp("", "shardmint-light-"); err != nil {
			return err
		}
		c.onClose(func() error { return os.RemoveAll(cfg.Dir) })
	}
	host, err := network.New(network.Config{Key: key, Genesis: chain.Genesis, Moniker: "light", Peers: cfg.Peers, Seeds: cfg.Seeds, Logger: logger})
	if err != nil {
		return err
	}
	c.onClose(host.Close)
	system := actors.NewSystem(logger)
	c.onClose(func() error { system.Shutdown(); return nil })
	main, err := mainthread.Start(mainthread.Config{
		Chain: chain, Dir: cfg.Dir, Host: host, System: system, Logger: logger,
		EvidenceAge: cfg.Genesis.ConsensusParams.Evidence.MaxAgeDuration, KeepHeaders: keptHeaders,
		Trust: &mainthread.Trust{Root: wire.Pointer{Height: cfg.TrustHeight, Hash: cfg.TrustHash}, Period: cfg.TrustPeriod},
	})
	if err != nil {
		return err
	}
	c.onClose(main.Close)
	ctx, cancel := context.WithCancel(context.Background())
	c.onClose(func() error { cancel(); return nil })
	c.ctx, c.headers = ctx, main.Headers().Backfilling(ctx)
	for shard := range chain.Shards() {
		c.holders = append(c.holders, rpcproxy.NewClient(host, verify.Checker{Headers: c.headers, Shard: shard, Strict: true}))
	}
	return nil
}

func (c *Client) onClose(closer func() error) { c.closers = append(c.closers, closer) }

func (c *Client) stop() (err error) {
	for _, closer := range slices.Backward(c.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

// Close ends the calls under way and disconnects. It may be called more than once.
func (c *Client) Close() error { return c.close() }

// Shards returns the number of shards in the network.
func (c *Client) Shards() uint32 { return uint32(len(c.holders)) }

// about runs a call once a shard has caught up. It checks the shard for problems afterwards too, since a
// fork may be detected meanwhile.
func about[T any](ctx context.Context, c *Client, shard uint32, call func(context.Context) (T, error)) (none T, err error) {
	if shard >= c.Shards() {
		return none, fmt.Errorf("there is no shard %d; the network's shards are 0 to %d", shard, c.Shards()-1)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.ctx, cancel)()
	var value T
	if err = c.headers.Await(ctx, shard); err == nil {
		value, err = call(ctx)
		err = cmp.Or(c.headers.Problem(shard), err)
	}
	switch {
	case c.ctx.Err() != nil:
		return none, ErrClosed
	case err != nil:
		return none, err
	}
	return value, nil
}
