package membership

import (
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/wire"
)

// Headers is a node's verified headers of all shards.
type Headers interface {
	Tip(shard uint32) wire.Tip
	Header(shard uint32, height int64) (*wire.CertifiedHeader, error)
	Committee(shard uint32, height int64) (*wire.Committee, error)
	Seek(shard uint32, height int64)
}

// ErrWaiting is wrapped by the error for what cannot be verified until another header arrives.
var ErrWaiting = errors.New("waiting for a header")

// requireHeight returns ErrWaiting, and requests the header from peers, if a shard's headers end below
// height.
func requireHeight(headers Headers, shard uint32, height int64) error {
	if headers.Tip(shard).Height < height {
		headers.Seek(shard, height)
		return fmt.Errorf("%w: height %d of shard %d", ErrWaiting, height, shard)
	}
	return nil
}

func lookUp(headers Headers, shard uint32, p wire.Pointer) (*wire.CertifiedHeader, error) {
	if err := requireHeight(headers, shard, p.Height); err != nil {
		return nil, err
	}
	header, err := headers.Header(shard, p.Height)
	if err != nil {
		return nil, err
	}
	if header.Certificate.Block != p.Hash {
		return nil, fmt.Errorf("%s is not the certified header of shard %d at height %d", p.Hash, shard, p.Height)
	}
	return header, nil
}

// Verify returns an error unless a block that follows s may have this anchor, evidence and intake.
func (s State) Verify(rules Rules, headers Headers, anchor wire.Pointer, evidence []*wire.Evidence, in Intake) error {
	var err error
	switch {
	case len(in.Announcements) > MaxAnnouncements || len(in.Released) > MaxReleases || len(evidence) > wire.MaxBlockEvidence:
		err = fmt.Errorf("a block takes in at most %d announcements, %d releases and %d pieces of evidence",
			MaxAnnouncements, MaxReleases, wire.MaxBlockEvidence)
	case rules.Shard == 0:
		err = s.verifyShardZero(rules, headers, anchor, evidence, in)
	case len(evidence)+len(in.Checkpoints)+len(in.Occasions)+len(in.Released) > 0:
		err = errors.New("only shard 0 takes in checkpoints, evidence and releases")
	default:
		err = s.verifyAnchor(rules, headers, anchor, in.Plan)
	}
	if err != nil {
		return err
	}
	r := s.Under(in.Plan)
	for _, a := range in.Announcements {
		if err := r.CheckAnnouncement(rules, a); err != nil {
			return err
		}
		r = r.seat(rules, a)
	}
	return nil
}

func (s State) verifyShardZero(rules Rules, headers Headers, anchor wire.Pointer, evidence []*wire.Evidence, in Intake) error {
	if anchor != (wire.Pointer{}) || in.Plan != nil {
		return errors.New("shard 0 has no anchor and takes in no plan")
	}
	if err := s.verifyCheckpoints(headers, in.Checkpoints); err != nil {
		return err
	}
	if err := s.verifyReleases(headers, in.Released); err != nil {
		return err
	}
	return s.verifyEvidence(rules, headers, evidence, in.Occasions)
}

func (s State) verifyAnchor(rules Rules, headers Headers, anchor wire.Pointer, excerpt *Excerpt) error {
	plan := s.PlanHash
	if anchor != s.Anchor {
		if anchor.Height <= s.Anchor.Height {
			return errors.New("the anchor does not move forward")
		}
		header, err := lookUp(headers, 0, anchor)
		if err != nil {
			return fmt.Errorf("the anchor: %w", err)
		}
		plan = header.Plan
	}
	switch {
	case plan == s.PlanHash && excerpt == nil:
		return nil
	case plan == s.PlanHash || excerpt == nil:
		return errors.New("a block brings the shard's seats exactly when its anchor has a new plan")
	}
	return excerpt.check(rules.Shard, plan, len(s.Sitting))
}

func (s State) verifyCheckpoints(headers Headers, checkpoints []Checkpoint) error {
	var last uint32
	for _, c := range checkpoints {
		if c.Shard <= last || int(c.Shard) >= len(s.Checkpoints) {
			return errors.New("checkpoints name other shards, each once and in order")
		}
		last = c.Shard
		if c.Height <= s.Checkpoints[c.Shard].Height {
			return fmt.Errorf("the checkpoint of shard %d does not move forward", c.Shard)
		}
		if _, err := lookUp(headers, c.Shard, c.Pointer); err != nil {
			return fmt.Errorf("a checkpoint: %w", err)
		}
	}
	return nil
}
