package store

import (
	"cmp"
	"errors"
)

// ErrNotFound is what Get returns for a key that has no value.
var ErrNotFound = errors.New("key not found")

// Item is a key that has a value.
type Item struct{ entry Entry }

// Key lends the item's key.
func (i *Item) Key() []byte { return i.entry.Key() }

// Value lends read the item's value.
func (i *Item) Value(read func([]byte) error) error {
	// Through an interface, each caller's closure would move to the heap.
	if entry, ok := i.entry.(*badgerEntry); ok {
		return entry.lend(read)
	}
	value, err := i.entry.ValueCopy()
	if err != nil {
		return err
	}
	return read(value)
}

// ValueCopy returns a copy of the item's value.
func (i *Item) ValueCopy() ([]byte, error) { return i.entry.ValueCopy() }

// Reader reads one consistent state of the database, on one goroutine. It never gives damaged data.
type Reader struct {
	db       *DB
	snapshot Snapshot
	// damage is the first that was met. Nothing is read after it.
	damage error
}

// Read runs read with a Reader. If that met damage, the damage is the error, whatever read made of
// an iterator that ended early.
func (db *DB) Read(read func(*Reader) error) error {
	return db.use(func() error {
		r := &Reader{db: db, snapshot: db.engine.Snapshot()}
		defer r.snapshot.Close()
		err := db.named(read(r))
		return cmp.Or(r.damage, err)
	})
}

// Get returns a copy of the key's value, or ErrNotFound.
func (db *DB) Get(key []byte) (value []byte, err error) {
	err = db.Read(func(r *Reader) error {
		item, err := r.Get(key)
		if err != nil {
			return err
		}
		value, err = item.ValueCopy()
		return err
	})
	return value, err
}

// Get returns a key's item, or ErrNotFound.
func (r *Reader) Get(key []byte) (*Item, error) {
	// This is short enough to be inlined, which keeps the item off the heap.
	var item Item
	return r.get(key, &item)
}

func (r *Reader) get(key []byte, item *Item) (*Item, error) {
	if r.damage != nil {
		return nil, r.damage
	}
	entry, err := r.snapshot.Get(key)
	if isDamage(err) {
		r.note(err)
	} else {
		r.note(nil)
	}
	if err := cmp.Or(r.damage, err); err != nil {
		return nil, err
	}
	item.entry = entry
	return item, nil
}

// note ends the reading if a read has failed, or the database was poisoned meanwhile.
func (r *Reader) note(err error) {
	if err != nil {
		r.damage = r.db.named(err)
	} else {
		r.damage = r.db.usable()
	}
}

// Iterator visits the keys that have a prefix. It must be closed before its Read returns.
type Iterator struct {
	reader *Reader
	cursor Cursor
	item   Item
}

// Ascend returns an iterator in the order of the keys. It is at none until Seek is called.
func (r *Reader) Ascend(prefix []byte) *Iterator { return r.iterate(prefix, false) }

// Descend is Ascend in reverse.
func (r *Reader) Descend(prefix []byte) *Iterator { return r.iterate(prefix, true) }

func (r *Reader) iterate(prefix []byte, reverse bool) *Iterator {
	return &Iterator{reader: r, cursor: r.snapshot.Iterate(prefix, reverse)}
}

// Seek goes to a key, which must not be empty, or else to the next in the iterator's direction.
func (i *Iterator) Seek(key []byte) {
	if i.reader.damage == nil {
		i.reader.note(i.cursor.Seek(key))
	}
}

// Next goes to the next key. The iterator must be valid.
func (i *Iterator) Next() {
	if i.reader.damage == nil {
		i.reader.note(i.cursor.Next())
	}
}

// Valid reports whether the iterator is at a key. It is not after the last, or after damage.
func (i *Iterator) Valid() bool { return i.reader.damage == nil && i.cursor.Valid() }

// Err returns the damage that has ended the iteration, if any has.
func (i *Iterator) Err() error { return i.reader.damage }

// Item returns the item that the iterator is at. It is good until the next move.
func (i *Iterator) Item() *Item {
	i.item.entry = i.cursor.Entry()
	return &i.item
}

// Close frees the iterator.
func (i *Iterator) Close() { i.cursor.Close() }
