package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v3"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

const (
	collectEvery = 5 * time.Minute
	// A value log is rewritten once this much of it is garbage.
	collectRatio = 0.5
	// discardFile has pairs of a value log's number and its bytes of garbage, and then zeros.
	discardFile  = "DISCARD"
	discardBytes = 1 << 20
	// collectingFile is there while a value log is being rewritten.
	collectingFile = "COLLECTING"
)

// collectGarbage gives back the value log's space, which Badger never does unasked.
func (db *DB) collectGarbage() {
	ticker := time.NewTicker(collectEvery)
	defer ticker.Stop()
	for {
		select {
		case <-db.stop:
			return
		case <-ticker.C:
			for db.collect() == nil {
			}
		}
	}
}

// collect rewrites one value log. It fails if none is worth it.
func (db *DB) collect() error {
	return db.write(func() error {
		// Badger would copy the values up to the first bad one, and delete the file with all the rest.
		if err := db.named(db.checkNextCollected()); err != nil {
			if errors.Is(err, ErrDamaged) {
				db.ruin(err)
			}
			return err
		}
		mark := filepath.Join(db.dir, collectingFile)
		if err := vfs.WriteAtomic(vfs.OS{}, mark, nil, 0o600); err != nil {
			return err
		}
		return errors.Join(db.badger.RunValueLogGC(collectRatio), os.Remove(mark))
	})
}

// checkNextCollected verifies the value log with the most garbage, if Badger will rewrite it.
func (db *DB) checkNextCollected() error {
	files, err := listFiles(db.dir, valueLogSuffix)
	if err != nil || len(files) == 0 {
		return err
	}
	garbage := make(map[uint64]uint64)
	err = withMapped(db.dir, discardFile, func(f mapped) error {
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
	return withMapped(db.dir, next.name, checkValueLog)
}
