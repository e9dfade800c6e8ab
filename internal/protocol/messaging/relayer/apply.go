package relayer

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/wire"
)

// ErrInvalid is wrapped by Apply's error if the block is at fault, and not the store.
var ErrInvalid = errors.New("its cross-shard messages are invalid")

type entry struct{ key, value []byte }

// Apply returns the state after a decided block, and writes to w what the block sent and read. The
// state depends on the arguments alone. The same height may be applied again, also with other
// results after a rollback, and nothing that an earlier block wrote is touched.
func (r *Relayer) Apply(w *store.Batch, s channel.State, height int64, txs []wire.Tx, proofs []byte, results *abci.ResponseFinalizeBlock) (channel.State, error) {
	next, outcome, err := s.Apply(txs, proofs, results)
	if err != nil {
		return channel.State{}, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if outcome.Malformed != nil {
		r.log.Warn("the application emitted an event that cannot be sent; it gets a bounce with what could be read",
			"height", height, "err", outcome.Malformed)
	}
	entries, err := receiptEntries(height, outcome.Deliveries, txs, results.GetTxResults())
	if err != nil {
		return channel.State{}, err
	}
	entries = append(entries, sentEntries(height, outcome.Sent)...)
	for _, g := range outcome.Segments {
		entries = append(entries, segmentEntry(g))
	}
	if err := r.write(w, height, entries); err != nil {
		return channel.State{}, fmt.Errorf("store the cross-shard messages of height %d: %w", height, err)
	}
	return next, nil
}

// write stores a block's entries and deletes those of any earlier attempt at the height, which may
// cover other sequence numbers and would mislead a seek. A crash may keep only the first writes, so
// the journal changes after the last of the old entries is gone and before the first new one is
// there.
func (r *Relayer) write(w *store.Batch, height int64, entries []entry) error {
	old, err := r.cfg.DB.Get(journalKey(height))
	if ignoreNotFound(err) != nil {
		return err
	}
	if len(old) == 0 && len(entries) == 0 {
		return nil
	}
	stale, err := r.decodeJournal(old)
	if err != nil {
		return err
	}
	slices.SortFunc(entries, func(a, b entry) int { return bytes.Compare(a.key, b.key) })
	for _, key := range stale {
		if _, kept := slices.BinarySearchFunc(entries, key, func(e entry, key []byte) int { return bytes.Compare(e.key, key) }); !kept {
			if err := w.Delete(key); err != nil {
				return err
			}
		}
	}
	if err := w.Set(journalKey(height), list.Encode(entries, func(e entry) []byte { return e.key })); err != nil {
		return err
	}
	return set(w, entries)
}

func set(w *store.Batch, entries []entry) error {
	for _, e := range entries {
		if err := w.Set(e.key, e.value); err != nil {
			return err
		}
	}
	return nil
}

func (r *Relayer) decodeJournal(data []byte) ([][]byte, error) {
	keys, err := list.Decode(data, math.MaxInt, func(key []byte) ([]byte, error) { return key, nil })
	if err != nil {
		return nil, r.damaged("a block's journal")
	}
	return keys, nil
}

// Prune deletes the records that Sent and Received read, for the blocks below a height. It deletes no
// message.
func (r *Relayer) Prune(below int64) error {
	from := r.pruned.Load()
	if below <= from {
		return nil
	}
	err := r.erase([]byte(journalTable), journalKey(from), journalKey(below), func(w *store.Batch, item *store.Item) error {
		journal, err := item.ValueCopy()
		if err != nil {
			return err
		}
		keys, err := r.decodeJournal(journal)
		if err != nil {
			return err
		}
		for _, key := range keys {
			if !bytes.HasPrefix(key, []byte(segmentTable)) {
				if err := w.Delete(key); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("prune the records of cross-shard messages: %w", err)
	}
	r.pruned.Store(below)
	return nil
}
