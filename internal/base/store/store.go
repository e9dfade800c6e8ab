// Package store opens the Badger databases of a node with the settings that all of them need:
// synced writes, small memory, a format version, and guards against a full disk and damaged files.
package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v3"
	"github.com/dgraph-io/badger/v3/options"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// MaxValueBytes is the size of the largest value that a database takes.
const MaxValueBytes = 128 << 20

const (
	defaultMemTableBytes = 4 << 20
	// Values from this size on go to the value log, where compaction does not rewrite them.
	valueLogThreshold = 4 << 10
)

// Every write is logged at LevelWrites, which no setting reaches, with the attribute "dir". A test
// that handles these records can stop a node between any two writes.
const (
	LevelWrites = slog.LevelDebug - 4
	BeforeWrite = "writing"
	AfterWrite  = "written"
)

// Options say which database to open.
type Options struct {
	// Disk is the real one if nil.
	Disk vfs.FS
	Dir  string
	// Format is the version of the layout that the caller reads and writes.
	Format uint32
	// MemTableBytes is 4 MiB if zero.
	MemTableBytes int64
	// Remedy tells the operator what to do if this database is damaged.
	Remedy string
	Logger *slog.Logger
}

// DB is a Badger database. Every write is on disk when it returns. Keys that begin with a zero
// byte are reserved.
type DB struct {
	badger  *badger.DB
	tables  *tables
	dir     string
	reserve uint64
	log     *slog.Logger
	unlock  func() error

	remedy string
	sound  context.Context
	spoil  context.CancelCauseFunc
	ruined atomic.Pointer[error]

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
	if err := CheckSpace(vfs.OS{}, o.Dir); err != nil {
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
	db := &DB{
		dir: o.Dir, reserve: reserveBytes, log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler)), unlock: unlock,
		remedy: cmp.Or(o.Remedy, defaultRemedy), stop: make(chan struct{}),
	}
	db.sound, db.spoil = context.WithCancelCause(context.Background())
	memTable := cmp.Or(o.MemTableBytes, defaultMemTableBytes)
	if err := prepare(o.Dir, memTable); err != nil {
		return nil, db.named(err)
	}
	if err := db.openBadger(memTable); err != nil {
		return nil, fmt.Errorf("open the database in %s: %w", o.Dir, err)
	}
	if err := db.checkFormat(o.Format); err != nil {
		return nil, errors.Join(err, db.closeBadger())
	}
	db.callers.Go(db.collectGarbage)
	return db, nil
}

func (db *DB) openBadger(memTable int64) (err error) {
	// Compactions begin before Open returns, and must wait until their tables can be held.
	opened := make(chan struct{})
	release := sync.OnceFunc(func() { close(opened) })
	defer release()
	var watched atomic.Pointer[tables]
	log := badgerLog{log: db.log, failing: release, compacting: func() {
		<-opened
		if ts := watched.Load(); ts != nil {
			ts.refresh()
		}
	}}
	db.badger, err = badger.Open(badger.DefaultOptions(db.dir).
		WithLogger(log).
		WithBypassLockGuard(true).
		WithSyncWrites(true).
		WithDetectConflicts(false).
		WithVerifyValueChecksum(true).
		// Badger then passes over a table's bad block, which is for [tables] to notice.
		WithChecksumVerificationMode(options.OnBlockRead).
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
		return err
	}
	levels, err := levelsOf(db.badger)
	if err != nil {
		release()
		return errors.Join(err, db.badger.Close())
	}
	db.tables = watchTables(levels, db.ruin)
	watched.Store(db.tables)
	return nil
}

func (db *DB) closeBadger() error {
	if err := errors.Join(db.badger.Close(), db.tables.close()); err != nil {
		return err
	}
	return sealValueLog(db.dir)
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
	if err := db.usable(); err != nil {
		return err
	}
	return do()
}
