package blockstore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/shardmint/shardmint/internal/base/store"
)

const (
	// From bulkBytes on, a block or its results are worth a second sync to stay out of Badger.
	bulkBytes = 32 << 10
	// keepBytes is the size beyond which the writer's buffer is not reused.
	keepBytes = 16 << 20
)

// The value of a block or of its results begins with one of these.
const (
	placedHere byte = iota
	placedInFile
)

// place returns what to store under a key for the data that encode appends.
func (s *Store) place(height int64, encode func([]byte) ([]byte, error)) ([]byte, error) {
	s.placing.Lock()
	defer s.placing.Unlock()
	data, err := encode(s.buffer[:0])
	if err != nil {
		return nil, err
	}
	if cap(data) <= keepBytes {
		s.buffer = data
	}
	if len(data) < bulkBytes {
		return append([]byte{placedHere}, data...), nil
	}
	file, err := s.fileFor(height)
	if err != nil {
		return nil, err
	}
	extent, err := s.db.Append(uint64(file), data)
	if err != nil {
		return nil, err
	}
	return binary.Append([]byte{placedInFile}, binary.BigEndian, extent)
}

// viewPlaced is view for what place has stored. read must not change the data.
func (s *Store) viewPlaced(kind byte, height int64, read func([]byte) error) error {
	return s.view(kind, height, func(value []byte) error {
		if len(value) > 0 && value[0] == placedHere {
			return read(value[1:])
		}
		var extent store.Extent
		if len(value) != 1+binary.Size(extent) || value[0] != placedInFile {
			return errors.New("it is neither a value nor the place of one")
		}
		_, _ = binary.Decode(value[1:], binary.BigEndian, &extent) // Its length is right.
		last := &s.lastBlock
		if kind == resultsKey {
			last = &s.lastResults
		}
		data, err := last.read(s.db, extent)
		switch {
		case err == nil:
			return read(data)
		case height < s.Span().Earliest:
			return store.ErrNotFound // It was pruned meanwhile.
		case errors.Is(err, store.ErrChecksum) || errors.Is(err, fs.ErrNotExist):
			return err
		}
		return fmt.Errorf("height %d %w: %w", height, errUnread, err)
	})
}

// errUnread is a failure that says nothing of the data, such as too many open files.
var errUnread = errors.New("cannot be read")

// lastRead keeps one value, since a page of a search asks for one block's transactions in turn.
type lastRead struct {
	mu     sync.Mutex
	extent store.Extent
	data   []byte
}

func (l *lastRead) read(db *store.DB, extent store.Extent) ([]byte, error) {
	l.mu.Lock()
	known, data := l.extent, l.data
	l.mu.Unlock()
	if known == extent {
		return data, nil
	}
	data, err := db.ReadExtent(extent)
	if err == nil {
		l.mu.Lock()
		l.extent, l.data = extent, data
		l.mu.Unlock()
	}
	return data, err
}
