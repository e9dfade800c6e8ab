package headersync

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/mainthread/internal/headersync/pb"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	// answerWait is how long a source has for each answer, and busyPause the wait at its rate limit.
	answerWait = 6 * time.Second
	busyPause  = 25 * time.Millisecond
	// maxSources are tried for one header.
	maxSources = 8
)

// ErrBadHeaders is wrapped by the error for an answer that no honest peer would give.
var ErrBadHeaders = errors.New("it sent false headers")

func badHeaders(err error) error { return fmt.Errorf("%w: %w", ErrBadHeaders, err) }

// source is one peer as a source of one shard's headers. Related requests all go to one peer, so that a
// failure can be attributed to it.
type source struct {
	*Syncer
	id    network.PeerID
	shard uint32
	claim claim
}

// sources returns up to n peers for which suits is true, the most reliable first.
func (s *Syncer) sources(shard uint32, n int, suits func(*peer) bool) (found []source) {
	for _, id := range s.peers.having(n, suits) {
		s.peers.with(id, func(p *peer) { found = append(found, source{s, id, shard, p.claim(shard)}) })
	}
	return found
}

// firstOf tries the peers that have a height until one succeeds, and otherwise returns all their errors.
func (s *Syncer) firstOf(ctx context.Context, shard uint32, height int64, try func(source) error) error {
	// A caller is waiting for this header, so even a peer in backoff is better than none.
	sources := s.sources(shard, maxSources, func(p *peer) bool { return p.claim(shard).has(height) })
	if len(sources) == 0 {
		return fmt.Errorf("no connected peer has height %d of shard %d", height, shard)
	}
	var errs []error
	for _, p := range sources {
		err := try(p)
		if err == nil {
			s.peers.served(p.id)
		}
		if err == nil || errors.Is(err, errTooFar) {
			return err
		}
		p.fault(err)
		if errs = append(errs, fmt.Errorf("peer %s: %w", p.id, err)); ctx.Err() != nil {
			break
		}
	}
	return errors.Join(errs...)
}

// fault records a failure against the peer.
func (p source) fault(err error) {
	_, otherHash := errors.AsType[*OtherHash](err)
	switch {
	case errors.Is(err, ErrBadHeaders):
		p.peers.failed(p.id) // So that it is last in line, even if it is not banned.
		p.blame(p.id, p.shard, err)
	case !otherHash && !errors.Is(err, context.Canceled):
		p.Logger.Debug("a peer did not send headers", "shard", p.shard, "peer", p.id, "err", err)
		p.peers.failed(p.id)
	}
}

func (p source) call(ctx context.Context, service network.Service, w spanRequest) ([]byte, error) {
	request, err := w.encode()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, answerWait)
	defer cancel()
	for {
		answer, err := p.Host.Request(ctx, p.id, service, request)
		if !errors.Is(err, network.ErrBusy) {
			return answer, err
		}
		select {
		case <-time.After(busyPause):
		case <-ctx.Done():
			return nil, err
		}
	}
}

// span returns unverified headers from a height on: count of them, or as many as fit in an answer.
func (p source) span(ctx context.Context, from int64, count int) ([]*wire.CertifiedHeader, error) {
	w := spanRequest{p.shard, from, count}
	data, err := p.call(ctx, spanService(), w)
	if err != nil {
		return nil, err
	}
	headers, err := decodeSpan(data, w)
	if err != nil {
		return nil, badHeaders(err)
	}
	if len(headers) < count && len(data) < spanBytes {
		return nil, fmt.Errorf("it sent %d of %d headers", len(headers), count)
	}
	for _, h := range headers {
		if h.Format != wire.Format {
			return nil, fmt.Errorf("it sent a header of format %d and this version reads format %d; if the network has moved on, upgrade", h.Format, wire.Format)
		}
	}
	return headers, nil
}

// header returns an unverified header.
func (p source) header(ctx context.Context, height int64) (*wire.CertifiedHeader, error) {
	headers, err := p.span(ctx, height, 1)
	if err != nil {
		return nil, err
	}
	return headers[0], nil
}

// term returns what the peer claims about the committee of a height, unverified.
func (p source) term(ctx context.Context, height int64) (*pb.Term, error) {
	data, err := p.call(ctx, termService(), spanRequest{p.shard, height, 1})
	if err != nil {
		return nil, err
	}
	term, err := decodeTerm(data, height)
	if err != nil {
		return nil, badHeaders(err)
	}
	return term, nil
}

// committeeIn returns the committee with a hash, from the cache or else from the term.
func (s *Syncer) committeeIn(term *pb.Term, hash crypto.Hash) (*wire.Committee, error) {
	if committee, ok := s.backfillCache.committees.Get(hash); ok {
		return committee, nil
	}
	committee, err := wire.DecodeCommittee(term.GetCommittee())
	if err != nil {
		return nil, badHeaders(err)
	}
	if committee.Hash() != hash {
		return nil, badHeaders(errors.New("the committee is not the one that the header names"))
	}
	s.backfillCache.committees.Add(hash, committee)
	return committee, nil
}

// committee returns the committee that a verified header names.
func (p source) committee(ctx context.Context, h *wire.CertifiedHeader) (*wire.Committee, error) {
	term, err := p.term(ctx, h.Height)
	if err != nil {
		return nil, err
	}
	return p.committeeIn(term, h.Committee)
}

// OtherHash says which hash a peer has in place of a trusted one. It is not held against the peer,
// since the mistake may be the operator's.
type OtherHash struct{ Hash crypto.Hash }

func (e *OtherHash) Error() string { return fmt.Sprintf("its header has the hash %s", e.Hash) }

// Pinned fetches the header that a trusted pointer names, with its committee and a valid certificate.
func (s *Syncer) Pinned(ctx context.Context, shard uint32, pin wire.Pointer) (skipped SkipTarget, err error) {
	s.Hint(shard, pin.Height, "") // The peers' tips may be older than the pointer.
	err = s.firstOf(ctx, shard, pin.Height, func(p source) error {
		h, err := p.header(ctx, pin.Height)
		if err != nil {
			return err
		}
		if h.Hash() != pin.Hash {
			return &OtherHash{h.Hash()}
		}
		committee, err := p.committee(ctx, h)
		if err != nil {
			return err
		}
		if err := checkCertified(h, s.Store.Tip(shard).ChainID, committee); err != nil {
			return badHeaders(err)
		}
		skipped = SkipTarget{Header: h, Committee: committee}
		return nil
	})
	return skipped, err
}
