package store

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v3"
	"github.com/dgraph-io/badger/v3/options"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

const (
	// Values from this size on go to the value log, where compaction does not rewrite them.
	valueLogThreshold = 4 << 10
	// A start reads each table's index, which has an entry for each block, and a read checks whole
	// blocks. Twice Badger's default halves the first; twice again would slow reads by an eighth.
	blockBytes = 8 << 10
)

// badgerEngine is the [Engine] of the real disk.
type badgerEngine struct {
	db     *badger.DB
	tables *tables
	dir    string
	// poison is called for damage that no later read could notice.
	poison func(error)
}

func openBadger(dir string, memTable int64, logger *slog.Logger, poison func(error)) (Engine, error) {
	levelZero, err := prepare(dir, memTable)
	if err != nil {
		return nil, err
	}
	// Compactions begin before Open returns, and must wait until their tables can be held.
	opened := make(chan struct{})
	unblock := sync.OnceFunc(func() { close(opened) })
	defer unblock()
	var watched atomic.Pointer[tables]
	log := badgerLog{log: logger, failing: unblock, compacting: func() {
		<-opened
		if ts := watched.Load(); ts != nil {
			ts.refresh()
		}
	}}
	defaults := badger.DefaultOptions(dir)
	db, err := badger.Open(defaults.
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
		// Open waits for flushes, so these must not wait for a compaction, which waits for Open.
		WithNumLevelZeroTablesStall(max(defaults.NumLevelZeroTablesStall, levelZero)).
		WithBaseTableSize(memTable).
		WithBaseLevelSize(8 * memTable).
		WithBlockSize(blockBytes).
		WithValueThreshold(valueLogThreshold).
		WithValueLogFileSize(MaxValueBytes).
		// Without compression Badger reads tables in place and needs no cache of its own.
		WithCompression(options.None).
		WithBlockCacheSize(0))
	if err != nil {
		return nil, err
	}
	levels, err := levelsOf(db)
	if err != nil {
		unblock()
		return nil, errors.Join(err, db.Close())
	}
	e := &badgerEngine{db: db, tables: watchTables(levels, poison), dir: dir, poison: poison}
	watched.Store(e.tables)
	return e, nil
}

func (e *badgerEngine) Set(key, value []byte) error {
	return e.db.Update(func(txn *badger.Txn) error { return txn.Set(key, value) })
}

func (e *badgerEngine) NewBatch() EngineBatch { return e.db.NewWriteBatch() }

func (e *badgerEngine) Close() error {
	if err := errors.Join(e.db.Close(), e.tables.close()); err != nil {
		return err
	}
	return sealValueLog(vfs.OS{}, e.dir)
}
