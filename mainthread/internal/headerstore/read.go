package headerstore

import (
	"bytes"
	"errors"
	"fmt"
	"syscall"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/wire"
)

// Header returns a header with the certificate that its child commits to. The tip has the
// certificate with which it came.
func (s *Store) Header(shard uint32, height int64) (found *wire.CertifiedHeader, err error) {
	err = s.Walk(shard, height, func(h *wire.CertifiedHeader) bool {
		found = h
		return false
	})
	return found, err
}

// Walk visits consecutive headers from a height on, until visit returns false or they end.
func (s *Store) Walk(shard uint32, from int64, visit func(*wire.CertifiedHeader) bool) error {
	v := s.shards[shard].Load()
	switch {
	case from > v.tip.Height:
		return fmt.Errorf("%w: shard %d is at height %d, below %d", actors.ErrNoHeader, shard, v.tip.Height, from)
	case from < v.Earliest:
		return fmt.Errorf("%w: height %d of shard %d is below the earliest that this node has, %d", actors.ErrNoHeader, from, shard, v.Earliest)
	}
	cached := v.recent[0].Height
	if from < cached {
		more := false
		err := s.read(v, func(r *reader) (err error) {
			more, err = r.walk(from, cached, visit)
			return r.unlessPruned(from, err)
		})
		if err != nil || !more {
			return err
		}
	}
	for _, h := range v.recent[max(from-cached, 0):] {
		if !visit(h) {
			break
		}
	}
	return nil
}

// Committee returns the committee that votes at a stored height, or at the one after the tip.
func (s *Store) Committee(shard uint32, height int64) (committee *wire.Committee, err error) {
	v := s.shards[shard].Load()
	if height == v.tip.Height+1 {
		return v.tip.Next, nil
	}
	h, err := s.Header(shard, height)
	if err != nil {
		return nil, err
	}
	if h.Committee == v.tip.Next.Hash() {
		return v.tip.Next, nil
	}
	err = s.read(v, func(r *reader) (err error) {
		committee, err = r.committee(height, h.Committee)
		return r.unlessPruned(height, err)
	})
	return committee, err
}

// Term returns the first and the last stored height of the unbroken run in which the committee of
// a stored height votes.
func (s *Store) Term(shard uint32, height int64) (first, last int64, err error) {
	v := s.shards[shard].Load()
	first, last = v.Earliest, v.tip.Height
	err = s.read(v, func(r *reader) error {
		if height < first || height > last {
			return r.absent(height)
		}
		it := r.txn.Ascend(shardKey(committeeKind, shard))
		if it.Seek(heightKey(committeeKind, shard, height+1)); it.Valid() {
			last = min(last, heightIn(it.Item().Key())-1)
		}
		it.Close()
		return r.floor(committeeKind, height, func(from int64, _ []byte) error {
			first = max(first, from)
			return nil
		})
	})
	return first, last, err
}

// reader reads the records of one view of a shard.
type reader struct {
	store *Store
	txn   *store.Reader
	view  *view
	shard uint32
	// batch and the file of a volume are those of the last header read.
	batch  batch
	file   vfs.File
	volume int64
}

func (r *reader) close() {
	if r.file != nil {
		_ = r.file.Close() // it was only read
		r.file = nil
	}
}

func (s *Store) withReader(v *view, do func(*reader) error) error {
	return s.db.Read(func(txn *store.Reader) error {
		r := &reader{store: s, txn: txn, view: v, shard: v.tip.Shard}
		defer r.close()
		return do(r)
	})
}

// read is withReader for an open store. It reports any error as damage, except a missing header, a closed
// store or a lack of file descriptors.
func (s *Store) read(v *view, do func(*reader) error) error {
	err := s.withReader(v, do)
	if err != nil && !errors.Is(err, actors.ErrNoHeader) && !errors.Is(err, store.ErrClosed) &&
		!errors.Is(err, syscall.EMFILE) && !errors.Is(err, syscall.ENFILE) {
		err = s.damaged(v.tip.Shard, err)
		s.onDamage(err)
	}
	return err
}

// unlessPruned turns a failed read into ErrNoHeader if the height was pruned meanwhile.
func (r *reader) unlessPruned(height int64, err error) error {
	if err != nil && height < r.store.Earliest(r.shard) {
		return r.absent(height)
	}
	return err
}

func (r *reader) absent(height int64) error {
	return fmt.Errorf("%w: this node does not have height %d of shard %d", actors.ErrNoHeader, height, r.shard)
}

func get[T any](r *reader, key []byte, decode func([]byte) (T, error)) (value T, found bool, err error) {
	item, err := r.txn.Get(key)
	if errors.Is(err, store.ErrNotFound) {
		return value, false, nil
	}
	if err != nil {
		return value, false, err
	}
	err = item.Value(func(data []byte) (err error) {
		value, err = decode(data)
		return err
	})
	return value, true, err
}

// floor calls use with a copy of the last record of a kind at or below a height, if there is one.
func (r *reader) floor(kind byte, height int64, use func(height int64, record []byte) error) error {
	it := r.txn.Descend(shardKey(kind, r.shard))
	defer it.Close()
	if it.Seek(heightKey(kind, r.shard, height)); !it.Valid() {
		return nil
	}
	return it.Item().Value(func(record []byte) error { return use(heightIn(it.Item().Key()), bytes.Clone(record)) })
}

// each calls visit for the records of a prefix in a range of heights. A record is valid only during the call.
func (r *reader) each(prefix []byte, from, below int64, visit func(height int64, record []byte) error) error {
	it := r.txn.Ascend(prefix)
	defer it.Close()
	for it.Seek(appendHeight(prefix, from)); it.Valid() && heightIn(it.Item().Key()) < below; it.Next() {
		if err := it.Item().Value(func(record []byte) error { return visit(heightIn(it.Item().Key()), record) }); err != nil {
			return err
		}
	}
	return nil
}

// header returns the header at a height from the earliest to the tip.
func (r *reader) header(height int64) (*wire.BlockHeader, error) {
	if recent := r.view.recent; height >= recent[0].Height {
		return recent[height-recent[0].Height].BlockHeader, nil
	}
	return r.archived(height)
}

// walk visits the headers from one height to below another, and reports whether it got there.
func (r *reader) walk(from, below int64, visit func(*wire.CertifiedHeader) bool) (bool, error) {
	header, err := r.header(from)
	if err != nil {
		return false, err
	}
	for height := from; height < below; height++ {
		child, err := r.header(height + 1)
		if err != nil {
			return false, err
		}
		h, err := r.certified(height, header, child.ParentCertificate)
		if err != nil || !visit(h) {
			return false, err
		}
		header = child
	}
	return true, nil
}

// certified reassembles a certified header. The certificate names the header's hash, so this also detects
// damage.
func (r *reader) certified(height int64, header *wire.BlockHeader, certificate *wire.Certificate) (h *wire.CertifiedHeader, err error) {
	if header == nil || !certificate.Decides(r.shard, height, header.Hash()) {
		return nil, fmt.Errorf("the header at height %d is not the one that was certified", height)
	}
	h = &wire.CertifiedHeader{BlockHeader: header, Certificate: certificate}
	if header.ChangesCommittee() {
		h.Next, err = r.committee(height+1, header.NextCommittee)
	}
	return h, err
}

// committee returns the committee that votes at a height, whose hash a header has given.
func (r *reader) committee(height int64, hash crypto.Hash) (*wire.Committee, error) {
	committee, ok := r.store.committees.Get(hash)
	if ok {
		return committee, nil
	}
	err := r.floor(committeeKind, height, func(_ int64, record []byte) (err error) {
		committee, err = wire.DecodeCommittee(record)
		return err
	})
	if err != nil {
		return nil, err
	}
	if committee == nil || committee.Hash() != hash {
		return nil, fmt.Errorf("the committee of height %d is not the one that its header names", height)
	}
	r.store.committees.Add(hash, committee)
	return committee, nil
}
