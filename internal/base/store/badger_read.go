package store

import (
	"bytes"
	"cmp"
	"errors"
	"runtime/debug"

	"github.com/dgraph-io/badger/v3"
)

type badgerEntry badger.Item

func (e *badgerEntry) Key() []byte { return (*badger.Item)(e).Key() }

func (e *badgerEntry) ValueCopy() (value []byte, err error) {
	err = e.lend(func(data []byte) error { value = bytes.Clone(data); return nil })
	return value, err
}

func (e *badgerEntry) lend(read func([]byte) error) error {
	item := (*badger.Item)(e)
	return item.Value(func(data []byte) error {
		// Badger only logs a value that it cannot read, and gives it as empty.
		if len(data) == 0 && item.ValueSize() > 0 {
			return ErrChecksum
		}
		return read(data)
	})
}

// badgerSnapshot checks the blocks of the tables that each answer depends on.
type badgerSnapshot struct {
	txn    *badger.Txn
	tables *tables
}

func (e *badgerEngine) Snapshot() Snapshot {
	return &badgerSnapshot{e.db.NewTransaction(false), e.tables}
}

func (s *badgerSnapshot) Get(key []byte) (Entry, error) {
	var item *badger.Item
	err := s.tables.guard(func() (err error) {
		if item, err = s.txn.Get(key); errors.Is(err, badger.ErrKeyNotFound) || len(key) == 0 {
			err = ErrNotFound
		}
		_, flaw := s.tables.check(span{first: key, last: key, single: true})
		return cmp.Or(flaw, err)
	})
	return (*badgerEntry)(item), err
}

func (s *badgerSnapshot) Iterate(prefix []byte, reverse bool) Cursor {
	it := s.txn.NewIterator(badger.IteratorOptions{Prefix: prefix, Reverse: reverse})
	return &badgerCursor{tables: s.tables, it: it, prefix: prefix, reverse: reverse}
}

func (s *badgerSnapshot) Close() { s.txn.Discard() }

// guard runs a read of tables. Badger takes a block apart before it checks it, so a panic may be damage.
func (ts *tables) guard(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			if err = ts.checkAll(); err == nil {
				panic(cause)
			}
		}
	}()
	return read()
}

type badgerCursor struct {
	tables  *tables
	it      *badger.Iterator
	prefix  []byte
	reverse bool
	// at is the key that the last move ended on. Going forward, those from there to below
	// unchecked lie in blocks that have been checked; all do if it is nil.
	at, unchecked []byte
}

func (i *badgerCursor) Valid() bool  { return i.it.Valid() }
func (i *badgerCursor) Entry() Entry { return (*badgerEntry)(i.it.Item()) }
func (i *badgerCursor) Close()       { i.it.Close() }

func (i *badgerCursor) Seek(key []byte) error {
	return i.tables.guard(func() error {
		i.it.Seek(key)
		return i.check(key)
	})
}

func (i *badgerCursor) Next() error {
	return i.tables.guard(func() error {
		i.it.Next()
		if !i.reverse && i.it.Valid() && (i.unchecked == nil || bytes.Compare(i.it.Item().Key(), i.unchecked) < 0) {
			i.at = append(i.at[:0], i.it.Item().Key()...)
			return nil
		}
		return i.check(i.at)
	})
}

// check verifies the blocks between the key where a move began and the one where it ended.
func (i *badgerCursor) check(from []byte) (err error) {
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
	i.unchecked, err = i.tables.check(s)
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
