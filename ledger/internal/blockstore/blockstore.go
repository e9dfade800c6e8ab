// Package blockstore keeps a shard's blocks, their results and the ledger's state after each.
//
// Keys are a letter and a big-endian height:
//
//	b  the block, as a list of: the block without transactions, its certificate, its transactions
//	r  the results, as a list of: the answer without transactions' results, then each of those
//	s  the height of the membership record, then the state
//	o  the membership record, at each height that changes it
//
// A large block or list of results lies in a file, and its key holds the place. There is also
// the single key m, the marker: the first height with a block and the last that is executed.
// Data beyond the marker is not committed. Keys that begin with x are the relayer's.
package blockstore

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
)

const format = 1

// remedy is for the whole shard, since its application and its consensus log go with its blocks.
const remedy = "restore the shard's folder from a backup, or, if a peer holds the shard, " +
	"reset an outside application and move that folder away or delete it to fetch the shard again"

const (
	blockKey   = 'b'
	resultsKey = 'r'
	stateKey   = 's'
	recordKey  = 'o'
	markerKey  = "m"
)

// ErrMissing is wrapped by the error for a height that is not stored.
var ErrMissing = errors.New("is not stored here")

// Store is safe for any number of readers beside one writer.
type Store struct {
	db       *store.DB
	dir      string
	channels channel.Params
	records  *lru.Cache[int64, *membership.Record]

	// placing guards the files, and buffer, in which blocks and results are encoded.
	placing                sync.Mutex
	files                  []file
	fileBytes              int64
	buffer                 []byte
	lastBlock, lastResults lastRead

	// moving is held while the marker is written, since pruning moves its other end.
	moving sync.Mutex
	mu     sync.Mutex
	span   Span
}

// Span is the range of executed heights in the store. There are blocks from Earliest to Executed, which is
// none if Executed is lower, and states from the height before Earliest. It is zero in a new store.
type Span struct{ Earliest, Executed int64 }

// Open opens the store, creating it if need be.
func Open(disk vfs.FS, dir string, channels channel.Params, logger *slog.Logger) (*Store, error) {
	db, err := store.Open(store.Options{Disk: disk, Dir: dir, Format: format, Remedy: remedy, Logger: logger})
	if err != nil {
		return nil, err
	}
	s := &Store{db: db, dir: dir, channels: channels, fileBytes: fileBytes}
	s.records, _ = lru.New[int64, *membership.Record](4) // It fails only for a size below 1.
	if err := s.listFiles(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	marker, err := db.Get([]byte(markerKey))
	switch {
	case errors.Is(err, store.ErrNotFound):
		return s, nil
	case err == nil && len(marker) == 16:
		s.span = Span{int64(binary.BigEndian.Uint64(marker)), int64(binary.BigEndian.Uint64(marker[8:]))}
		return s, nil
	case err == nil:
		err = errors.New("it has the wrong length")
	}
	return nil, errors.Join(s.damaged("the marker", err), db.Close())
}

// DB returns the database, for the relayer.
func (s *Store) DB() *store.DB { return s.db }

// Close closes the store.
func (s *Store) Close() error { return s.db.Close() }

// Span returns the range of executed heights.
func (s *Store) Span() Span {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.span
}

// move writes a batch and then, last, the marker that commits it.
func (s *Store) move(write func(*store.Batch, *Span) error) error {
	s.moving.Lock()
	defer s.moving.Unlock()
	span := s.Span()
	err := s.db.Batch(func(batch *store.Batch) error {
		if err := write(batch, &span); err != nil {
			return err
		}
		return batch.Set([]byte(markerKey), appendHeight(appendHeight(nil, span.Earliest), span.Executed))
	})
	if err == nil {
		s.mu.Lock()
		s.span = span
		s.mu.Unlock()
	}
	return err
}

// Rewind marks the last executed block as not executed. The block stays, to be executed again.
func (s *Store) Rewind() error {
	return s.move(func(_ *store.Batch, span *Span) error {
		if span.Executed < span.Earliest || span.Earliest == 0 {
			return errors.New("there is no block to take back")
		}
		span.Executed--
		return nil
	})
}

// Prune deletes the blocks below a height that is executed.
func (s *Store) Prune(below int64) error {
	record, _, err := s.rawState(below - 1)
	if err != nil {
		return err
	}
	// The marker goes first here: a crash then leaves garbage for the next pruning, and no gap.
	if err := s.move(func(_ *store.Batch, span *Span) error { span.Earliest = below; return nil }); err != nil {
		return err
	}
	err = s.db.Read(func(txn *store.Reader) error {
		return s.db.Batch(func(batch *store.Batch) error {
			return errors.Join(deleteBelow(txn, batch, blockKey, below), deleteBelow(txn, batch, resultsKey, below),
				deleteBelow(txn, batch, stateKey, below-1), deleteBelow(txn, batch, recordKey, record))
		})
	})
	if err != nil {
		return err
	}
	return s.removeFiles(below)
}

func deleteBelow(txn *store.Reader, batch *store.Batch, kind byte, height int64) error {
	keys := txn.Ascend([]byte{kind})
	defer keys.Close()
	for keys.Seek([]byte{kind}); keys.Valid() && int64(binary.BigEndian.Uint64(keys.Item().Key()[1:])) < height; keys.Next() {
		if err := batch.Delete(bytes.Clone(keys.Item().Key())); err != nil {
			return err
		}
	}
	return nil
}

// view calls read with a value that is not copied, and is valid only during the call.
func (s *Store) view(kind byte, height int64, read func([]byte) error) error {
	err := s.db.Read(func(txn *store.Reader) error {
		item, err := txn.Get(key(kind, height))
		if err != nil {
			return err
		}
		return item.Value(read)
	})
	switch {
	case errors.Is(err, store.ErrNotFound):
		return fmt.Errorf("height %d %w", height, ErrMissing)
	case err != nil && !errors.Is(err, store.ErrClosed) && !errors.Is(err, errUnread):
		return s.damaged(fmt.Sprint("height ", height), err)
	}
	return err
}

func (s *Store) damaged(what string, err error) error {
	if errors.Is(err, store.ErrDamaged) {
		return fmt.Errorf("%s: %w", what, err)
	}
	return s.db.Damaged(fmt.Errorf("%s: %w", what, err))
}

// AwaitDamage returns the first damage that any reader finds, or else ctx's error once it ends.
func (s *Store) AwaitDamage(ctx context.Context) error {
	select {
	case <-s.db.Sound().Done():
		return context.Cause(s.db.Sound())
	case <-ctx.Done():
		return ctx.Err()
	}
}

func key(kind byte, height int64) []byte { return appendHeight([]byte{kind}, height) }

func appendHeight(b []byte, height int64) []byte {
	return binary.BigEndian.AppendUint64(b, uint64(height))
}
