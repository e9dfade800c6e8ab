package headerstore

import (
	"errors"
	"fmt"

	"github.com/dgraph-io/badger/v3"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/store"
	"github.com/shardmint/shardmint/wire"
)

// Header returns a header with the certificate that its child commits to. A header with no
// stored child has the certificate with which it came.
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
	case from < v.earliest:
		return fmt.Errorf("%w: height %d of shard %d is below the earliest that this node has, %d", actors.ErrNoHeader, from, shard, v.earliest)
	}
	cached := v.recent[0].Height
	if from < cached {
		more := false
		err := s.read(shard, func(r reader) (err error) {
			more, err = r.walk(from, cached, visit)
			return err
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
	tip := s.Tip(shard)
	if height == tip.Height+1 {
		return tip.Next, nil
	}
	h, err := s.Header(shard, height)
	if err != nil {
		return nil, err
	}
	if h.Committee == tip.Next.Hash() {
		return tip.Next, nil
	}
	err = s.read(shard, func(r reader) (err error) {
		// Pruning may have taken both since the header was read.
		if _, err := r.header(height); err != nil {
			return err
		}
		committee, err = r.committee(height, h.Committee)
		return err
	})
	return committee, err
}

// HeightOf returns the height of the header with a hash.
func (s *Store) HeightOf(shard uint32, hash crypto.Hash) (height int64, err error) {
	v := s.shards[shard].Load()
	err = s.read(shard, func(r reader) (err error) {
		height, _, err = get(r, hashKey(shard, hash), func(data []byte) (int64, error) {
			if len(data) != 8 {
				return 0, fmt.Errorf("the height of header %s is malformed", hash)
			}
			return heightIn(data), nil
		})
		return err
	})
	if err == nil && (height < v.earliest || height > v.tip.Height) {
		return 0, fmt.Errorf("%w: this node has none with hash %s on shard %d", actors.ErrNoHeader, hash, shard)
	}
	return height, err
}

// read runs do on one state of the disk. Any fault but an absent header is damage.
func (s *Store) read(shard uint32, do func(reader) error) error {
	err := s.db.View(func(txn *badger.Txn) error { return do(reader{s, txn, shard}) })
	if err != nil && !errors.Is(err, actors.ErrNoHeader) && !errors.Is(err, store.ErrClosed) {
		err = s.damaged(shard, err)
		s.onDamage(err)
	}
	return err
}

// reader reads one shard's records.
type reader struct {
	store *Store
	txn   *badger.Txn
	shard uint32
}

func get[T any](r reader, key []byte, decode func([]byte) (T, error)) (value T, found bool, err error) {
	item, err := r.txn.Get(key)
	if errors.Is(err, store.ErrNotFound) {
		return value, false, nil
	}
	if err != nil {
		return value, false, err
	}
	value, err = decodeItem(item, decode)
	return value, true, err
}

func decodeItem[T any](item *badger.Item, decode func([]byte) (T, error)) (value T, err error) {
	err = item.Value(func(data []byte) (err error) {
		value, err = decode(data)
		return err
	})
	return value, err
}

// restore fills the view of a shard's origin with what the disk holds.
func (r reader) restore(v *view) error {
	m, found, err := get(r, shardKey(markerKind, r.shard), decodeMarker)
	if err != nil || !found {
		return err
	}
	header, err := r.header(m.tip.Height)
	if err != nil {
		return err
	}
	tip, err := r.certified(header, m.tip)
	if err != nil {
		return err
	}
	next, err := r.committee(tip.Height+1, tip.NextCommittee)
	if err != nil {
		return err
	}
	v.tip, v.earliest, v.recent = wire.TipAt(tip, next), m.earliest, []*wire.CertifiedHeader{tip}
	v.fork, _, err = get(r, shardKey(forkKind, r.shard), decodeFork)
	return err
}

func (r reader) header(height int64) (*wire.BlockHeader, error) {
	h, found, err := get(r, heightKey(headerKind, r.shard, height), wire.DecodeHeader)
	if err == nil && !found {
		err = fmt.Errorf("%w: this node does not have height %d of shard %d", actors.ErrNoHeader, height, r.shard)
	}
	return h, err
}

// walk visits the headers from one height to below another, and reports whether it got there.
func (r reader) walk(from, below int64, visit func(*wire.CertifiedHeader) bool) (bool, error) {
	header, err := r.header(from)
	if err != nil {
		return false, err
	}
	for height := from; height < below; height++ {
		child, certificate, err := r.child(height)
		if err != nil {
			return false, err
		}
		h, err := r.certified(header, certificate)
		if err != nil || !visit(h) || child == nil {
			return false, err
		}
		header = child
	}
	return true, nil
}

// child returns the header after a height, or nil if it was skipped, and that height's certificate.
func (r reader) child(height int64) (*wire.BlockHeader, *wire.Certificate, error) {
	child, found, err := get(r, heightKey(headerKind, r.shard, height+1), wire.DecodeHeader)
	switch {
	case err != nil:
		return nil, nil, err
	case found:
		return child, child.ParentCertificate, nil
	}
	certificate, _, err := get(r, heightKey(certificateKind, r.shard, height), wire.DecodeAs[*wire.Certificate])
	return nil, certificate, err
}

// certified puts a header together again. The certificate names its hash, which shows up damage.
func (r reader) certified(header *wire.BlockHeader, certificate *wire.Certificate) (h *wire.CertifiedHeader, err error) {
	if !certificate.Decides(r.shard, header.Height, header.Hash()) {
		return nil, fmt.Errorf("the header at height %d is not the one that was certified", header.Height)
	}
	h = &wire.CertifiedHeader{BlockHeader: header, Certificate: certificate}
	if header.ChangesCommittee() {
		h.Next, err = r.committee(header.Height+1, header.NextCommittee)
	}
	return h, err
}

// committee returns the committee that votes at a height, whose hash a header has given.
func (r reader) committee(height int64, hash crypto.Hash) (*wire.Committee, error) {
	if committee, ok := r.store.committees.Get(hash); ok {
		return committee, nil
	}
	it := r.txn.NewIterator(badger.IteratorOptions{Reverse: true, Prefix: shardKey(committeeKind, r.shard)})
	defer it.Close()
	if it.Seek(heightKey(committeeKind, r.shard, height)); !it.Valid() {
		return nil, fmt.Errorf("the committee of height %d is missing", height)
	}
	committee, err := decodeItem(it.Item(), wire.DecodeCommittee)
	if err != nil {
		return nil, err
	}
	if committee.Hash() != hash {
		return nil, fmt.Errorf("the committee of height %d is not the one that its header names", height)
	}
	r.store.committees.Add(hash, committee)
	return committee, nil
}
