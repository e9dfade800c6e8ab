package headerstore

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/wire"
)

// Root returns the trusted header of shard 0 from which a shard's headers were verified, or the zero value.
func (s *Store) Root(shard uint32) (root wire.Pointer, err error) {
	record, err := s.db.Get(shardKey(rootKind, shard))
	if errors.Is(err, store.ErrNotFound) {
		return root, nil
	}
	if err == nil {
		_, err = binary.Decode(record, binary.BigEndian, &root)
	}
	if err != nil {
		return root, s.damaged(shard, err)
	}
	return root, nil
}

// SetRoot records what Root returns. Any goroutine may call it.
func (s *Store) SetRoot(shard uint32, root wire.Pointer) error {
	record, err := binary.Append(nil, binary.BigEndian, root)
	if err == nil {
		err = s.db.Set(shardKey(rootKind, shard), record)
	}
	if err != nil {
		return fmt.Errorf("write to the header store in %s: %w", s.dir, err)
	}
	return nil
}
