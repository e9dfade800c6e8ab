package rpc

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
)

// messageLookups is how many shards, or messages, one call looks into at once.
const messageLookups = 16

// message follows a transaction's cross-shard messages. It looks for the transaction on the
// endpoint's own shard, and then on the others.
func (r *request) message(ctx context.Context) (any, error) {
	hash := r.Hash("hash")
	if err := r.Err(); err != nil {
		return nil, err
	}
	origin, sent, err := r.findSender(ctx, hash)
	if err != nil {
		return nil, err
	}
	result := rpcresult.Messages{Hash: hash[:], Shard: origin.shard, Height: sent.Height, Messages: make([]rpcresult.Message, len(sent.Messages))}
	var lookups errgroup.Group
	lookups.SetLimit(messageLookups)
	for i, message := range sent.Messages {
		lookups.Go(func() error {
			result.Messages[i] = origin.trace(ctx, message, sent.Height)
			return nil
		})
	}
	err = lookups.Wait()
	return result, err
}

// findSender takes the first shard that has the transaction, so that one which is out of reach
// does not hold up the answer.
func (e *endpoint) findSender(ctx context.Context, hash crypto.Hash) (origin *endpoint, sent source.Sent, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var mu sync.Mutex
	var doubt error
	look := func(at *endpoint) {
		found, err := at.sentBy(ctx, hash)
		mu.Lock()
		defer mu.Unlock()
		if found.Height != 0 && origin == nil {
			origin, sent = at, found
			cancel()
		} else if err != nil && (doubt == nil || source.HistoryBegins(doubt) != 0) {
			doubt = fmt.Errorf("shard %d: %w", at.shard, err)
		}
	}
	rest := slices.Clone(e.endpoints)
	if _, held := e.healthy(); held || e.peers.Reachable() {
		look(e)
		rest = slices.Delete(rest, int(e.shard), int(e.shard)+1)
	}
	var lookups errgroup.Group
	lookups.SetLimit(messageLookups)
	for _, other := range rest {
		if ctx.Err() == nil {
			lookups.Go(func() error { look(other); return nil })
		}
	}
	switch _ = lookups.Wait(); {
	case origin != nil:
		return origin, sent, nil
	case doubt != nil:
		return nil, sent, fmt.Errorf("tx (%s) not found, but not every shard could tell: %w", hash, doubt)
	}
	return nil, sent, fmt.Errorf("tx (%s) not found on any shard; it may not be committed yet", hash)
}

// sentBy returns a height also for a committed transaction that sent nothing.
func (e *endpoint) sentBy(ctx context.Context, hash crypto.Hash) (source.Sent, error) {
	if err := e.problem(); err != nil {
		return source.Sent{}, err
	}
	read := func(s source.Source) (source.Sent, error) { return s.Sent(ctx, hash) }
	sent, err := ask(e, read)
	if sent.Height != 0 || err != nil && source.HistoryBegins(err) == 0 {
		return sent, err
	}
	tx, err := e.findTx(ctx, hash, false)
	if tx == nil {
		return source.Sent{}, err
	}
	// It may have been committed between the two questions.
	if sent, err = ask(e, read); err != nil && source.HistoryBegins(err) == 0 {
		return source.Sent{}, err
	}
	sent.Height = tx.Height
	return sent, nil
}

// trace follows one of this shard's messages to its destination and, if it bounced, back.
func (e *endpoint) trace(ctx context.Context, m crossshard.Message, height int64) rpcresult.Message {
	out := rpcresult.Message{Source: e.shard, Height: height, Destination: m.Destination, Sequence: m.Sequence}
	bounce := &m
	if m.Bounce != 0 {
		out.Destination = m.Target // It never left.
	} else {
		read, err := e.receipt(ctx, m.Destination, e.shard, m.Sequence)
		out.Arrival = arrival(m.Destination, read)
		switch {
		case err != nil:
			out.Status, out.Problem = rpcresult.Unknown, err.Error()
		case read == nil:
			out.Status = rpcresult.Pending
		case read.Bounce == nil:
			out.Status = rpcresult.Delivered
		default:
			bounce = read.Bounce
		}
		if out.Status != "" {
			return out
		}
	}
	out.Status, out.Reason = rpcresult.Bounced, bounce.Bounce.String()
	read, err := e.receipt(ctx, e.shard, bounce.Source, bounce.Sequence)
	if out.Refund = arrival(e.shard, read); err != nil {
		out.Problem = err.Error()
	}
	return out
}

func (s *Server) receipt(ctx context.Context, at, from uint32, sequence uint64) (*receipt.Receipt, error) {
	if int(at) >= len(s.endpoints) {
		return nil, fmt.Errorf("there is no shard %d", at)
	}
	if err := s.endpoints[at].problem(); err != nil {
		return nil, err
	}
	return ask(s.endpoints[at], func(s source.Source) (*receipt.Receipt, error) { return s.Received(ctx, from, sequence) })
}

func arrival(shard uint32, r *receipt.Receipt) *rpcresult.Arrival {
	if r == nil {
		return nil
	}
	return &rpcresult.Arrival{Shard: shard, Height: r.Height, TxHash: r.Tx[:], Code: r.Code, Log: r.Log}
}
