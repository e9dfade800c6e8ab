package headerstore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/dgraph-io/badger/v3"

	"github.com/shardmint/shardmint/wire"
)

// pruneStep bounds the headers that one call of Prune removes, and so how long it takes.
const pruneStep = 2048

// Append stores, in one synced write, runs of verified headers that each follow their shard's
// tip. Only the last of a run needs a verified certificate: the others' are not kept.
func (s *Store) Append(runs map[uint32][]*wire.CertifiedHeader) error {
	views := make([]view, 0, len(runs))
	err := s.db.Batch(func(batch *badger.WriteBatch) error {
		for shard, run := range runs {
			v := *s.shards[shard].Load()
			if len(v.recent) == 0 {
				if err := putCommittee(batch, shard, v.tip.Height+1, v.tip.Next); err != nil {
					return err
				}
			}
			for _, h := range run {
				if err := v.tip.CheckChild(h.BlockHeader); err != nil {
					return err
				}
				if err := putHeader(batch, h); err != nil {
					return err
				}
				v.tip = wire.TipAt(h, v.tip.Next)
			}
			v.recent = newest(v.recent, run)
			views = append(views, v)
		}
		return putMarkers(batch, views...)
	})
	if err != nil {
		return fmt.Errorf("store headers in %s: %w", s.dir, err)
	}
	for _, v := range views {
		s.announce(v)
	}
	return nil
}

// Skip makes a header the tip without those that lead to it. The caller trusts the header, or has
// verified it; committee is the one that decided it.
func (s *Store) Skip(h *wire.CertifiedHeader, committee *wire.Committee) error {
	v := *s.shards[h.Shard].Load()
	switch {
	case h.Height <= v.tip.Height:
		return fmt.Errorf("shard %d cannot skip to height %d: it is at %d already", h.Shard, h.Height, v.tip.Height)
	case h.Committee != committee.Hash():
		return fmt.Errorf("the header names committee %s, not %s", h.Committee, committee.Hash())
	case h.Height == v.tip.Height+1:
		return s.Append(map[uint32][]*wire.CertifiedHeader{h.Shard: {h}})
	}
	old := v.tip
	if err := s.dropAbove(old); err != nil {
		return fmt.Errorf("store a header in %s: %w", s.dir, err)
	}
	if old.Certificate == nil {
		v.earliest = h.Height
	}
	v.tip, v.recent = wire.TipAt(h, committee), []*wire.CertifiedHeader{h}
	err := s.db.Update(func(txn *badger.Txn) error {
		errs := []error{putHeader(txn, h), putMarkers(txn, v)}
		if old.Certificate != nil {
			errs = append(errs, txn.Set(heightKey(certificateKind, h.Shard, old.Height), wire.Encode(old.Certificate)))
		}
		if old.Certificate == nil || old.Next.Hash() != committee.Hash() {
			errs = append(errs, putCommittee(txn, h.Shard, h.Height, committee))
		}
		return errors.Join(errs...)
	})
	if err != nil {
		return fmt.Errorf("store a header in %s: %w", s.dir, err)
	}
	s.announce(v)
	return nil
}

// Prune removes the oldest headers below a height, though never the tip, and at most pruneStep.
func (s *Store) Prune(shard uint32, below int64) error {
	v := *s.shards[shard].Load()
	if below = min(below, v.tip.Height); below <= v.earliest {
		return nil
	}
	var keys [][]byte
	err := s.read(shard, func(r reader) (err error) {
		keys, v.earliest, err = r.headerKeys(v.earliest, below)
		committees := r.keys(committeeKind, 0, v.earliest+1)
		// The last of them is the committee that votes at the new earliest height.
		keys = slices.Concat(keys, r.keys(certificateKind, 0, v.earliest), committees[:max(len(committees)-1, 0)])
		return err
	})
	if err != nil {
		return err
	}
	s.shards[shard].Store(&v)
	err = s.db.Batch(func(batch *badger.WriteBatch) error { return errors.Join(deleteAll(batch, keys), putMarkers(batch, v)) })
	if err != nil {
		return fmt.Errorf("prune headers in %s: %w", s.dir, err)
	}
	return nil
}

// SaveFork keeps the proof that a shard has forked.
func (s *Store) SaveFork(fork *Fork) error {
	v := *s.shards[fork[0].Shard].Load()
	if err := s.db.Set(shardKey(forkKind, v.tip.Shard), fork.encode()); err != nil {
		return fmt.Errorf("store the proof of a fork in %s: %w", s.dir, err)
	}
	v.fork = fork
	s.announce(v)
	return nil
}

// announce shows readers a view that is on disk, and wakes those who wait for it.
func (s *Store) announce(v view) {
	changed := v.changed
	v.changed = make(chan struct{})
	s.shards[v.tip.Shard].Store(&v)
	close(changed)
}

// dropAbove removes what an Append that was cut short left above the tip. Another Append would
// write over it, but a Skip would leave it in the gap.
func (s *Store) dropAbove(tip wire.Tip) error {
	const end = math.MaxInt64
	var keys [][]byte
	for from := tip.Height + 1; from != end; {
		err := s.read(tip.Shard, func(r reader) error {
			some, next, err := r.headerKeys(from, end)
			keys, from = append(keys, some...), next
			if next == end {
				keys = append(keys, r.keys(committeeKind, tip.Height+2, end)...)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	if len(keys) == 0 {
		return nil
	}
	return s.db.Batch(func(batch *badger.WriteBatch) error { return deleteAll(batch, keys) })
}

// headerKeys returns the keys of up to pruneStep headers in a range, and the height of the next
// header, or the range's end if there is none.
func (r reader) headerKeys(from, below int64) (keys [][]byte, next int64, err error) {
	it := r.txn.NewIterator(badger.IteratorOptions{Prefix: shardKey(headerKind, r.shard)})
	defer it.Close()
	for it.Seek(heightKey(headerKind, r.shard, from)); it.Valid(); it.Next() {
		height := heightIn(it.Item().Key())
		if height >= below || len(keys) == 2*pruneStep {
			return keys, height, nil
		}
		h, err := decodeItem(it.Item(), wire.DecodeHeader)
		if err != nil {
			return nil, from, err
		}
		keys = append(keys, hashKey(r.shard, h.Hash()), it.Item().KeyCopy(nil))
	}
	return keys, below, nil
}

// keys returns the keys of a kind in a range of heights.
func (r reader) keys(kind byte, from, below int64) (keys [][]byte) {
	it := r.txn.NewIterator(badger.IteratorOptions{Prefix: shardKey(kind, r.shard)})
	defer it.Close()
	for it.Seek(heightKey(kind, r.shard, from)); it.Valid() && heightIn(it.Item().Key()) < below; it.Next() {
		keys = append(keys, it.Item().KeyCopy(nil))
	}
	return keys
}

// setter is a transaction or a batch.
type setter interface{ Set(key, value []byte) error }

func putHeader(w setter, h *wire.CertifiedHeader) error {
	err := errors.Join(
		w.Set(heightKey(headerKind, h.Shard, h.Height), h.Encode()),
		w.Set(hashKey(h.Shard, h.Certificate.Block), binary.BigEndian.AppendUint64(nil, uint64(h.Height))),
	)
	if err != nil || h.Next == nil {
		return err
	}
	return putCommittee(w, h.Shard, h.Height+1, h.Next)
}

func putCommittee(w setter, shard uint32, from int64, committee *wire.Committee) error {
	return w.Set(heightKey(committeeKind, shard, from), committee.Encode())
}

func putMarkers(w setter, views ...view) error {
	for _, v := range views {
		if err := w.Set(shardKey(markerKind, v.tip.Shard), marker{v.earliest, v.tip.Certificate}.encode()); err != nil {
			return err
		}
	}
	return nil
}

func deleteAll(batch *badger.WriteBatch, keys [][]byte) error {
	for _, key := range keys {
		if err := batch.Delete(key); err != nil {
			return err
		}
	}
	return nil
}

// newest returns the last headers of both lists, each with the certificate that the disk has for it.
func newest(old, run []*wire.CertifiedHeader) []*wire.CertifiedHeader {
	run = run[max(len(run)-recentHeaders, 0):]
	recent := slices.Concat(old[max(len(old)+len(run)-recentHeaders, 0):], run)
	for i, child := range recent[1:] {
		if h := recent[i]; h.Certificate != child.ParentCertificate {
			recent[i] = &wire.CertifiedHeader{BlockHeader: h.BlockHeader, Certificate: child.ParentCertificate, Next: h.Next}
		}
	}
	return recent
}
