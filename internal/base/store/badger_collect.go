package store

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/dgraph-io/badger/v3"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

const (
	// A value log is rewritten once this much of it is garbage.
	collectRatio = 0.5
	// discardFile has pairs of a value log's number and its bytes of garbage, and then zeros.
	discardFile  = "DISCARD"
	discardBytes = 1 << 20
)

// collect rewrites one value log, which Badger never does unasked.
func (e *badgerEngine) collect() error {
	// Badger would copy the values up to the first bad one, and delete the file with all the rest.
	if err := e.checkNextCollected(); err != nil {
		if isDamage(err) {
			e.poison(err)
		}
		return err
	}
	return e.db.RunValueLogGC(collectRatio)
}

// checkNextCollected verifies the value log with the most garbage, if Badger will rewrite it.
func (e *badgerEngine) checkNextCollected() error {
	files, err := listFiles(vfs.OS{}, e.dir, valueLogSuffix)
	if err != nil || len(files) == 0 {
		return err
	}
	garbage := make(map[uint64]uint64)
	err = withMapped(e.dir, discardFile, func(f mapped) error {
		for pair := f.data; len(pair) >= 16 && binary.BigEndian.Uint64(pair) != 0; pair = pair[16:] {
			garbage[binary.BigEndian.Uint64(pair)] = binary.BigEndian.Uint64(pair[8:])
		}
		return nil
	})
	if err != nil {
		return err
	}
	next := slices.MaxFunc(files, func(a, b numbered) int { return cmp.Compare(garbage[a.number], garbage[b.number]) })
	if next == files[len(files)-1] || float64(garbage[next.number]) < collectRatio*float64(next.size) {
		return badger.ErrNoRewrite
	}
	return withMapped(e.dir, next.name, checkValueLog)
}
