// Package store opens the databases of a node with what all of them need: synced writes, small
// memory, a format version, and guards against a full disk and damaged files. The keys are kept by an
// [Engine]. Only the files named badger*.go import Badger.
package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// MaxValueBytes is the size of the largest value that a database takes.
const MaxValueBytes = 128 << 20

const (
	defaultMemTableBytes = 4 << 20
	collectEvery         = 5 * time.Minute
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

// DB is a database. Every write is on disk when it returns. Keys that begin with a zero
// byte are reserved.
type DB struct {
	engine  Engine
	disk    vfs.FS
	dir     string
	reserve uint64
	log     *slog.Logger
	lock    vfs.File

	remedy   string
	sound    context.Context
	spoil    context.CancelCauseFunc
	poisoned atomic.Pointer[error]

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
	disk := cmp.Or[vfs.FS](o.Disk, vfs.OS{})
	if err := vfs.MkdirAll(disk, o.Dir); err != nil {
		return nil, fmt.Errorf("create the database folder: %w", err)
	}
	if err := CheckSpace(disk, o.Dir); err != nil {
		return nil, err
	}
	lock, err := lockFolder(disk, o.Dir)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, lock.Close())
		}
	}()
	db := &DB{
		disk: disk, dir: o.Dir, reserve: reserveBytes, log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler)), lock: lock,
		remedy: cmp.Or(o.Remedy, defaultRemedy), stop: make(chan struct{}),
	}
	db.sound, db.spoil = context.WithCancelCause(context.Background())
	if db.engine, err = db.openEngine(o); err != nil {
		if isDamage(err) {
			return nil, db.Damaged(err)
		}
		return nil, fmt.Errorf("open the database in %s: %w", o.Dir, err)
	}
	if err := db.checkFormat(o.Format); err != nil {
		return nil, errors.Join(err, db.engine.Close())
	}
	if engine, ok := db.engine.(collector); ok {
		db.callers.Go(func() { db.collectGarbage(engine) })
	}
	return db, nil
}

func (db *DB) openEngine(o Options) (Engine, error) {
	if disk, ok := db.disk.(EngineDisk); ok {
		return disk.OpenEngine(db.dir)
	}
	return openBadger(db.dir, cmp.Or(o.MemTableBytes, defaultMemTableBytes), db.log, db.poison)
}

// collectGarbage has the engine give back space, from time to time.
func (db *DB) collectGarbage(engine collector) {
	ticker := time.NewTicker(collectEvery)
	defer ticker.Stop()
	for {
		select {
		case <-db.stop:
			return
		case <-ticker.C:
			for db.write(engine.collect) == nil {
			}
		}
	}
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
		if err := checkSpace(db.disk, db.dir, db.reserve); err != nil {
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
