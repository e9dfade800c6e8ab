package store

// Engine keeps the keys of one database. It is Badger, unless the disk is an [EngineDisk]. [DB] does
// all the rest: it checks keys and free space, and closes an engine only when no call is under way.
// An error that wraps [ErrChecksum] is damage.
type Engine interface {
	// Snapshot has every write that has returned, and none that begins later.
	Snapshot() Snapshot
	// Set writes one value, which is durable on return.
	Set(key, value []byte) error
	NewBatch() EngineBatch
	Close() error
}

// EngineDisk is a disk on which Badger cannot run, and which brings a stand-in for it.
type EngineDisk interface {
	// OpenEngine opens or creates the engine in a folder, which exists and is locked.
	OpenEngine(dir string) (Engine, error)
}

// collector is an engine that gives space back only when it is asked.
type collector interface {
	// collect fails if there is nothing worth collecting.
	collect() error
}

// EngineBatch applies writes in order. It may apply the first of them at any time before Flush.
type EngineBatch interface {
	Set(key, value []byte) error
	Delete(key []byte) error
	// Flush makes all the writes durable. There is at least one.
	Flush() error
	// Cancel ends the batch, whether it was flushed or not.
	Cancel()
}

// Snapshot is one state of an engine, for one goroutine.
type Snapshot interface {
	// Get returns an entry that is good until Close, or ErrNotFound.
	Get(key []byte) (Entry, error)
	Iterate(prefix []byte, reverse bool) Cursor
	Close()
}

// Cursor is the engine's part of an [Iterator]. It is not moved again after an error.
type Cursor interface {
	Seek(key []byte) error
	Next() error
	Valid() bool
	Entry() Entry
	Close()
}

// Entry is the engine's part of an [Item].
type Entry interface {
	Key() []byte
	ValueCopy() ([]byte, error)
}
