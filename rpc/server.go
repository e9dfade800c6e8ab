package rpc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/shardmint/shardmint/internal/protocol/rpcproxy"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/rpc/internal/comet"
	"github.com/shardmint/shardmint/rpc/internal/events"
	"github.com/shardmint/shardmint/rpc/internal/limit"
)

const (
	// maxHeadBytes bounds a request's URI and headers.
	maxHeadBytes = 256 << 10
	// closeWait is how long clients get to read their last answers.
	closeWait = time.Second

	cachedSizes = 8192
	cachedTrees = 8
	// cachedGeneses is small because each shard's genesis repeats the application's whole state.
	cachedGeneses = 4
)

var errStopping = errors.New("the node is stopping")

// Server answers clients, and the calls that peers proxy.
type Server struct {
	config    Config
	node      Node
	log       *slog.Logger
	chain     comet.Chain
	routes    map[string]route
	extra     map[string]http.Handler
	endpoints []*endpoint
	url       string

	budget *limit.Budget
	feed   *events.Feed
	sizes  *lru.Cache[place, source.Size]
	trees  *lru.Cache[place, trees]
	// geneses holds shards' genesis documents, each encoded when it is first asked for.
	geneses *lru.Cache[uint32, func() ([]byte, error)]
	// waitingCommits and subscribers count towards their limits.
	waitingCommits, subscribers atomic.Int64

	// ctx ends when the server closes.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// handlers is read-locked by each request and WebSocket, so that Close can wait for them.
	handlers sync.RWMutex
	stops    []func()
	closed   sync.Once
}

// Start serves a node's RPC. It listens before it returns.
func Start(config Config, node Node) (*Server, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	if node.Chain == nil || node.Host == nil || node.Headers == nil || node.Shard == nil {
		return nil, errors.New("rpc: a Node needs its Chain, Host, Headers and Shard")
	}
	s := &Server{
		config: config, node: node, log: node.Logger, chain: comet.Chain{Chain: node.Chain, Headers: node.Headers},
		routes: routes(config.Unsafe), extra: extraHandlers(config), budget: limit.NewBudget(config.MaxBufferedBytes),
	}
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	s.feed = events.NewFeed(s.chain, s.budget, int64(config.MaxSubscriberLag), config.CallTimeout)
	s.sizes, _ = lru.New[place, source.Size](cachedSizes) // Only a size below 1 fails.
	s.trees, _ = lru.New[place, trees](cachedTrees)
	s.geneses, _ = lru.New[uint32, func() ([]byte, error)](cachedGeneses)
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	for shard := range node.Chain.Shards() {
		s.endpoints = append(s.endpoints, newEndpoint(s, shard))
	}
	if config.Listen != "" {
		listener, url, err := listen(s.node.Env.Sockets(), config)
		if err != nil {
			s.cancel(err)
			return nil, fmt.Errorf("rpc: %w", err)
		}
		s.url = url
		s.stops = append(s.stops, s.serve(listener))
	}
	for _, e := range s.endpoints {
		s.stops = append(s.stops, rpcproxy.Serve(node.Host, e.shard, e.forPeers))
	}
	return s, nil
}

// connKey finds a request's connection in its context.
type connKey struct{}

func (s *Server) serve(listener net.Listener) (stop func()) {
	server := &http.Server{
		Handler:        http.HandlerFunc(s.serveHTTP),
		ReadTimeout:    s.config.ReadTimeout,
		IdleTimeout:    s.config.IdleTimeout,
		MaxHeaderBytes: maxHeadBytes,
		ErrorLog:       slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
		BaseContext:    func(net.Listener) context.Context { return s.ctx },
		ConnContext:    func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) },
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.log.Error("the RPC server takes no more clients; restart the node", "err", err)
		}
	}()
	return func() {
		ctx, cancel := context.WithTimeout(context.Background(), closeWait)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close()
		}
		<-done
	}
}

// URL returns where the server listens, such as http://127.0.0.1:26657, or "" if it does not.
func (s *Server) URL() string { return s.url }

// Close ends the calls under way, disconnects all clients and frees the port.
func (s *Server) Close() error {
	s.closed.Do(func() {
		s.cancel(errStopping)
		for _, stop := range s.stops {
			stop()
		}
		s.handlers.Lock() // For good: a later request fails to take it, and is refused.
	})
	return nil
}

// admit counts one more towards a limit, unless that is reached.
func admit(count *atomic.Int64, limit int) bool {
	if count.Add(1) > int64(limit) {
		count.Add(-1)
		return false
	}
	return true
}
