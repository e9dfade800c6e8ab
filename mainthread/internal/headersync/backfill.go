package headersync

import (
	"context"
	"errors"
	"fmt"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

const (
	// maxLinks is the longest walk along hash links for one header: some 50 MB from a peer.
	maxLinks = 1 << 16
	// At most maxBackfills run at once. The other two constants bound the cache of what they fetch.
	maxBackfills     = 8
	cachedHeaders    = 256
	cachedCommittees = 16
)

var errTooFar = fmt.Errorf("it is older than the trust period, so only hash links can vouch for it, and it is more than %d of them away", maxLinks)

type place struct {
	shard  uint32
	height int64
}

// backfillCache holds verified headers and committees that the store lacks.
type backfillCache struct {
	headers    *lru.Cache[place, *wire.CertifiedHeader]
	committees *lru.Cache[crypto.Hash, *wire.Committee]
	slots      chan struct{}
}

func newBackfillCache() backfillCache {
	m := backfillCache{slots: make(chan struct{}, maxBackfills)}
	m.headers, _ = lru.New[place, *wire.CertifiedHeader](cachedHeaders) // these fail only for a size below 1
	m.committees, _ = lru.New[crypto.Hash, *wire.Committee](cachedCommittees)
	return m
}

// Backfill fetches a header below the store's earliest, and verifies it backwards from there.
func (s *Syncer) Backfill(ctx context.Context, shard uint32, height int64) (h *wire.CertifiedHeader, err error) {
	if h, ok := s.backfillCache.headers.Get(place{shard, height}); ok {
		return h, nil
	}
	select {
	case s.backfillCache.slots <- struct{}{}:
		defer func() { <-s.backfillCache.slots }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if h, err = s.nearest(shard, height); err != nil || h.Height == height {
		return h, err
	}
	err = s.firstOf(ctx, shard, height, func(p source) error {
		for h.Height > height {
			earlier, err := p.stepBack(ctx, h, height)
			if err != nil {
				return err
			}
			h = earlier
		}
		return nil
	})
	// Cache the result even if the walk was cut short, so that the next one resumes from it.
	s.backfillCache.headers.Add(place{shard, h.Height}, h)
	if err != nil {
		return nil, err
	}
	return h, nil
}

// nearest returns the lowest verified header at or above a height.
func (s *Syncer) nearest(shard uint32, height int64) (*wire.CertifiedHeader, error) {
	earliest := s.Store.Earliest(shard)
	best, err := s.Store.Header(shard, max(earliest, height))
	if err != nil {
		if s.Store.Earliest(shard) > earliest {
			return s.nearest(shard, height)
		}
		return nil, err
	}
	for _, h := range s.backfillCache.headers.Values() {
		if h.Shard == shard && height <= h.Height && h.Height < best.Height {
			best = h
		}
	}
	return best, nil
}

// stepBack returns a verified header below known and not below goal. While known is within the trust
// period, its committee's certificate proves any header of that committee's term. Otherwise it follows
// hash links.
func (p source) stepBack(ctx context.Context, known *wire.CertifiedHeader, goal int64) (*wire.CertifiedHeader, error) {
	distance := known.Height - goal
	trusted := p.Env.Now().Sub(known.Time) <= p.TrustPeriod
	switch {
	case !trusted && distance > maxLinks:
		return nil, errTooFar
	case !trusted || distance <= smallGap:
		return p.linkBack(ctx, known, int(min(distance, spanHeaders)))
	}
	term, err := p.term(ctx, known.Height-1)
	if err != nil {
		return nil, err
	}
	parent, err := p.linkBack(ctx, known, 1)
	if err != nil || term.GetFirst() == parent.Height || p.Env.Now().Sub(parent.Time) > p.TrustPeriod {
		return parent, err
	}
	committee, err := p.committeeIn(term, parent.Committee)
	if err != nil {
		return nil, err
	}
	h, err := p.header(ctx, max(term.GetFirst(), goal))
	if err != nil {
		return nil, err
	}
	if err := checkCertified(h, known.ChainID, committee); err != nil {
		return nil, badHeaders(fmt.Errorf("height %d: %w", h.Height, err))
	}
	return h, nil
}

// linkBack follows up to count hash links from a known header, and returns the header at their end
// with the certificate that its child commits to.
func (p source) linkBack(ctx context.Context, known *wire.CertifiedHeader, count int) (*wire.CertifiedHeader, error) {
	span, err := p.span(ctx, known.Height-int64(count), count)
	if err != nil {
		return nil, err
	}
	if len(span) < count {
		return p.linkBack(ctx, known, len(span))
	}
	for i := len(span) - 1; i >= 0; i-- {
		h := span[i]
		if h.Certificate.Block != known.Parent {
			return nil, badHeaders(errors.New("a header is not the parent that its child names"))
		}
		known = &wire.CertifiedHeader{BlockHeader: h.BlockHeader, Certificate: known.ParentCertificate, Next: h.Next}
	}
	return known, nil
}

// BackfillCommittee fetches the committee that a verified header names.
func (s *Syncer) BackfillCommittee(ctx context.Context, h *wire.CertifiedHeader) (committee *wire.Committee, err error) {
	if committee, ok := s.backfillCache.committees.Get(h.Committee); ok {
		return committee, nil
	}
	err = s.firstOf(ctx, h.Shard, h.Height, func(p source) (err error) {
		committee, err = p.committee(ctx, h)
		return err
	})
	return committee, err
}
