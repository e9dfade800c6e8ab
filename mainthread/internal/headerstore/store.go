// Package headerstore keeps the verified headers of every shard on disk, with their certificates
// and committees. It checks no signature. One goroutine writes, and any number read.
//
// New headers go to Badger, where all shards share one synced write. Once a shard has a batch of
// them they move to a plain file, a volume: Badger would map them all into memory, and rewrite
// them at each compaction. A header is stored without its certificate, which is inside its child.
package headerstore

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"path/filepath"
	"slices"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/wire"
)

const (
	// recentHeaders of each shard stay in memory, since nearly all reads are of those.
	recentHeaders = 16
	// Headers move to a volume in batches of batchHeaders, since that takes a synced write. Until then
	// they stay loose, and in memory.
	batchHeaders = 64
	// memTableBytes is small because the database is.
	memTableBytes = 2 << 20
	// pastCommittees stay in memory because checking a committee's keys is slow.
	pastCommittees = 32
)

const remedy = "restore that folder from a backup, or move it away, and the node fetches its headers again from its peers"

// Store is the headers of one chain. A shard passed to its methods must be one of the chain's.
type Store struct {
	db         *store.DB
	disk       vfs.FS
	dir        string
	shards     []atomic.Pointer[view]
	committees *lru.Cache[crypto.Hash, *wire.Committee]
	onDamage   func(error)
}

// view is an immutable snapshot of a shard's state on disk.
type view struct {
	tip wire.Tip
	extent
	// recent holds consecutive headers that end with the tip, and include the loose ones.
	recent []*wire.CertifiedHeader
	fork   *Fork
	// changed is closed when the tip moves or the shard forks.
	changed chan struct{}
}

// loose returns the headers that are in no volume yet.
func (v *view) loose() []*wire.CertifiedHeader {
	return v.recent[int64(len(v.recent))-(v.tip.Height-v.Archived):]
}

// Open opens the store in dir, creating it if need be. onDamage is called for every later read that finds
// corruption.
func Open(disk vfs.FS, dir string, chain *wire.Chain, logger *slog.Logger, onDamage func(error)) (*Store, error) {
	db, err := store.Open(store.Options{Disk: disk, Dir: dir, Format: format, MemTableBytes: memTableBytes, Remedy: remedy, Logger: logger})
	if err != nil {
		return nil, err
	}
	s := &Store{disk: disk, db: db, dir: dir, shards: make([]atomic.Pointer[view], chain.Shards()), onDamage: onDamage}
	s.committees, _ = lru.New[crypto.Hash, *wire.Committee](pastCommittees) // fails only for a size below 1
	if err := s.load(chain); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

// Close waits for calls under way and closes the store.
func (s *Store) Close() error { return s.db.Close() }

func (s *Store) load(chain *wire.Chain) error {
	genesis, err := s.db.Get([]byte{genesisKind})
	switch {
	case errors.Is(err, store.ErrNotFound):
		err = s.db.Set([]byte{genesisKind}, chain.Genesis[:])
	case err == nil && !bytes.Equal(genesis, chain.Genesis[:]):
		err = fmt.Errorf("%s holds the headers of genesis %X, not of %s; restore that genesis.json, or reset the node's data",
			s.dir, genesis, chain.Genesis)
	}
	if err != nil {
		return err
	}
	if err := vfs.MkdirAll(s.disk, filepath.Join(s.dir, volumeFolder)); err != nil {
		return err
	}
	for shard := range chain.Shards() {
		origin := chain.Origin(shard)
		s.committees.Add(origin.Next.Hash(), origin.Next)
		v := &view{tip: origin, extent: extent{Earliest: chain.InitialHeight, Archived: origin.Height}, changed: make(chan struct{})}
		if err := s.withReader(v, (*reader).restore); err != nil {
			return s.damaged(shard, err)
		}
		s.shards[shard].Store(v)
	}
	return s.db.Batch(s.dropUncounted)
}

// restore fills the view of a shard's origin with what the disk holds.
func (r *reader) restore() error {
	v := r.view
	m, found, err := get(r, shardKey(markerKind, r.shard), decodeMarker)
	if err != nil || !found {
		return err
	}
	certificate := m.tip
	for height := m.tip.Height; height > m.Archived || height == m.tip.Height; height-- {
		header, _, err := get(r, heightKey(looseKind, r.shard, height-m.Archived), wire.DecodeHeader)
		if height == m.Archived {
			header, err = r.archived(height)
		}
		if err != nil {
			return err
		}
		h, err := r.certified(height, header, certificate)
		if err != nil {
			return err
		}
		v.recent, certificate = append(v.recent, h), header.ParentCertificate
	}
	tip := v.recent[0]
	slices.Reverse(v.recent)
	next, err := r.committee(tip.Height+1, tip.NextCommittee)
	if err != nil {
		return err
	}
	v.tip, v.extent = wire.TipAt(tip, next), m.extent
	v.fork, _, err = get(r, shardKey(forkKind, r.shard), decodeFork)
	return err
}

// dropUncounted deletes the records beyond the markers, which an interrupted write left behind.
func (s *Store) dropUncounted(w *store.Batch) error {
	for shard := range s.Shards() {
		v := s.shards[shard].Load()
		err := s.withReader(v, func(r *reader) error {
			return errors.Join(
				r.drop(w, shardKey(batchKind, shard), v.Archived+1, math.MaxInt64),
				r.drop(w, shardKey(committeeKind, shard), v.tip.Height+2, math.MaxInt64),
			)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) damaged(shard uint32, cause error) error {
	return s.db.Damaged(fmt.Errorf("shard %d: %w", shard, cause))
}

// Shards returns the number of shards.
func (s *Store) Shards() uint32 { return uint32(len(s.shards)) }

// Tip returns the newest header of a shard, or its origin.
func (s *Store) Tip(shard uint32) wire.Tip { return s.shards[shard].Load().tip }

// Earliest returns the lowest height that is stored, or the first height if none is.
func (s *Store) Earliest(shard uint32) int64 { return s.shards[shard].Load().Earliest }

// Fork returns the proof that a shard has forked, or nil.
func (s *Store) Fork(shard uint32) *Fork { return s.shards[shard].Load().fork }

// Changed returns a channel that is closed when the shard's tip next moves, or it forks.
func (s *Store) Changed(shard uint32) <-chan struct{} { return s.shards[shard].Load().changed }
