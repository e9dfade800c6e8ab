package rpc

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/coder/websocket"
	"github.com/cometbft/cometbft/libs/pubsub/query"

	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/rpc/internal/events"
	"github.com/shardmint/shardmint/rpc/internal/jsonrpc"
)

var (
	errNeedsWebSocket = jsonrpc.MethodNotFound("subscriptions need a WebSocket; connect to /websocket")
	// Clients look for these words.
	errSubscribed    = errors.New("already subscribed")
	errNotSubscribed = errors.New("subscription not found")
)

func (r *request) subscription() (text string, q *query.Query, err error) {
	if r.socket == nil {
		return "", nil, errNeedsWebSocket
	}
	r.Require("query")
	if text = r.String("query"); r.Err() != nil {
		return "", nil, r.Err()
	}
	q, err = source.ParseQuery(text, source.MaxQueryBytes)
	return text, q, err
}

func (r *request) subscribe(context.Context) (any, error) {
	text, q, err := r.subscription()
	if err != nil {
		return nil, err
	}
	s := r.socket
	filter, err := events.NewFilter(text, q)
	if _, held := r.node.Shard(r.shard); err == nil && r.config.VerifiedOnly && !held {
		err = filter.KeepVerifiable()
	}
	switch {
	case err != nil:
		return nil, err
	case s.subscriptions[q.String()] != nil:
		return nil, errSubscribed
	case len(s.subscriptions) >= r.config.MaxSubscriptionsPerClient:
		return nil, fmt.Errorf("max_subscriptions_per_client %d reached", r.config.MaxSubscriptionsPerClient)
	case len(s.subscriptions) == 0 && !admit(&r.subscribers, r.config.MaxSubscriptionClients):
		return nil, fmt.Errorf("max_subscription_clients %d reached", r.config.MaxSubscriptionClients)
	}
	// The starting height is fixed now, so that the subscription misses nothing that the client does next.
	subscription := r.feed.Subscribe(r.shard, r.endpoint, filter)
	running, stop := context.WithCancel(s.alive)
	id := bytes.Clone(r.id)
	s.subscriptions[q.String()] = stop
	s.starting = append(s.starting, func() { s.tasks.Go(func() { s.stream(running, id, subscription) }) })
	return struct{}{}, nil
}

// stream sends a subscription's events. If the subscription fails, the client is disconnected, so that it
// does not mistake silence for an idle shard.
func (s *socket) stream(ctx context.Context, id []byte, subscription *events.Subscription) {
	err := subscription.Run(ctx, jsonrpc.OpenResult(nil, id), s.write)
	if ctx.Err() == nil {
		s.log.Debug("dropped a subscriber", "shard", s.shard, "client", s.raw.RemoteAddr(), "err", err)
		why := jsonrpc.ServerError(fmt.Errorf("subscription was canceled (reason: %w)", err))
		s.dismiss(id, why, websocket.StatusPolicyViolation, "subscription was canceled")
	}
}

func (r *request) unsubscribe(context.Context) (any, error) {
	_, q, err := r.subscription()
	if err != nil {
		return nil, err
	}
	if r.socket.subscriptions[q.String()] == nil {
		return nil, errNotSubscribed
	}
	r.socket.drop(q.String())
	return struct{}{}, nil
}

func (r *request) unsubscribeAll(context.Context) (any, error) {
	if r.socket == nil {
		return nil, errNeedsWebSocket
	}
	if len(r.socket.subscriptions) == 0 {
		return nil, errNotSubscribed
	}
	r.socket.dropAll()
	return struct{}{}, nil
}

func (s *socket) drop(key string) {
	s.subscriptions[key]()
	if delete(s.subscriptions, key); len(s.subscriptions) == 0 {
		s.subscribers.Add(-1)
	}
}

func (s *socket) dropAll() {
	for key := range s.subscriptions {
		s.drop(key)
	}
}
