package relayer

import (
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
)

// sweepBlocks is how often acknowledged messages are deleted, and how long they are kept at least.
// That leaves room for a rollback, and for an application to finish a snapshot and offer it.
const sweepBlocks = 1024

// readOutbox runs read on one consistent state of the channel to a destination.
func (r *Relayer) readOutbox(destination uint32, read func(channel.Outbox) error) error {
	return r.scan(peerPrefix(segmentTable, destination), func(it *store.Iterator) error {
		return read(func(sequence uint64) (channel.Segment, error) {
			_, value, err := r.seek(it, runKey(segmentTable, destination, sequence+1))
			if errors.Is(err, store.ErrNotFound) {
				err = channel.ErrGone
			}
			if err != nil {
				return channel.Segment{}, err
			}
			segment, err := channel.DecodeSegment(value)
			if err != nil {
				return channel.Segment{}, r.cfg.DB.Damaged(err)
			}
			return segment, nil
		})
	})
}

func segmentEntry(g channel.Segment) entry {
	return entry{runKey(segmentTable, g.Destination(), g.End()), g.Encode()}
}

// startSweep starts a sweep if one is due. The caller holds the lock.
func (r *Relayer) startSweep() {
	mark := r.sweepMark
	if mark == nil || r.tip.height < mark.height {
		r.sweepMark = r.tip
		return
	}
	if r.tip.height < mark.height+sweepBlocks || r.sweeping || r.ctx.Err() != nil {
		return
	}
	r.sweepMark, r.sweeping = r.tip, true
	r.tasks.Go(func() {
		if err := r.sweep(*mark); err != nil && r.ctx.Err() == nil {
			r.log.Warn("cannot delete acknowledged messages; they stay until the next try", "height", mark.height, "err", err)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.sweeping = false
	})
}

// sweep deletes the segments that were wholly acknowledged in s, and that no snapshot needs.
func (r *Relayer) sweep(s stateAfter) (err error) {
	if s.Root().IsZero() {
		return nil
	}
	if r.cfg.OldestSnapshot != nil {
		if oldest := r.cfg.OldestSnapshot(); oldest > 0 && oldest < s.height {
			if s.State, err = r.cfg.StateAt(oldest); err != nil {
				return fmt.Errorf("the state of the snapshot at height %d: %w", oldest, err)
			}
		}
	}
	for to := range r.cfg.Params.Shards {
		if acked := s.Counts(to).Acknowledged; acked > 0 {
			prefix := peerPrefix(segmentTable, to)
			if err := r.erase(prefix, prefix, runKey(segmentTable, to, acked+1), nil); err != nil {
				return err
			}
		}
	}
	return nil
}
