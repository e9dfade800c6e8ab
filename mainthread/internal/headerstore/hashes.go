package headerstore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/store"
)

// An index key for each hash would dominate the database's size and work. Instead, the fingerprints of a
// full volume are grouped by their first byte into pages. An entry is a fingerprint (4 bytes) and its
// height within the volume (2). A lookup reads one short page for each volume, and those pages are
// adjacent.
const (
	buckets        = 256
	pageEntryBytes = 6
)

func pagePrefix(shard uint32, bucket byte) []byte { return append(shardKey(pageKind, shard), bucket) }

// HeightOf returns the height of the header with a hash.
func (s *Store) HeightOf(shard uint32, hash crypto.Hash) (int64, error) {
	v := s.shards[shard].Load()
	for _, h := range v.recent {
		if h.Certificate.Block == hash && h.Height >= v.Earliest {
			return h.Height, nil
		}
	}
	var candidates []int64
	err := s.read(v, func(r *reader) (err error) {
		candidates, err = r.candidates(fingerprint(hash))
		return err
	})
	if err != nil {
		return 0, err
	}
	for _, height := range candidates {
		switch h, err := s.Header(shard, height); {
		case err == nil && h.Certificate.Block == hash:
			return height, nil
		case err != nil && !errors.Is(err, actors.ErrNoHeader):
			return 0, err
		}
	}
	return 0, fmt.Errorf("%w: this node has none with hash %s on shard %d", actors.ErrNoHeader, hash, shard)
}

// candidates returns the archived heights whose hash begins with a fingerprint.
func (r *reader) candidates(want uint32) (heights []int64, err error) {
	err = r.each(pagePrefix(r.shard, byte(want>>24)), volumeOf(r.view.Earliest), r.view.Paged, func(volume int64, page []byte) error {
		if len(page)%pageEntryBytes != 0 {
			return fmt.Errorf("a page of the hashes from height %d on is malformed", volume)
		}
		for entry := range slices.Chunk(page, pageEntryBytes) {
			if binary.BigEndian.Uint32(entry) == want {
				heights = append(heights, volume+int64(binary.BigEndian.Uint16(entry[4:])))
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = r.batches(r.view.Paged, math.MaxInt64, func(b batch) {
		for i := range b.len() {
			if b.fingerprint(i) == want {
				heights = append(heights, b.first+i)
			}
		}
	})
	return heights, err
}

// page writes the hash index of a shard's completed volumes.
func (s *Store) page(shard uint32) error {
	v := *s.shards[shard].Load()
	open := volumeOf(v.Archived)
	if v.Paged >= open {
		return nil
	}
	pages := make(map[string][]byte)
	err := s.read(&v, func(r *reader) error {
		return r.batches(v.Paged, open, func(b batch) {
			for i := range b.len() {
				fingerprint, volume := b.fingerprint(i), volumeOf(b.first)
				key := string(appendHeight(pagePrefix(shard, byte(fingerprint>>24)), volume))
				pages[key] = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(pages[key], fingerprint), uint16(b.first+i-volume))
			}
		})
	})
	if err != nil {
		return err
	}
	v.Paged = open
	return s.commit(func(w *store.Batch) error {
		for key, page := range pages {
			if err := w.Set([]byte(key), page); err != nil {
				return err
			}
		}
		return nil
	}, &v)
}
