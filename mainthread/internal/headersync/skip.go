package headersync

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/shardmint/shardmint/wire"
)

// Skipping verification uses one peer as its primary, and cross-checks with up to skipWitnesses others.
const skipWitnesses = 3

// SkipTarget is a verified header that the node can skip to without having its parent.
type SkipTarget struct {
	Header *wire.CertifiedHeader
	// Committee decided it.
	Committee *wire.Committee
	// Rival is nil, or another header for that height that could be verified from the same tip.
	Rival *wire.CertifiedHeader
}

// catchUpBySkipping is catchUp for a light node. Where skipping gains little it fetches a span in full, so
// that a lagging or lying peer cannot slow it down.
func (f *follower) catchUpBySkipping(ctx context.Context, target int64) {
	start := f.height()
	if target-start > smallGap {
		f.skip(ctx)
	}
	if height := f.height(); height-start < spanHeaders && height < target {
		f.catchUp(ctx, height+min(target-height, spanHeaders))
	}
}

// skip moves the tip by skipping verification, to a height that the primary and all witnesses have.
// Otherwise the primary could pick a height so far ahead that no witness can contradict it.
func (f *follower) skip(ctx context.Context) {
	tip := f.Store.Tip(f.shard)
	sources := f.sources(f.shard, 1+skipWitnesses, func(p *peer) bool {
		return p.claim(f.shard).height-tip.Height > smallGap && time.Now().After(p.backoffUntil)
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
		skipped, err := main.verifySkipping(ctx, tip, target)
		if err != nil {
			main.fault(err)
			continue
		}
		f.peers.served(main.id)
		skipped.Rival = crossCheck(ctx, sources[i+1:], tip, skipped.Header)
		if ctx.Err() == nil {
			f.DeliverSkip(ctx, skipped)
			f.Logger.Info("skipped ahead", "shard", f.shard, "from", tip.Height, "height", target)
		}
		return
	}
}

// crossCheck returns a header that conflicts with h and that a witness can prove, or nil.
func crossCheck(ctx context.Context, witnesses []source, tip wire.Tip, h *wire.CertifiedHeader) *wire.CertifiedHeader {
	rivals := make(chan *wire.CertifiedHeader, len(witnesses))
	var asking sync.WaitGroup
	for _, p := range witnesses {
		if !p.claim.has(h.Height) {
			continue
		}
		asking.Go(func() {
			theirs, err := p.header(ctx, h.Height)
			if err == nil && theirs.Hash() != h.Hash() {
				var skipped SkipTarget
				if skipped, err = p.verifySkipping(ctx, tip, h.Height); err == nil && skipped.Header.Hash() != h.Hash() {
					rivals <- skipped.Header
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

// verifySkipping verifies the peer's header at a height from a trusted tip. It fetches only the last
// header of each committee, which names the next committee.
func (p source) verifySkipping(ctx context.Context, tip wire.Tip, target int64) (SkipTarget, error) {
	if err := p.checkSameTip(ctx, tip); err != nil {
		return SkipTarget{}, err
	}
	for {
		from := max(tip.Height+1, p.claim.earliest)
		term, err := p.term(ctx, from)
		if err != nil {
			return SkipTarget{}, err
		}
		h, err := p.header(ctx, min(term.GetLast(), target))
		if err != nil {
			return SkipTarget{}, err
		}
		if from > tip.Height+1 && h.Committee != tip.Next.Hash() {
			return SkipTarget{}, fmt.Errorf("it has pruned a change of committee below height %d", from)
		}
		if err := checkSkip(tip, h, target); err != nil {
			return SkipTarget{}, badHeaders(fmt.Errorf("height %d: %w", h.Height, err))
		}
		if h.Height == target {
			return SkipTarget{Header: h, Committee: tip.Next}, nil
		}
		tip = wire.TipAt(h, tip.Next)
	}
}

func checkSkip(tip wire.Tip, h *wire.CertifiedHeader, target int64) error {
	switch {
	case !h.Time.After(tip.Time):
		return errors.New("the header's time is not after that of an earlier one")
	case h.Height < target && !h.ChangesCommittee():
		return errors.New("the header is said to end its committee's term, and does not")
	}
	return checkCertified(h, tip.ChainID, tip.Next)
}

// checkSameTip returns an error if the peer has a different header at the tip's height. Skipping would
// hide that fork.
func (p source) checkSameTip(ctx context.Context, tip wire.Tip) error {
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
