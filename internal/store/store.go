// Package store opens the Badger databases of a node with the settings that all of them need:
// synced writes, small memory, a format version and a guard against a full disk.
package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/dgraph-io/badger/v3"
	"github.com/dgraph-io/badger/v3/options"
)

// MaxValueBytes is the size of the largest value that a database takes.
const MaxValueBytes = 128 << 20

const (
	defaultMemTableBytes = 4 << 20
	// Values from this size on go to the value log, where compaction does not rewrite them.
	valueLogThreshold = 4 << 10
	collectEvery      = 5 * time.Minute
)

// ErrNotFound is what Get returns for a key that has no value.
var ErrNotFound = badger.ErrKeyNotFound

// ErrChecksum is wrapped by the error for a value that is not as it was written.
var ErrChecksum = errors.New("a stored value fails its checksum")

// Every write is logged at LevelWrites, which no setting reaches, with the attribute "dir". A test
// that handles these records can stop a node between any two writes.
const (
	LevelWrites = slog.LevelDebug - 4
	BeforeWrite = "writing"
	AfterWrite  = "written"
)

// Options say which database to open.
type Options struct {
	Dir string
	// Format is the version of the layout that the caller reads and writes.
	Format uint32
	// MemTableBytes is 4 MiB if zero. One Update holds about a seventh of it, not counting
	// values of 4 KiB or more.
	MemTableBytes int64
	Logger        *slog.Logger
}

// DB is a Badger database. Every write is on disk when it returns. Keys that begin with a zero
// byte are reserved.
type DB struct {
	badger  *badger.DB
	dir     string
	reserve uint64
	log     *slog.Logger
	unlock  func() error

	// appending guards the files. listed is the last whose entry in the folder is known to be on disk.
	appending sync.Mutex
	listed    string

	// Badger panics when it is closed under a caller, so Close waits for them.
	mu      sync.Mutex
	closed  bool
	callers sync.WaitGroup
	stop    chan struct{}
}

// ErrClosed is the error of every call after Close.
var ErrClosed = errors.New("the database is closed")

// Open opens the database, creating it if need be.
func Open(o Options) (_ *DB, err error) {
	if err := os.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, fmt.Errorf("create the database folder: %w", err)
	}
	if err := CheckSpace(o.Dir); err != nil {
		return nil, err
	}
	unlock, err := lockFolder(o.Dir)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, unlock())
		}
	}()
	if err := removeEmptyLogs(o.Dir); err != nil {
		return nil, err
	}
	memTable := cmp.Or(o.MemTableBytes, defaultMemTableBytes)
	log := cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	b, err := badger.Open(badger.DefaultOptions(o.Dir).
		WithLogger(badgerLog{log}).
		WithBypassLockGuard(true).
		WithSyncWrites(true).
		WithDetectConflicts(false).
		WithVerifyValueChecksum(true).
		// Small values lie in tables. A table's bad block, met later, would read as keys that are absent.
		WithChecksumVerificationMode(options.OnTableRead).
		WithMetricsEnabled(false).
		WithMemTableSize(memTable).
		WithNumMemtables(3).
		WithNumCompactors(2).
		WithBaseTableSize(memTable).
		WithBaseLevelSize(8 * memTable).
		WithValueThreshold(valueLogThreshold).
		WithValueLogFileSize(MaxValueBytes).
		// Without compression Badger reads tables in place and needs no cache of its own.
		WithCompression(options.None).
		WithBlockCacheSize(0))
	if err != nil {
		return nil, openError(o.Dir, err)
	}
	db := &DB{badger: b, dir: o.Dir, reserve: reserveBytes, log: log, unlock: unlock, stop: make(chan struct{})}
	if err := db.checkFormat(o.Format); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	db.callers.Go(db.collectGarbage)
	return db, nil
}

// openError names damage as such. Badger flattens its errors into text, so that is all there is to go by.
func openError(dir string, err error) error {
	if !strings.Contains(err.Error(), "checksum mismatch") {
		return fmt.Errorf("open the database in %s: %w", dir, err)
	}
	return fmt.Errorf("%w, so %s is damaged; restore the folder from a backup", ErrChecksum, dir)
}

// Get returns a copy of the key's value, or ErrNotFound.
func (db *DB) Get(key []byte) (value []byte, err error) {
	err = db.View(func(txn *badger.Txn) error {
		item, err := txn.Get(key)
		if err != nil {
			return err
		}
		return Value(item, func(data []byte) error { value = bytes.Clone(data); return nil })
	})
	if errors.Is(err, ErrChecksum) {
		err = fmt.Errorf("%w, so %s is damaged; restore the folder from a backup", err, db.dir)
	}
	return value, err
}

// Value lends read an item's value. Use it in place of Badger's own methods, which only log a value
// that fails its checksum, and return it as empty.
func Value(item *badger.Item, read func([]byte) error) error {
	return item.Value(func(data []byte) error {
		if len(data) == 0 && item.ValueSize() > 0 {
			return ErrChecksum
		}
		return read(data)
	})
}

// Set writes one value.
func (db *DB) Set(key, value []byte) error {
	return db.Update(func(txn *badger.Txn) error { return txn.Set(key, value) })
}

// View runs read on one consistent state of the database.
func (db *DB) View(read func(*badger.Txn) error) error {
	return db.use(func() error { return db.badger.View(read) })
}

// Update applies all that write does, or none of it.
func (db *DB) Update(write func(*badger.Txn) error) error {
	return db.write(func() error { return db.badger.Update(write) })
}

// Batch applies any number of writes. A crash may keep only the first of them, so the caller
// writes the marker that makes them count last.
func (db *DB) Batch(write func(*badger.WriteBatch) error) error {
	return db.write(func() error {
		batch := db.badger.NewWriteBatch()
		defer batch.Cancel()
		if err := write(batch); err != nil {
			return err
		}
		return batch.Flush()
	})
}

// Close waits for calls under way and closes the database. It may be called more than once.
func (db *DB) Close() error {
	db.mu.Lock()
	closed := db.closed
	db.closed = true
	db.mu.Unlock()
	if closed {
		return nil
	}
	close(db.stop)
	db.callers.Wait()
	return db.closeIfRoom()
}

func (db *DB) write(do func() error) error {
	return db.use(func() error {
		if err := checkSpace(db.dir, db.reserve); err != nil {
			return err
		}
		db.trace(BeforeWrite)
		defer db.trace(AfterWrite)
		return do()
	})
}

func (db *DB) trace(message string) {
	db.log.LogAttrs(context.Background(), LevelWrites, message, slog.String("dir", db.dir))
}

func (db *DB) use(do func() error) error {
	db.mu.Lock()
	if db.closed {
		db.mu.Unlock()
		return ErrClosed
	}
	db.callers.Add(1)
	db.mu.Unlock()
	defer db.callers.Done()
	return do()
}

// collectGarbage gives back the value log's space, which Badger never does unasked.
func (db *DB) collectGarbage() {
	ticker := time.NewTicker(collectEvery)
	defer ticker.Stop()
	for {
		select {
		case <-db.stop:
			return
		case <-ticker.C:
			for db.write(func() error { return db.badger.RunValueLogGC(0.5) }) == nil {
			}
		}
	}
}
