package membership

import (
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Offer is what a leader has available for the membership part of a block.
type Offer struct {
	Headers Headers
	// Plan returns the plan with that hash, or nil if the node has not fetched it yet.
	Plan func(crypto.Hash) *Plan
	// Announcements and Evidence have had their signatures checked.
	Announcements []Announcement
	Evidence      []*wire.Evidence
	// HoldAnchor leaves the anchor, and so the plan, where it is.
	HoldAnchor bool
}

// Gather returns the anchor, evidence and intake for a block that follows s. Verify passes them.
func (s State) Gather(rules Rules, offer Offer) (anchor wire.Pointer, evidence []*wire.Evidence, in Intake) {
	if rules.Shard == 0 {
		for shard := uint32(1); shard < rules.Shards; shard++ {
			if tip := offer.Headers.Tip(shard); tip.Certificate != nil && tip.Height > s.Checkpoints[shard].Height {
				in.Checkpoints = append(in.Checkpoints, Checkpoint{shard, wire.Pointer{Height: tip.Height, Hash: tip.Hash}})
			}
		}
		evidence, in.Occasions = s.gatherEvidence(rules, offer)
		in.Released = s.gatherReleases(offer.Headers)
	} else {
		anchor, in.Plan = s.gatherAnchor(rules, offer)
	}
	r := s.Under(in.Plan)
	for _, a := range offer.Announcements {
		if len(in.Announcements) < MaxAnnouncements && r.Due(rules, a) == nil {
			in.Announcements = append(in.Announcements, a)
			r = r.seat(rules, a)
		}
	}
	return anchor, evidence, in
}

// gatherAnchor moves the anchor to shard 0's tip, unless the node lacks the plan at that tip.
func (s State) gatherAnchor(rules Rules, offer Offer) (wire.Pointer, *Excerpt) {
	tip := offer.Headers.Tip(0)
	if offer.HoldAnchor || tip.Height <= s.Anchor.Height {
		return s.Anchor, nil
	}
	header, err := offer.Headers.Header(0, tip.Height)
	if err != nil {
		return s.Anchor, nil
	}
	anchor := wire.Pointer{Height: tip.Height, Hash: tip.Hash}
	if header.Plan == s.PlanHash {
		return anchor, nil
	}
	if plan := offer.Plan(header.Plan); plan != nil && int(rules.Shard) < len(plan.Seats) {
		if excerpt := plan.Excerpt(rules.Shard); excerpt.check(rules.Shard, header.Plan, len(s.Sitting)) == nil {
			return anchor, excerpt
		}
	}
	return s.Anchor, nil
}
