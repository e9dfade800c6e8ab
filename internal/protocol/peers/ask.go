// Package peers chooses whom to ask for data that several peers have. A [Ranking] puts them in
// order, and [Ask] goes down that order until one answers.
package peers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/network"
)

// maxAsked is how many peers one call of Ask tries.
const maxAsked = 8

// ErrNoPeers is Ask's error if there is nobody to ask.
var ErrNoPeers = errors.New("no connected peer holds the shard")

// Hedge says when to ask another peer while earlier ones have yet to answer. The zero value never
// does: it asks one peer at a time.
type Hedge struct {
	// After is how long to wait for an answer before the next peer is asked too.
	After time.Duration
	// MaxInFlight, if set, bounds the requests that are open at once.
	MaxInFlight int
}

// timer fires when another request is due, beside those in flight. It is nil if none ever is.
func (h Hedge) timer(inFlight int) <-chan time.Time {
	if h.After == 0 || inFlight == h.MaxInFlight {
		return nil
	}
	return time.After(h.After)
}

// Failures is Ask's error if no peer answered. It has each request's error in the order of their
// arrival, and then the context's if that ended first.
type Failures []error

// Error reports the last failure only, which keeps a log line short.
func (f Failures) Error() string { return fmt.Sprint(f[len(f)-1]) }

// Unwrap lets errors.Is and errors.As see every failure.
func (f Failures) Unwrap() []error { return f }

// Ask sends a request to the first few peers in order and to the last, and returns the first answer. It
// moves on to the next peer when a request fails, or when hedge says so. request must check the
// answer, and return soon after its context ends: Ask cancels the requests that lose, and waits for them.
func Ask[T any](ctx context.Context, order []network.PeerID, hedge Hedge, request func(context.Context, network.PeerID) (T, error)) (none T, _ error) {
	if len(order) == 0 {
		return none, ErrNoPeers
	}
	if len(order) > maxAsked {
		// Shunned peers come last, and may be the only honest ones.
		order = append(slices.Clone(order[:maxAsked-1]), order[len(order)-1])
	}

	var requests sync.WaitGroup
	defer requests.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	type result struct {
		answer T
		err    error
	}
	results := make(chan result, len(order))
	var failures Failures
	for asked := 0; len(failures) < len(order); {
		if err := ctx.Err(); err != nil {
			return none, append(failures, err)
		}
		if asked < len(order) {
			peer := order[asked]
			asked++
			requests.Go(func() {
				answer, err := request(ctx, peer)
				results <- result{answer, err}
			})
		}
		select {
		case r := <-results:
			if r.err == nil {
				return r.answer, nil
			}
			failures = append(failures, r.err)
		case <-hedge.timer(asked - len(failures)):
		case <-ctx.Done():
		}
	}
	return none, failures
}
