package roster

import (
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
)

// release is the application's wish to be told when a miner is seated nowhere.
type release struct {
	miner crypto.Address
	// since is a height of shard 0 after which no plan names the miner, unless it is registered.
	since int64
}

// free reports whether the checkpoints show a miner seated nowhere, and unable to take a seat: it
// is in no shard's committee, and every shard has moved on to a plan without it.
func (s State) free(headers Headers, r release) (bool, error) {
	if s.Serves(r.miner) {
		return false, nil
	}
	for shard := uint32(1); int(shard) < len(s.Checkpoints); shard++ {
		checkpoint := s.Checkpoints[shard]
		if checkpoint.Height == 0 {
			return false, nil
		}
		header, err := lookUp(headers, shard, checkpoint)
		if err != nil {
			return false, err
		}
		committee, err := headers.Committee(shard, checkpoint.Height)
		if err != nil {
			return false, err
		}
		if header.Anchor.Height <= r.since || isMember(committee, r.miner) || header.Next != nil && isMember(header.Next, r.miner) {
			return false, nil
		}
	}
	return !s.Registry.has(r.miner), nil
}

func (s State) gatherReleases(headers Headers) (released []crypto.Address) {
	for _, r := range s.releases {
		if len(released) == MaxReleases {
			break
		}
		if free, err := s.free(headers, r); free && err == nil {
			released = append(released, r.miner)
		}
	}
	return released
}

func (s State) verifyReleases(headers Headers, released []crypto.Address) error {
	for i, miner := range released {
		at := slices.IndexFunc(s.releases, func(r release) bool { return r.miner == miner })
		if at < 0 || slices.Contains(released[:i], miner) {
			return fmt.Errorf("the application is not waiting for the release of %s", miner)
		}
		free, err := s.free(headers, s.releases[at])
		if err != nil {
			return err
		}
		if !free {
			return fmt.Errorf("miner %s is released while it may still have a seat", miner)
		}
	}
	return nil
}

// trackReleases drops the releases that a block delivered and adds those that it asked for.
// registered is the registry before the block.
func (r *Record) trackReleases(registered Registry, height int64, released []crypto.Address, answer *abci.ResponseFinalizeBlock) *Record {
	var releases []release
	for _, pending := range r.releases {
		if slices.Contains(released, pending.miner) {
			continue
		}
		if len(answer.ValidatorUpdates) > 0 && registered.has(pending.miner) {
			pending.since = height
		}
		releases = append(releases, pending)
	}
	ask := func(events []abci.Event) {
		for _, event := range events {
			if event.Type != crossshard.ReleaseEvent {
				continue
			}
			// An event that names no address can be answered to nobody.
			if miner, err := crossshard.ParseRelease(event); err == nil {
				releases = slices.DeleteFunc(releases, func(r release) bool { return r.miner == miner })
				releases = append(releases, release{miner, height})
			}
		}
	}
	for _, result := range answer.TxResults {
		if result.IsOK() {
			ask(result.Events)
		}
	}
	ask(answer.Events)
	if slices.Equal(releases, r.releases) {
		return r
	}
	next := *r
	next.releases = releases
	return &next
}
