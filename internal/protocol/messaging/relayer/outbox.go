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
func (o *Office) readOutbox(destination uint32, read func(channel.Outbox) error) error {
	return o.scan(peerPrefix(segmentTable, destination), func(it *store.Iterator) error {
		return read(func(sequence uint64) (channel.Segment, error) {
			_, value, err := o.seek(it, runKey(segmentTable, destination, sequence+1))
			if errors.Is(err, store.ErrNotFound) {
				err = channel.ErrGone
			}
			if err != nil {
				return channel.Segment{}, err
			}
			segment, err := channel.DecodeSegment(value)
			if err != nil {
				return channel.Segment{}, o.cfg.DB.Damaged(err)
			}
			return segment, nil
		})
	})
}

func segmentEntry(g channel.Segment) entry {
	return entry{runKey(segmentTable, g.Destination(), g.End()), g.Encode()}
}

// startSweep starts a sweep if one is due. The caller holds the lock.
func (o *Office) startSweep() {
	mark := o.sweepMark
	if mark == nil || o.tip.height < mark.height {
		o.sweepMark = o.tip
		return
	}
	if o.tip.height < mark.height+sweepBlocks || o.sweeping || o.ctx.Err() != nil {
		return
	}
	o.sweepMark, o.sweeping = o.tip, true
	o.tasks.Go(func() {
		if err := o.sweep(*mark); err != nil && o.ctx.Err() == nil {
			o.log.Warn("cannot delete acknowledged messages; they stay until the next try", "height", mark.height, "err", err)
		}
		o.mu.Lock()
		defer o.mu.Unlock()
		o.sweeping = false
	})
}

// sweep deletes the segments that were wholly acknowledged in s, and that no snapshot needs.
func (o *Office) sweep(s stateAfter) (err error) {
	if s.Root().IsZero() {
		return nil
	}
	if o.cfg.OldestSnapshot != nil {
		if oldest := o.cfg.OldestSnapshot(); oldest > 0 && oldest < s.height {
			if s.State, err = o.cfg.StateAt(oldest); err != nil {
				return fmt.Errorf("the state of the snapshot at height %d: %w", oldest, err)
			}
		}
	}
	for to := range o.cfg.Params.Shards {
		if acked := s.Counts(to).Acknowledged; acked > 0 {
			prefix := peerPrefix(segmentTable, to)
			if err := o.erase(prefix, prefix, runKey(segmentTable, to, acked+1), nil); err != nil {
				return err
			}
		}
	}
	return nil
}
