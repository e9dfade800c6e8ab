package headersync

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/shardmint/shardmint/wire"
)

// A skip rests on one peer and is checked with up to skipWitnesses others.
const skipWitnesses = 3

// Leap is a verified header whose parent the node lacks.
type Leap struct {
	Header *wire.CertifiedHeader
	// Committee decided it.
	Committee *wire.Committee
	// Rival is nil, or another header for that height that could be verified from the same tip.
	Rival *wire.CertifiedHeader
}

// hurry is catchUp for a light node. Where skipping gains little it takes a span in full, so that
// neither a peer that lags nor one that lies sets the pace.
func (f *follower) hurry(ctx context.Context, target int64) {
	start := f.height()
	if target-start > smallGap {
		f.skip(ctx)
	}
	if height := f.height(); height-start < spanHeaders && height < target {
		f.catchUp(ctx, height+min(target-height, spanHeaders))
	}
}

// skip moves the tip to a height that its source and all its witnesses have. A source could
// otherwise pick one so far ahead that nobody can contradict it.
func (f *follower) skip(ctx context.Context) {
	tip := f.Store.Tip(f.shard)
	sources := f.sources(f.shard, 1+skipWitnesses, func(p *peer) bool {
		return p.claim(f.shard).height-tip.Height > smallGap && time.Now().After(p.restUntil)
	})
	if len(sources) == 0 {
		return
	}
	target := sources[0].claim.height
	for _, p := range sources {
		target = min(target, p.claim.height)
	}
	for i, main := range sources {
		if !main.claim.has(target) {
			continue
		}
		leap, err := main.trace(ctx, tip, target)
		if err != nil {
			main.fault(err)
			continue
		}
		f.peers.served(main.id)
		leap.Rival = contest(ctx, sources[i+1:], tip, leap.Header)
		if ctx.Err() == nil {
			f.Leap(ctx, leap)
			f.Logger.Info("skipped ahead", "shard", f.shard, "from", tip.Height, "height", target)
		}
		return
	}
}

// contest returns a header that a witness can prove in place of h, or nil.
func contest(ctx context.Context, witnesses []source, tip wire.Tip, h *wire.CertifiedHeader) *wire.CertifiedHeader {
	rivals := make(chan *wire.CertifiedHeader, len(witnesses))
	var asking sync.WaitGroup
	for _, p := range witnesses {
		if !p.claim.has(h.Height) {
			continue
		}
		asking.Go(func() {
			theirs, err := p.header(ctx, h.Height)
			if err == nil && theirs.Hash() != h.Hash() {
				var leap Leap
				if leap, err = p.trace(ctx, tip, h.Height); err == nil && leap.Header.Hash() != h.Hash() {
					rivals <- leap.Header
				}
			}
			if err != nil {
				p.fault(err)
			}
		})
	}
	asking.Wait()
	close(rivals)
	return <-rivals
}

// trace verifies the peer's header at a height from a trusted tip. Each committee on the way
// vouches for the next in its last header, and the headers between are never fetched.
func (p source) trace(ctx context.Context, tip wire.Tip, target int64) (Leap, error) {
	if err := p.shares(ctx, tip); err != nil {
		return Leap{}, err
	}
	for {
		from := max(tip.Height+1, p.claim.earliest)
		term, err := p.term(ctx, from)
		if err != nil {
			return Leap{}, err
		}
		h, err := p.header(ctx, min(term.GetLast(), target))
		if err != nil {
			return Leap{}, err
		}
		if from > tip.Height+1 && h.Committee != tip.Next.Hash() {
			return Leap{}, fmt.Errorf("it has pruned a change of committee below height %d", from)
		}
		if err := checkLeap(tip, h, target); err != nil {
			return Leap{}, lie(fmt.Errorf("height %d: %w", h.Height, err))
		}
		if h.Height == target {
			return Leap{Header: h, Committee: tip.Next}, nil
		}
		tip = wire.TipAt(h, tip.Next)
	}
}

func checkLeap(tip wire.Tip, h *wire.CertifiedHeader, target int64) error {
	switch {
	case !h.Time.After(tip.Time):
		return errors.New("the header's time is not after that of an earlier one")
	case h.Height < target && !h.ChangesCommittee():
		return errors.New("the header is said to end its committee's term, and does not")
	}
	return checkCertified(h, tip.ChainID, tip.Next)
}

// shares returns an error if the peer has another header in place of the tip. A skip would hide that.
func (p source) shares(ctx context.Context, tip wire.Tip) error {
	if tip.Certificate == nil || !p.claim.has(tip.Height) {
		return nil
	}
	theirs, err := p.header(ctx, tip.Height)
	if err == nil && theirs.Hash() != tip.Hash {
		p.suspect(p.id, p.shard, tip.Height)
		err = fmt.Errorf("it has another header at height %d", tip.Height)
	}
	return err
}
