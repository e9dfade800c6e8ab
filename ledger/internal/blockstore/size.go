package blockstore

import (
	"errors"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/shardmint/shardmint/internal/base/list"
)

// Size returns how many transactions a block has, and the length of its encoding. Unlike Block it
// neither copies nor hashes a transaction.
func (s *Store) Size(height int64) (txs, bytes int, err error) {
	err = s.viewPlaced(blockKey, height, func(data []byte) error {
		frame, _ := list.At(data, framePart)
		rest, ok := list.At(data, txsPart)
		if !ok {
			return errors.New("a stored block has three parts")
		}
		if bytes = len(frame); len(rest) > 0 {
			bytes += 1 + protowire.SizeBytes(len(rest)) // The transactions are one more field, with a tag of one byte.
		}
		for ; len(rest) > 0; txs++ {
			_, n := protowire.ConsumeBytes(rest)
			if n < 0 {
				return errors.New("its transactions are cut short")
			}
			rest = rest[n:]
		}
		return nil
	})
	return txs, bytes, err
}
