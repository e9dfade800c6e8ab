package headerstore

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/wire"
)

// Append stores runs of verified headers that each follow their shard's tip. Only the last of a
// run needs a verified certificate: the others' are not kept.
func (s *Store) Append(runs map[uint32][]*wire.CertifiedHeader) error {
	var views []*view
	for shard := range runs {
		v := *s.shards[shard].Load()
		views = append(views, &v)
	}
	err := s.commit(func(w *store.Batch) error {
		for _, v := range views {
			if err := s.extend(w, v, runs[v.tip.Shard]); err != nil {
				return err
			}
		}
		return nil
	}, views...)
	for i := 0; i < len(views) && err == nil; i++ {
		err = s.page(views[i].tip.Shard)
	}
	return err
}

func (s *Store) extend(w *store.Batch, v *view, run []*wire.CertifiedHeader) error {
	if len(v.recent) == 0 {
		if err := putCommittee(w, v.tip.Shard, v.tip.Height+1, v.tip.Next); err != nil {
			return err
		}
	}
	loose := v.loose()
	for _, h := range run {
		if err := errors.Join(v.tip.CheckChild(h.BlockHeader), putCommittee(w, h.Shard, h.Height+1, h.Next)); err != nil {
			return err
		}
		v.tip = wire.TipAt(h, v.tip.Next)
	}
	if len(loose)+len(run) >= batchHeaders {
		v.recent = newest(v.recent, run, recentHeaders)
		return s.archive(w, v, slices.Concat(loose, run))
	}
	v.recent = newest(v.recent, run, max(recentHeaders, len(loose)+len(run)))
	for _, h := range run {
		if err := w.Set(heightKey(looseKind, h.Shard, h.Height-v.Archived), h.Encode()); err != nil {
			return err
		}
	}
	return nil
}

// Skip makes a header the tip and forgets all below it. The caller
// trusts the header, or has verified it; committee is the one that decided it. rival is nil, or
// another certified header for that height: the fork is then stored in the same write.
func (s *Store) Skip(h *wire.CertifiedHeader, committee *wire.Committee, rival *wire.CertifiedHeader) error {
	v := *s.shards[h.Shard].Load()
	switch {
	case h.Height <= v.tip.Height:
		return fmt.Errorf("shard %d cannot skip to height %d: it is at %d already", h.Shard, h.Height, v.tip.Height)
	case h.Committee != committee.Hash():
		return fmt.Errorf("the header names committee %s, not %s", h.Committee, committee.Hash())
	}
	v.tip, v.recent, v.Earliest = wire.TipAt(h, committee), []*wire.CertifiedHeader{h}, h.Height
	err := s.commit(func(w *store.Batch) (err error) {
		if rival != nil {
			v.fork = &Fork{h, rival}
			err = w.Set(shardKey(forkKind, h.Shard), v.fork.encode())
		}
		return errors.Join(err, putCommittee(w, h.Shard, h.Height, committee), putCommittee(w, h.Shard, h.Height+1, h.Next), s.archive(w, &v, v.recent))
	}, &v)
	if err != nil {
		return err
	}
	return s.page(h.Shard)
}

// Prune forgets the headers below a height, though never the tip. Their space comes back a volume
// at a time.
func (s *Store) Prune(shard uint32, below int64) error {
	v := *s.shards[shard].Load()
	before := v.Earliest
	if v.Earliest = min(below, v.tip.Height); v.Earliest <= before {
		return nil
	}
	// Loose headers are read again at each start, with their committees, so those must stay.
	kept := volumeOf(min(v.Earliest, v.Archived))
	if err := s.commit(nil, &v); err != nil || kept <= v.Swept {
		return err
	}
	v.Swept = kept
	return s.commit(func(w *store.Batch) error {
		return s.withReader(&v, func(r *reader) error { return r.sweep(w, kept) })
	}, &v)
}

// sweep deletes the volumes below one, and all that describes them.
func (r *reader) sweep(w *store.Batch, below int64) error {
	var errs []error
	err := r.each(shardKey(batchKind, r.shard), 0, below, func(first int64, _ []byte) error {
		if err := r.store.disk.Remove(r.store.volumePath(r.shard, volumeOf(first))); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
	for bucket := range buckets {
		errs = append(errs, r.drop(w, pagePrefix(r.shard, byte(bucket)), 0, below))
	}
	return errors.Join(err, errors.Join(errs...),
		r.drop(w, shardKey(batchKind, r.shard), 0, below),
		r.floor(committeeKind, below, func(sitting int64, _ []byte) error {
			return r.drop(w, shardKey(committeeKind, r.shard), 0, sitting)
		}),
	)
}

// drop deletes the records of a prefix in a range of heights.
func (r *reader) drop(w *store.Batch, prefix []byte, from, below int64) error {
	return r.each(prefix, from, below, func(height int64, _ []byte) error { return w.Delete(appendHeight(prefix, height)) })
}

// SaveFork keeps the proof that a shard has forked.
func (s *Store) SaveFork(fork *Fork) error {
	v := *s.shards[fork[0].Shard].Load()
	v.fork = fork
	return s.commit(func(w *store.Batch) error { return w.Set(shardKey(forkKind, v.tip.Shard), fork.encode()) }, &v)
}

// commit runs write, which may be nil or change the views, and then stores their markers. Readers
// see the views once all that is on disk.
func (s *Store) commit(write func(*store.Batch) error, views ...*view) error {
	err := s.db.Batch(func(w *store.Batch) (err error) {
		if write != nil {
			err = write(w)
		}
		for i := 0; i < len(views) && err == nil; i++ {
			err = putMarker(w, marker{views[i].extent, views[i].tip.Certificate})
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("write to the header store in %s: %w", s.dir, err)
	}
	for _, v := range views {
		old, next := s.shards[v.tip.Shard].Load(), *v
		if old.tip.Height == v.tip.Height && old.fork == v.fork {
			s.shards[v.tip.Shard].Store(&next)
			continue
		}
		next.changed = make(chan struct{})
		s.shards[v.tip.Shard].Store(&next)
		close(old.changed)
	}
	return nil
}

// putCommittee does nothing for a nil committee.
func putCommittee(w *store.Batch, shard uint32, from int64, committee *wire.Committee) error {
	if committee == nil {
		return nil
	}
	return w.Set(heightKey(committeeKind, shard, from), committee.Encode())
}

// newest returns the last n headers of both lists, each with the certificate that the disk has for it.
func newest(old, run []*wire.CertifiedHeader, n int) []*wire.CertifiedHeader {
	run = run[max(len(run)-n, 0):]
	recent := slices.Concat(old[max(len(old)+len(run)-n, 0):], run)
	for i, child := range recent[1:] {
		if h := recent[i]; h.Certificate != child.ParentCertificate {
			recent[i] = &wire.CertifiedHeader{BlockHeader: h.BlockHeader, Certificate: child.ParentCertificate, Next: h.Next}
		}
	}
	return recent
}
