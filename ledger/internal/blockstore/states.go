package blockstore

import (
	"bytes"
	"encoding/binary"
	"errors"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/ledger/internal/state"
)

// Begin makes a new store start after st: the state of genesis, or of a snapshot.
func (s *Store) Begin(st state.State) error {
	s.records.Purge()
	return s.move(func(batch *store.Batch, span *Span) error {
		*span = Span{Earliest: st.Height + 1, Executed: st.Height}
		return errors.Join(batch.Set(key(recordKey, st.Height), st.Membership.Record.Encode()), putState(batch, st.Height, st))
	})
}

// SaveExecuted stores a block's results and the state that advance returns, and extends the span to that
// block. advance may add writes of its own to the batch.
func (s *Store) SaveExecuted(previous state.State, results *abci.ResponseFinalizeBlock, advance func(*store.Batch) (state.State, error)) (next state.State, err error) {
	record, _, err := s.rawState(previous.Height)
	if err != nil {
		return next, err
	}
	encoded, err := s.place(previous.Height+1, func(buf []byte) ([]byte, error) { return appendResults(buf, results) })
	if err != nil {
		return next, err
	}
	err = s.move(func(batch *store.Batch, span *Span) (err error) {
		if next, err = advance(batch); err != nil {
			return err
		}
		if next.Membership.Hash() != previous.Membership.Hash() {
			record = next.Height
			s.records.Add(record, next.Membership.Record)
			if err := batch.Set(key(recordKey, record), next.Membership.Record.Encode()); err != nil {
				return err
			}
		}
		span.Executed = next.Height
		return errors.Join(batch.Set(key(resultsKey, next.Height), encoded), putState(batch, record, next))
	})
	return next, err
}

// SaveAppHash stores the last block's state again, now that it has the hash that a classic application
// gives only at Commit.
func (s *Store) SaveAppHash(st state.State) error {
	record, _, err := s.rawState(st.Height)
	if err != nil {
		return err
	}
	return s.db.Batch(func(batch *store.Batch) error { return putState(batch, record, st) })
}

func putState(batch *store.Batch, record int64, st state.State) error {
	return batch.Set(key(stateKey, st.Height), append(appendHeight(nil, record), st.Encode()...))
}

// State returns the state after a height.
func (s *Store) State(height int64) (state.State, error) {
	at, data, err := s.rawState(height)
	if err != nil {
		return state.State{}, err
	}
	record, cached := s.records.Get(at)
	if !cached {
		err := s.view(recordKey, at, func(data []byte) (err error) {
			record, err = membership.DecodeRecord(data)
			return err
		})
		if err != nil {
			return state.State{}, err
		}
		s.records.Add(at, record)
	}
	st, err := state.Decode(data, record, s.channels)
	if err != nil {
		return state.State{}, s.damaged("the ledger's state", err)
	}
	return st, nil
}

// rawState returns an encoded state and the height under which its membership record is stored.
func (s *Store) rawState(height int64) (record int64, encoded []byte, err error) {
	err = s.view(stateKey, height, func(data []byte) error {
		if len(data) < 8 {
			return errors.New("the state is cut short")
		}
		record, encoded = int64(binary.BigEndian.Uint64(data)), bytes.Clone(data[8:])
		return nil
	})
	return record, encoded, err
}
