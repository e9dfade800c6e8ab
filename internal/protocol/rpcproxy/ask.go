package rpcproxy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/pb"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/network"
)

const (
	// maxHolders is how many holders one call tries.
	maxHolders = 8
	// hedgeAfter is how long a holder may be silent before the next is asked as well.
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
	// last answered most recently and is asked first, so that a sender's transactions reach one
	// mempool in order.
	last atomic.Pointer[network.PeerID]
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

// failure is why one holder gave no answer. The greater its weight, the more it tells the caller.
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
	discredited               // its answer failed a check
	refused                   // the call is at fault, so no other holder is asked
)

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
	ctx, cancel := context.WithCancel(ctx)
	defer q.tries.Wait() // None reads the header store after its call has returned.
	defer cancel()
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
	sent    int
	tries   sync.WaitGroup
}

// round asks the holders in turn: the next when one has failed or been silent for a while.
func (q *question[T]) round(ctx context.Context) (none T, worst *failure) {
	type attempt struct {
		peer   network.PeerID
		value  T
		failed *failure
	}
	shard, holders := q.check.Shard, q.holders()
	worst = &failure{absent, source.Unablef("this node does not hold shard %d, and no connected peer does; give it such a peer or p2p.seeds, or ask another node", shard)}
	done := make(chan attempt, len(holders))
	for running := 0; running+len(holders) > 0; {
		if len(holders) > 0 {
			peer, again := holders[0], q.sent > 0
			holders, running, q.sent = holders[1:], running+1, q.sent+1
			q.tries.Go(func() {
				value, failed := q.try(ctx, peer, again)
				done <- attempt{peer, value, failed}
			})
		}
		select {
		case a := <-done:
			if a.failed == nil {
				q.last.Store(&a.peer)
				return a.value, nil
			}
			if running--; a.failed.outweighs(worst) {
				worst = a.failed
			}
			if worst.weight == refused {
				return none, worst
			}
		case <-time.After(hedgeAfter):
		case <-ctx.Done():
			if worst.weight <= unavailable {
				worst = &failure{unable, source.Unablef("no holder of shard %d answered in time", shard)}
			}
			return none, worst
		}
	}
	return none, worst
}

func (c *Client) holders() []network.PeerID {
	holders := c.host.Holders(c.check.Shard)
	if last := c.last.Load(); last != nil {
		if i := slices.Index(holders, *last); i > 0 {
			holders[0], holders[i] = holders[i], holders[0]
		}
	}
	return holders[:min(len(holders), maxHolders)]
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
		q.host.Penalize(peer, "a malformed RPC reply")
		return none, fail(discredited, "its reply is malformed")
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
		q.host.Penalize(peer, err.Error())
	}
	if !errors.Is(err, verify.ErrUnverifiable) {
		err = fmt.Errorf("%w the answer: %w", verify.ErrUnverifiable, err)
	}
	return none, &failure{discredited, source.Unablef("%w (shard %d, from peer %s)", err, q.check.Shard, peer)}
}

// mayRefuse reports whether one holder's refusal settles the call. It never does where the headers
// say that there is an answer, or where a peer's word counts for nothing.
func (q *question[T]) mayRefuse() bool {
	switch q.method {
	case pb.Method_BLOCK, pb.Method_TX_HASHES, pb.Method_RESULTS, pb.Method_PARAMS, pb.Method_TX, pb.Method_BROADCAST:
		return false
	}
	return !q.check.Strict
}
