package ledger

import (
	"context"
	"errors"
	"time"

	"github.com/shardmint/shardmint/internal/abciconn"
	"github.com/shardmint/shardmint/ledger/internal/statesync"
)

const pruneEvery = 2 * time.Second

// alignIndex drops from the index what the store no longer counts, after a rollback or a time
// without an index.
func (l *Ledger) alignIndex() error {
	if l.index == nil {
		return nil
	}
	span := l.store.Span()
	if l.index.Height() > span.Executed {
		if err := l.index.Rewind(span.Executed); err != nil {
			return err
		}
	}
	return l.index.Prune(span.Earliest)
}

// keepIndex indexes each block while the next is being agreed. It goes by the index's own height,
// so a crash leaves no gap.
func (l *Ledger) keepIndex(ctx context.Context) error {
	for l.index != nil && ctx.Err() == nil {
		changed := l.Changed()
		earliest, last := l.Progress()
		height := max(l.index.Height()+1, earliest)
		if height > last {
			if err := await(ctx, changed); err != nil {
				return err
			}
			continue
		}
		e, err := l.executedAt(height)
		if err != nil {
			return err
		}
		if err := l.index.Add(height, e.block.Txs, e.results); err != nil {
			return err
		}
		l.indexed.notify()
	}
	return nil
}

// prune deletes the blocks that the application does not retain, but only below a snapshot that
// this node can serve: a miner that comes later must have some way in.
func (l *Ledger) prune(ctx context.Context, source statesync.Source) error {
	for {
		if err := errors.Join(await(ctx, l.Changed()), sleep(ctx, pruneEvery)); err != nil {
			return err
		}
		snapshots, err := source.Snapshots(ctx)
		if errors.Is(err, abciconn.ErrLost) || ctx.Err() != nil {
			return fault(err)
		}
		if len(snapshots) == 0 {
			l.oldestSnapshot.Store(0)
			continue
		}
		oldest := int64(snapshots[len(snapshots)-1].Height)
		l.oldestSnapshot.Store(oldest)

		earliest, last := l.Progress()
		below := min(l.retain.Load(), oldest+1, last)
		if l.index != nil {
			below = min(below, l.index.Height()+1)
		}
		if l.cfg.History || below <= earliest {
			continue
		}
		if l.index != nil {
			if err := l.index.Prune(below); err != nil {
				return err
			}
		}
		if err := errors.Join(l.store.Prune(below), l.office.Prune(below)); err != nil {
			return err
		}
	}
}
