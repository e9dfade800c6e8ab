package rpcproxy

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/internal/protocol/peers"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/pb"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/network"
)

const (
	// If a holder has not answered after hedgeAfter, the next one is asked too.
	hedgeAfter = 2 * time.Second
	// retryFor is how long a call goes on while no holder is connected, or all are busy or behind.
	retryFor   = 3 * time.Second
	retryPause = 50 * time.Millisecond
)

// Client is the source for a shard that peers hold.
type Client struct {
	host  *network.Host
	check verify.Checker
	// slots keeps the calls under way within what a holder allows one peer.
	slots [lanes]chan struct{}
	// ranking prefers the holder that answered last, so that a sender's transactions reach one
	// mempool in order.
	ranking peers.Ranking
}

// NewClient returns a client for the checker's shard.
func NewClient(host *network.Host, check verify.Checker) *Client {
	c := &Client{host: host, check: check}
	for l := range lanes {
		c.slots[l] = make(chan struct{}, l.service(check.Shard).PerPeer)
	}
	return c
}

// Reachable reports whether a connected peer holds the shard.
func (c *Client) Reachable() bool { return len(c.host.Holders(c.check.Shard)) > 0 }

// reader decodes and checks a reply. again is whether another holder was sent the same request.
type reader[T any] func(ctx context.Context, reply *pb.Reply, again bool) (T, error)

// failure is why one holder gave no answer. Of several, the one with the greatest weight is reported.
type failure struct {
	weight weight
	err    error
}

type weight int

const (
	absent      weight = iota // there is no holder
	unavailable               // it is busy, behind or gone, which may pass
	unable                    // it has no answer
	pruned                    // its history begins too late
	invalid                   // its answer failed a check
	refused                   // the call is at fault, so no other holder is asked
)

func (f *failure) Error() string { return f.err.Error() }

func (f *failure) outweighs(other *failure) bool {
	if f.weight == pruned && other.weight == pruned {
		return source.HistoryBegins(f.err) < source.HistoryBegins(other.err)
	}
	return f.weight > other.weight
}

// ask returns the first answer that passes read. If no holder gives one, the error is a
// source.Unable, unless the call itself was refused.
func ask[T any](ctx context.Context, c *Client, request *pb.Request, read reader[T]) (value T, err error) {
	q := question[T]{Client: c, method: request.Method, body: marshal(request), read: read}
	l := laneOf(request.Method)
	if q.service = l.service(c.check.Shard); len(q.body) > q.service.MaxRequestBytes {
		return value, fmt.Errorf("the call is too large to pass to a peer: it has %d bytes and the limit is %d; send it to a node that holds shard %d",
			len(q.body), q.service.MaxRequestBytes, c.check.Shard)
	}
	select {
	case c.slots[l] <- struct{}{}:
		defer func() { <-c.slots[l] }()
	case <-ctx.Done():
		return value, source.Unablef("too many calls are waiting for the holders of shard %d; try again later", c.check.Shard)
	}
	for start := time.Now(); ; {
		value, failed := q.round(ctx)
		if failed == nil {
			return value, nil
		}
		if failed.weight > unavailable || time.Since(start) > retryFor || !source.Pause(ctx, retryPause) {
			return value, failed.err
		}
	}
}

type question[T any] struct {
	*Client
	method  pb.Method
	service network.Service
	body    []byte
	read    reader[T]
	sent    atomic.Int64
}

// round asks the holders in turn, until one answers or refuses the call.
func (q *question[T]) round(ctx context.Context) (none T, _ *failure) {
	type outcome struct {
		peer    network.PeerID
		value   T
		refusal *failure
	}
	holders := q.ranking.Order(q.host.Holders(q.check.Shard))
	first, err := peers.Ask(ctx, holders, peers.Hedge{After: hedgeAfter}, func(ctx context.Context, peer network.PeerID) (outcome, error) {
		value, failed := q.try(ctx, peer, q.sent.Add(1) > 1)
		if failed != nil && failed.weight != refused {
			return outcome{}, failed
		}
		return outcome{peer, value, failed}, nil
	})
	if err != nil {
		return none, q.worst(ctx, err)
	}
	if first.refusal == nil {
		q.ranking.Prefer(first.peer)
	}
	return first.value, first.refusal
}

// worst picks from the error of peers.Ask the failure that tells the caller most.
func (c *Client) worst(ctx context.Context, err error) *failure {
	shard := c.check.Shard
	worst := &failure{absent, source.Unablef("this node does not hold shard %d, and no connected peer does; give it such a peer or p2p.seeds, or ask another node", shard)}
	failures, asked := errors.AsType[peers.Failures](err)
	for _, err := range failures {
		if failed, ok := errors.AsType[*failure](err); ok && failed.outweighs(worst) {
			worst = failed
		}
	}
	if asked && ctx.Err() != nil && worst.weight <= unavailable {
		return &failure{unable, source.Unablef("no holder of shard %d answered in time", shard)}
	}
	return worst
}

// penalize counts a false answer against a peer, and has it asked last for a while.
func (c *Client) penalize(peer network.PeerID, reason string) {
	c.ranking.Shun(peer)
	c.host.Penalize(peer, reason)
}

func (q *question[T]) try(ctx context.Context, peer network.PeerID, again bool) (none T, _ *failure) {
	fail := func(w weight, cause any) *failure {
		return &failure{w, source.Unablef("no holder of shard %d could answer; peer %s: %v", q.check.Shard, peer, cause)}
	}
	data, err := q.host.Request(ctx, peer, q.service, q.body)
	if _, remote := errors.AsType[*network.RemoteError](err); remote || errors.Is(err, network.ErrTooLarge) {
		return none, fail(unable, err)
	} else if err != nil {
		return none, fail(unavailable, err)
	}
	var reply pb.Reply
	if err := proto.Unmarshal(data, &reply); err != nil {
		q.penalize(peer, "a malformed RPC reply")
		return none, fail(invalid, "its reply is malformed")
	}
	switch reason := text(reply.Reason); {
	case reply.Status == pb.Status_BEHIND:
		return none, fail(unavailable, reason)
	case reply.Status == pb.Status_REFUSED && q.mayRefuse():
		return none, &failure{refused, errors.New(reason)}
	case reply.Status != pb.Status_OK && reply.Earliest > 0:
		return none, &failure{pruned, &source.Unable{Reason: reason, Earliest: reply.Earliest}}
	case reply.Status != pb.Status_OK:
		return none, fail(unable, reason)
	}
	value, err := q.read(ctx, &reply, again)
	if err == nil {
		return value, nil
	}
	if errors.Is(err, verify.ErrForged) {
		q.penalize(peer, err.Error())
	}
	if !errors.Is(err, verify.ErrUnverifiable) {
		err = fmt.Errorf("%w the answer: %w", verify.ErrUnverifiable, err)
	}
	return none, &failure{invalid, source.Unablef("%w (shard %d, from peer %s)", err, q.check.Shard, peer)}
}

// mayRefuse reports whether one holder's refusal is final. It is not if the headers show that an answer
// exists, or if the checker is strict and so does not trust a peer's refusal.
func (q *question[T]) mayRefuse() bool {
	switch q.method {
	case pb.Method_BLOCK, pb.Method_TX_HASHES, pb.Method_RESULTS, pb.Method_PARAMS, pb.Method_TX, pb.Method_BROADCAST:
		return false
	}
	return !q.check.Strict
}
