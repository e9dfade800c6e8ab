package ledger

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/ledger/internal/statesync"
)

const pruneEvery = 2 * time.Second

// alignIndex drops from the index the blocks that are outside the store's span, after a rollback or a run
// without an index.
func (l *Ledger) alignIndex() error {
	if l.index == nil {
		return nil
	}
	span := l.store.Span()
	if err := cmp.Or(l.index.Rewind(span.Executed), l.index.Prune(span.Earliest)); unlessDamage(err) != nil {
		return err
	}
	return l.resetDamagedIndex()
}

// unlessDamage ignores the error of a damaged index, which resetDamagedIndex deals with.
func unlessDamage(err error) error {
	if errors.Is(err, store.ErrDamaged) {
		return nil
	}
	return err
}

// resetDamagedIndex replaces a damaged index with an empty one.
func (l *Ledger) resetDamagedIndex() error {
	l.pruning.Lock()
	defer l.pruning.Unlock()
	return l.index.Mend()
}

// runIndexer indexes each block while the next is being agreed. It goes by the index's own height,
// so a crash leaves no gap.
func (l *Ledger) runIndexer(ctx context.Context) error {
	for l.index != nil && ctx.Err() == nil {
		changed, damaged := l.Changed(), l.index.Damaged()
		select {
		case <-damaged:
			if err := l.resetDamagedIndex(); err != nil {
				return err
			}
			continue
		default:
		}
		earliest, last := l.Progress()
		height := max(l.index.Height()+1, earliest)
		if height > last {
			select {
			case <-changed:
			case <-damaged:
			case <-ctx.Done():
				return ctx.Err()
			}
			continue
		}
		e, err := l.executedAt(height)
		if err != nil {
			return err
		}
		if err := l.index.Add(height, e.block.Txs, e.results); unlessDamage(err) != nil {
			return err
		}
		l.indexed.notify()
	}
	return nil
}

// prune deletes the blocks that the application does not retain, but only below a snapshot that this node
// can serve, so that a new miner can still sync.
func (l *Ledger) prune(ctx context.Context, source statesync.Source) error {
	for {
		if err := errors.Join(await(ctx, l.Changed()), sleep(ctx, pruneEvery)); err != nil {
			return err
		}
		snapshots, err := source.Snapshots(ctx)
		if errors.Is(err, abciconn.ErrLost) || ctx.Err() != nil {
			return appFault(err)
		}
		if len(snapshots) == 0 {
			l.oldestSnapshot.Store(0)
			continue
		}
		oldest := int64(snapshots[len(snapshots)-1].Height)
		l.oldestSnapshot.Store(oldest)

		if err := l.pruneBelow(min(l.retain.Load(), oldest+1)); err != nil {
			return err
		}
	}
}

// pruneBelow keeps the last block, and those that are not indexed yet.
func (l *Ledger) pruneBelow(below int64) error {
	l.pruning.Lock()
	defer l.pruning.Unlock()
	earliest, last := l.Progress()
	below = min(below, last)
	if l.index != nil {
		below = min(below, l.index.Height()+1)
	}
	if l.cfg.History || below <= earliest {
		return nil
	}
	if l.index != nil {
		if err := l.index.Prune(below); err != nil {
			return unlessDamage(err)
		}
	}
	return errors.Join(l.store.Prune(below), l.relayer.Prune(below))
}
