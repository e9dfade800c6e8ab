package store

import (
	"bytes"
	"cmp"
	"runtime/debug"

	"github.com/dgraph-io/badger/v3"
)

// ErrNotFound is what Get returns for a key that has no value.
var ErrNotFound = badger.ErrKeyNotFound

// Item is a key that has a value.
type Item badger.Item

// Key lends the item's key.
func (i *Item) Key() []byte { return (*badger.Item)(i).Key() }

// Value lends read the item's value.
func (i *Item) Value(read func([]byte) error) error {
	item := (*badger.Item)(i)
	return item.Value(func(data []byte) error {
		// Badger only logs a value that it cannot read, and gives it as empty.
		if len(data) == 0 && item.ValueSize() > 0 {
			return ErrChecksum
		}
		return read(data)
	})
}

// ValueCopy returns a copy of the item's value.
func (i *Item) ValueCopy() (value []byte, err error) {
	err = i.Value(func(data []byte) error { value = bytes.Clone(data); return nil })
	return value, err
}

// Reader reads one consistent state of the database, on one goroutine. It never gives damaged data.
type Reader struct {
	db  *DB
	txn *badger.Txn
	// damage is the first that was met. Nothing is read after it.
	damage error
}

// Read runs read with a Reader. If that met damage, the damage is the error, whatever read made of
// an iterator that ended early.
func (db *DB) Read(read func(*Reader) error) error {
	return db.use(func() error {
		r := &Reader{db: db, txn: db.badger.NewTransaction(false)}
		defer r.txn.Discard()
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
func (r *Reader) Get(key []byte) (_ *Item, err error) {
	var item *badger.Item
	r.guard(func() error {
		item, err = r.txn.Get(key)
		_, flaw := r.db.tables.check(span{first: key, last: key, single: true})
		return flaw
	})
	if r.damage != nil {
		return nil, r.damage
	}
	return (*Item)(item), err
}

// guard runs a read of tables, and notes the flaw that it returns. Badger takes a block apart before
// it checks it, so a panic may be damage too.
func (r *Reader) guard(read func() error) {
	if r.damage != nil {
		return
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			if r.damage = r.db.named(r.db.tables.checkAll()); r.damage == nil {
				panic(cause)
			}
		}
	}()
	flaw := read()
	r.damage = cmp.Or(r.db.named(flaw), r.db.usable())
}

// Iterator visits the keys that have a prefix. It must be closed before its Read returns.
type Iterator struct {
	reader  *Reader
	it      *badger.Iterator
	prefix  []byte
	reverse bool
	// at is the key that the last move ended on. Going forward, those from there to below
	// unchecked lie in blocks that have been checked; all do if it is nil.
	at, unchecked []byte
}

// Ascend returns an iterator in the order of the keys. It is at none until Seek is called.
func (r *Reader) Ascend(prefix []byte) *Iterator { return r.iterate(prefix, false) }

// Descend is Ascend in reverse.
func (r *Reader) Descend(prefix []byte) *Iterator { return r.iterate(prefix, true) }

func (r *Reader) iterate(prefix []byte, reverse bool) *Iterator {
	it := r.txn.NewIterator(badger.IteratorOptions{Prefix: prefix, Reverse: reverse})
	return &Iterator{reader: r, it: it, prefix: prefix, reverse: reverse}
}

// Seek goes to a key, which must not be empty, or else to the next in the iterator's direction.
func (i *Iterator) Seek(key []byte) {
	i.reader.guard(func() error {
		i.it.Seek(key)
		return i.check(key)
	})
}

// Next goes to the next key. The iterator must be valid.
func (i *Iterator) Next() {
	i.reader.guard(func() error {
		i.it.Next()
		if !i.reverse && i.it.Valid() && (i.unchecked == nil || bytes.Compare(i.it.Item().Key(), i.unchecked) < 0) {
			i.at = append(i.at[:0], i.it.Item().Key()...)
			return nil
		}
		return i.check(i.at)
	})
}

// check verifies the blocks between the key where a move began and the one where it ended.
func (i *Iterator) check(from []byte) (err error) {
	var to []byte
	switch {
	case i.it.Valid():
		to = i.it.Item().Key()
	case i.reverse:
		to = i.prefix
	default:
		to = pastPrefix(i.prefix)
	}
	s := span{first: from, last: to}
	if i.reverse {
		s = span{first: to, last: from, reverse: true}
	}
	i.unchecked, err = i.reader.db.tables.check(s)
	i.at = append(i.at[:0], to...)
	return err
}

// pastPrefix returns the first key above all that have a prefix, or nil if there is none.
func pastPrefix(prefix []byte) []byte {
	for n := len(prefix) - 1; n >= 0; n-- {
		if prefix[n] < 0xff {
			return append(prefix[:n:n], prefix[n]+1)
		}
	}
	return nil
}

// Valid reports whether the iterator is at a key. It is not after the last, or after damage.
func (i *Iterator) Valid() bool { return i.reader.damage == nil && i.it.Valid() }

// Err returns the damage that has ended the iteration, if any has.
func (i *Iterator) Err() error { return i.reader.damage }

// Item returns the item that the iterator is at. It is good until the next move.
func (i *Iterator) Item() *Item { return (*Item)(i.it.Item()) }

// Close releases the iterator.
func (i *Iterator) Close() { i.it.Close() }
