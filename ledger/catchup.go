package ledger

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/ledger/internal/fetch"
)

const (
	// grace is how long consensus has to deliver the newest block before it is fetched.
	grace        = 150 * time.Millisecond
	refetchAfter = 100 * time.Millisecond
	// prunedFor is how long every peer of the shard must keep reporting a block as pruned before the node
	// believes it.
	prunedFor     = 5 * time.Second
	strandedPause = time.Second
	// farBehind is how many blocks a shard may lack before its clients are better served elsewhere.
	farBehind     = 16
	headersAtOnce = 256
)

// catchUp fetches the blocks whose headers the node has and whose bodies consensus did not bring.
// It fetches the next span while the actor executes the last.
func (l *Ledger) catchUp(ctx context.Context) error {
	fetcher := fetch.New(l.cfg.Host, l.cfg.Headers, l.cfg.Shard, l.MaxBlockBytes())
	defer l.stranded.Store(nil)
	var delivered int64
	var busy chan struct{}
	var prunedSince time.Time
	for logged := time.Now(); ; {
		from, to, err := l.awaitGap(ctx, delivered)
		if err != nil {
			return err
		}
		blocks, err := fetcher.Blocks(ctx, from, to)
		if time.Since(logged) > logEvery && (to-from >= farBehind || err != nil) {
			logged = time.Now()
			if err == nil {
				l.log.Info("catching up", "height", from, "to", to)
			} else if ctx.Err() == nil {
				l.log.Warn("waiting for a block from peers", "height", from, "err", err)
			}
		}
		if !errors.Is(err, fetch.ErrPruned) {
			prunedSince = time.Time{}
			l.stranded.Store(nil)
		} else if prunedSince.IsZero() {
			prunedSince = time.Now()
		} else if time.Since(prunedSince) > prunedFor {
			if err := l.strand(ctx, fmt.Errorf("the shard is at height %d here, and %w", from-1, err)); err != nil {
				return err
			}
		}
		if err != nil {
			if err := sleep(ctx, refetchAfter); err != nil {
				return err
			}
			continue
		}
		if busy != nil {
			if err := await(ctx, busy); err != nil {
				return err
			}
		}
		busy, delivered = make(chan struct{}), from+int64(len(blocks))-1
		l.cfg.Self.Tell(fetched{blocks, busy})
	}
}

// strand deals with a block that every peer has pruned. A miner gives its data up. A full node's
// history cannot be had again, so it keeps asking: a peer that has the block may only be restarting.
func (l *Ledger) strand(ctx context.Context, cause error) error {
	if !l.cfg.History {
		return l.stale(cause)
	}
	problem := l.withShard(fmt.Errorf("%w; connect the node to a full node that has it. If there is none, reset the application "+
		"and delete %s, and the node starts again from a snapshot, without its history", cause, l.cfg.Dir))
	if l.stranded.Swap(&problem) == nil {
		l.log.Warn("the shard cannot catch up", "err", problem)
	}
	return sleep(ctx, strandedPause)
}

// awaitGap waits until there are headers beyond what the actor has been given, and returns their heights.
func (l *Ledger) awaitGap(ctx context.Context, delivered int64) (from, to int64, err error) {
	for graced := int64(-1); ; {
		changed := l.cfg.Headers.Changed(l.cfg.Shard)
		from, to = max(delivered, l.executing.Load())+1, l.cfg.Headers.Tip(l.cfg.Shard).Height
		switch {
		case to < from:
			err = await(ctx, changed)
		case graced != from && to-from < 2:
			graced, err = from, sleep(ctx, grace)
		default:
			return from, to, nil
		}
		if err != nil {
			return 0, 0, err
		}
	}
}

// publishHeaders gives the main thread the headers of executed blocks that it lacks, as it does if
// the node stopped between the two writes.
func (l *Ledger) publishHeaders(ctx context.Context) error {
	for span, sent := l.store.Span(), int64(0); ; {
		changed := l.cfg.Headers.Changed(l.cfg.Shard)
		tip := l.cfg.Headers.Tip(l.cfg.Shard).Height
		if tip >= span.Executed || tip+1 < span.Earliest {
			return nil
		}
		for sent = max(sent, tip); sent < min(span.Executed, tip+headersAtOnce); sent++ {
			d, err := l.store.Block(sent + 1)
			if err != nil {
				return err
			}
			l.cfg.Main.Tell(actors.Decided{Header: d.Block.Certified(d.Certificate)})
		}
		if err := await(ctx, changed); err != nil {
			return err
		}
	}
}

func await(ctx context.Context, c <-chan struct{}) error {
	select {
	case <-c:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
