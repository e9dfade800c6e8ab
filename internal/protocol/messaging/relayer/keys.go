package relayer

import (
	"bytes"
	"cmp"
	"encoding/binary"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/store"
)

// The tables, each with the rest of its keys and its values. Integers are big-endian. A run of
// messages is stored under the sequence number after its last, so that a seek finds any of them.
// The version of this layout is that of the ledger's database.
const (
	segmentTable = "xo" // destination, end: a channel.Segment
	receiptTable = "xr" // source, end: pb.Receipts
	sentTable    = "xs" // transaction's hash, complement of the height: its messages, without payloads
	journalTable = "xj" // height: the list of the keys that the block wrote
	importKey    = "xi" // pb.Import, while a snapshot is coming in
)

func peerPrefix(table string, peer uint32) []byte {
	return binary.BigEndian.AppendUint32([]byte(table), peer)
}

func runKey(table string, peer uint32, end uint64) []byte {
	return binary.BigEndian.AppendUint64(peerPrefix(table, peer), end)
}

func sentPrefix(tx crypto.Hash) []byte { return append([]byte(sentTable), tx[:]...) }

// sentKey puts the newest first, should one transaction be committed twice.
func sentKey(tx crypto.Hash, height int64) []byte {
	return binary.BigEndian.AppendUint64(sentPrefix(tx), ^uint64(height))
}

func journalKey(height int64) []byte {
	return binary.BigEndian.AppendUint64([]byte(journalTable), uint64(height))
}

// suffix returns the number that ends a key.
func suffix(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }

// scan runs read with an iterator over the keys that have a prefix.
func (r *Relayer) scan(prefix []byte, read func(*store.Iterator) error) error {
	return r.cfg.DB.Read(func(txn *store.Reader) error {
		it := txn.Ascend(prefix)
		defer it.Close()
		return read(it)
	})
}

// seek returns the first entry from a key on, or store.ErrNotFound.
func (r *Relayer) seek(it *store.Iterator, from []byte) (key, value []byte, err error) {
	if it.Seek(from); !it.Valid() {
		return nil, nil, cmp.Or(it.Err(), store.ErrNotFound)
	}
	// No record is empty.
	if value, err = it.Item().ValueCopy(); err == nil && len(value) == 0 {
		err = r.damaged("an empty record")
	}
	return bytes.Clone(it.Item().Key()), value, err
}

// erase deletes the entries with a prefix from one key up to another, or to the last if that is
// nil. each, if set, comes before an entry's deletion.
func (r *Relayer) erase(prefix, from, to []byte, each func(*store.Batch, *store.Item) error) error {
	return r.scan(prefix, func(it *store.Iterator) error {
		within := func() bool { return it.Valid() && (to == nil || bytes.Compare(it.Item().Key(), to) < 0) }
		if it.Seek(from); !within() {
			return nil
		}
		return r.cfg.DB.Batch(func(w *store.Batch) error {
			for ; within(); it.Next() {
				if err := r.ctx.Err(); err != nil {
					return err
				}
				if each != nil {
					if err := each(w, it.Item()); err != nil {
						return err
					}
				}
				if err := w.Delete(bytes.Clone(it.Item().Key())); err != nil {
					return err
				}
			}
			return it.Err()
		})
	})
}
