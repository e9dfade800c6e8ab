package rpc

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/ledger"
)

const (
	// readyWait is how long holders have to answer for a shard that does not run here.
	readyWait = 3 * time.Second
	// readyChecks is how many shards are asked about at once.
	readyChecks = 16
)

// failedProbe is an answer that has the HTTP status 503.
type failedProbe struct{ error }

func isFailedProbe(err error) bool { return errors.As(err, new(failedProbe)) }

// halt returns why the shard has stopped until its operator acts. A lost connection is only a pause.
func halt(held Shard) error {
	err := held.Problem()
	if errors.Is(err, ledger.ErrApplication) && !errors.Is(err, abciconn.ErrLost) || errors.Is(err, ledger.ErrCommittee) || errors.Is(err, actors.ErrPanic) {
		return err
	}
	return nil
}

// health is CometBFT's. A fork is refused before the call gets here.
func (r *request) health(context.Context) (any, error) {
	if held, ok := r.node.Shard(r.shard); ok {
		return struct{}{}, halt(held)
	}
	return struct{}{}, nil
}

// live fails only if a restart of the node would interrupt nothing: every shard that it holds has halted.
func (r *request) live(context.Context) (any, error) {
	var halts []error
	for _, e := range r.endpoints {
		if held, ok := r.node.Shard(e.shard); ok {
			err := halt(held)
			if err == nil {
				return struct{}{}, nil
			}
			halts = append(halts, err)
		}
	}
	if len(halts) > 0 {
		return nil, failedProbe{fmt.Errorf("every shard that this node holds has halted: %w", errors.Join(halts...))}
	}
	return struct{}{}, nil
}

// ready fails unless the node can serve clients of the shard, or of all shards.
func (r *request) ready(ctx context.Context) (any, error) {
	endpoints := []*endpoint{r.endpoint}
	if r.Bool("all") {
		endpoints = r.endpoints
	}
	if err := r.Err(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, readyWait)
	defer cancel()
	problems := make([]error, len(endpoints))
	var checks errgroup.Group
	checks.SetLimit(readyChecks)
	for i, e := range endpoints {
		checks.Go(func() error {
			problems[i] = e.unready(ctx)
			return problems[i]
		})
	}
	if checks.Wait() != nil {
		return nil, failedProbe{errors.Join(problems...)}
	}
	return struct{}{}, nil
}

// unready returns why the shard cannot be served. It asks for the mempool, which takes the same path as a
// broadcast. So a miner that proxies while it joins or leaves the shard is ready, and a node whose holders
// are all paused is not.
func (e *endpoint) unready(ctx context.Context) error {
	if err := e.problem(); err != nil {
		return err
	}
	if e.node.Headers.Syncing(e.shard) {
		return fmt.Errorf("shard %d: this node is catching up on its headers, and has them to %d", e.shard, e.node.Headers.Tip(e.shard).Height)
	}
	_, err := e.mempool(ctx, 0)
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("shard %d: no holder answered within %v: %w", e.shard, readyWait, err)
	}
	return err
}
