package store

import (
	"bytes"
	"fmt"
)

// These are Badger's limits. They hold here, so that every engine has them.
const (
	maxKeyBytes    = 65000
	reservedPrefix = "!badger!"
)

func checkEntry(key, value []byte) error {
	switch {
	case len(key) == 0 || len(key) > maxKeyBytes:
		return fmt.Errorf("a key has %d bytes, and must have 1 to %d", len(key), maxKeyBytes)
	case bytes.HasPrefix(key, []byte(reservedPrefix)):
		return fmt.Errorf("a key must not begin with %q", reservedPrefix)
	case len(value) > MaxValueBytes:
		return fmt.Errorf("a value has %d bytes, and may have %d", len(value), MaxValueBytes)
	}
	return nil
}

// Set writes one value.
func (db *DB) Set(key, value []byte) error {
	if err := checkEntry(key, value); err != nil {
		return err
	}
	return db.write(func() error { return db.engine.Set(key, value) })
}

// Delete removes one key.
func (db *DB) Delete(key []byte) error {
	return db.Batch(func(b *Batch) error { return b.Delete(key) })
}

// Batch collects writes. It keeps the keys and values that it is given, which must not change.
type Batch struct {
	writes EngineBatch
	used   bool
}

// Set writes a value.
func (b *Batch) Set(key, value []byte) error {
	if err := checkEntry(key, value); err != nil {
		return err
	}
	return b.note(b.writes.Set(key, value))
}

// Delete removes a key.
func (b *Batch) Delete(key []byte) error {
	if err := checkEntry(key, nil); err != nil {
		return err
	}
	return b.note(b.writes.Delete(key))
}

func (b *Batch) note(err error) error {
	b.used = b.used || err == nil
	return err
}

// Batch applies any number of writes. A crash may keep only the first of them, so the caller
// writes the marker that makes them count last.
func (db *DB) Batch(write func(*Batch) error) error {
	return db.write(func() error {
		b := &Batch{writes: db.engine.NewBatch()}
		defer b.writes.Cancel()
		// Badger never ends the transaction of an empty batch that is flushed, and from then on keeps
		// every old version of every key for it.
		if err := write(b); err != nil || !b.used {
			return err
		}
		return b.writes.Flush()
	})
}
