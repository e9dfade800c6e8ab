package store

import (
	"errors"
	"reflect"
	"sync"
	"unsafe"

	"github.com/dgraph-io/badger/v3"
	"github.com/dgraph-io/badger/v3/table"
)

// level is Badger's own list of the tables in one level of its tree.
type level struct {
	lock   *sync.RWMutex
	tables *[]*table.Table
}

var errOtherBadger = errors.New("this program was built with a Badger that Shardmint does not know; build it with github.com/dgraph-io/badger/v3 v3.2103.5")

// levelsOf reaches into Badger, which has no way to ask for its tables, nor to keep one from being
// deleted. Nothing else here depends on its private fields, and v3.2103.5 is the last of its line.
func levelsOf(b *badger.DB) ([]level, error) {
	handlers := field(field(reflect.ValueOf(b), "lc"), "levels")
	if handlers.Kind() != reflect.Slice {
		return nil, errOtherBadger
	}
	levels := make([]level, handlers.Len())
	for i := range levels {
		levels[i] = level{address[sync.RWMutex](field(handlers.Index(i), "RWMutex")), address[[]*table.Table](field(handlers.Index(i), "tables"))}
		if levels[i].lock == nil || levels[i].tables == nil {
			return nil, errOtherBadger
		}
	}
	return levels, nil
}

func field(pointer reflect.Value, name string) reflect.Value {
	if pointer.Kind() != reflect.Pointer || pointer.Elem().Kind() != reflect.Struct {
		return reflect.Value{}
	}
	return pointer.Elem().FieldByName(name)
}

func address[T any](v reflect.Value) *T {
	if !v.IsValid() || v.Type() != reflect.TypeFor[T]() {
		return nil
	}
	return (*T)(unsafe.Pointer(v.UnsafeAddr()))
}

// is reports whether the level still has these tables. Badger only appends to a list or replaces it.
func (l level) is(tables []*table.Table) bool {
	l.lock.RLock()
	defer l.lock.RUnlock()
	now := *l.tables
	return len(now) == len(tables) && (len(now) == 0 || &now[0] == &tables[0])
}

// hold returns the level's tables, and calls take for each while Badger cannot delete it.
func (l level) hold(take func(*table.Table)) []*table.Table {
	l.lock.RLock()
	defer l.lock.RUnlock()
	for _, t := range *l.tables {
		take(t)
	}
	return *l.tables
}
