package store

import "github.com/dgraph-io/badger/v3"

// Set writes one value.
func (db *DB) Set(key, value []byte) error {
	return db.write(func() error { return db.badger.Update(func(txn *badger.Txn) error { return txn.Set(key, value) }) })
}

// Delete removes one key.
func (db *DB) Delete(key []byte) error {
	return db.Batch(func(b *Batch) error { return b.Delete(key) })
}

// Batch collects writes. It keeps the keys and values that it is given, which must not change.
type Batch struct {
	writes *badger.WriteBatch
	used   bool
}

// Set writes a value.
func (b *Batch) Set(key, value []byte) error { return b.note(b.writes.Set(key, value)) }

// Delete removes a key.
func (b *Batch) Delete(key []byte) error { return b.note(b.writes.Delete(key)) }

func (b *Batch) note(err error) error {
	b.used = b.used || err == nil
	return err
}

// Batch applies any number of writes. A crash may keep only the first of them, so the caller
// writes the marker that makes them count last.
func (db *DB) Batch(write func(*Batch) error) error {
	return db.write(func() error {
		b := &Batch{writes: db.badger.NewWriteBatch()}
		defer b.writes.Cancel()
		// Badger never ends the transaction of an empty batch that is flushed, and from then on keeps
		// every old version of every key for it.
		if err := write(b); err != nil || !b.used {
			return err
		}
		return b.writes.Flush()
	})
}
