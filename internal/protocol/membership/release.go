package membership

import (
	"fmt"
	"math"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// releaseRequest is the application's request to be told when a miner is seated nowhere.
type releaseRequest struct {
	miner crypto.Address
	// since is a height of shard 0 after which no plan names the miner, unless it is registered.
	since int64
}

// seatIndex says which miners may still have a seat, according to the checkpoints.
type seatIndex struct {
	// seated holds the miners that are registered, or are or will be in some committee.
	seated map[crypto.Address]bool
	// anchor is the lowest of the other shards' anchors.
	anchor int64
}

// releasable reports whether a miner is seated nowhere and unable to take a seat: it is in no shard's
// committee, and every shard has moved on to a plan without it.
func (index seatIndex) releasable(r releaseRequest) bool {
	return !index.seated[r.miner] && index.anchor > r.since
}

// seatIndex looks at each checkpoint's committee and the next. An announcement in the block
// before a checkpoint shows in that next committee; one in the checkpoint's own block or later
// needs a plan no older than its anchor's.
func (s State) seatIndex(headers Headers) (seatIndex, error) {
	index := seatIndex{s.Registry.addresses(), math.MaxInt64}
	committees := []*wire.Committee{s.Last, s.Current, s.Next}
	for shard := uint32(1); int(shard) < len(s.Checkpoints); shard++ {
		checkpoint := s.Checkpoints[shard]
		if checkpoint.Height == 0 {
			return seatIndex{}, nil // Its anchor of zero frees nobody.
		}
		header, err := lookUp(headers, shard, checkpoint)
		if err != nil {
			return seatIndex{}, err
		}
		committee, err := headers.Committee(shard, checkpoint.Height)
		if err != nil {
			return seatIndex{}, err
		}
		index.anchor, committees = min(index.anchor, header.Anchor.Height), append(committees, committee)
		if header.Next != nil {
			committees = append(committees, header.Next)
		}
	}
	for _, committee := range committees {
		for i := range committee.Size() {
			index.seated[committee.Address(i)] = true
		}
	}
	return index, nil
}

func (s State) gatherReleases(headers Headers) (released []crypto.Address) {
	if len(s.releases) == 0 {
		return nil
	}
	index, err := s.seatIndex(headers)
	if err != nil {
		return nil // A leader that has the headers will release them.
	}
	for _, r := range s.releases {
		if len(released) < MaxReleases && index.releasable(r) {
			released = append(released, r.miner)
		}
	}
	return released
}

func (s State) verifyReleases(headers Headers, released []crypto.Address) error {
	if len(released) == 0 {
		return nil
	}
	index, err := s.seatIndex(headers)
	if err != nil {
		return err
	}
	for i, miner := range released {
		at := indexOfRequest(s.releases, miner)
		if at < 0 || slices.Contains(released[:i], miner) {
			return fmt.Errorf("the application is not waiting for the release of %s", miner)
		}
		if !index.releasable(s.releases[at]) {
			return fmt.Errorf("miner %s is released while it may still have a seat", miner)
		}
	}
	return nil
}

func indexOfRequest(requests []releaseRequest, miner crypto.Address) int {
	return slices.IndexFunc(requests, func(r releaseRequest) bool { return r.miner == miner })
}

// release drops the requests that the block at height has answered.
func (r *Record) release(released []crypto.Address, height int64) *Record {
	if len(released) == 0 {
		return r
	}
	next := *r
	next.releases = slices.DeleteFunc(slices.Clone(r.releases), func(r releaseRequest) bool { return slices.Contains(released, r.miner) })
	next.former = slices.Clone(r.former)
	for i, f := range next.former {
		if slices.Contains(released, f.key.Address()) {
			next.former[i].released = height
		}
	}
	return &next
}

// awaitReleases adds the requests of the block at height. registered is the registry before it.
func (r *Record) awaitReleases(registered Registry, height int64, answer *abci.ResponseFinalizeBlock) *Record {
	asked := askedToRelease(answer)
	if len(asked) == 0 && (len(answer.ValidatorUpdates) == 0 || len(r.releases) == 0) {
		return r
	}
	next := *r
	next.releases = slices.Clone(r.releases)
	left := registered.without(r.Registry).addresses()
	for i, pending := range next.releases {
		if left[pending.miner] {
			next.releases[i].since = height
		}
	}
	for _, miner := range asked {
		// Asking again must not put the answer off, or an application that asks in every block gets none.
		if indexOfRequest(next.releases, miner) < 0 {
			next.releases = append(next.releases, releaseRequest{miner, height})
		}
	}
	return &next
}

// askedToRelease returns the miners named by the events of successful transactions and of the block.
func askedToRelease(answer *abci.ResponseFinalizeBlock) (miners []crypto.Address) {
	read := func(events []abci.Event) {
		for _, event := range events {
			if event.Type != crossshard.ReleaseEvent {
				continue
			}
			// An event that names no address can be answered to nobody.
			if miner, err := crossshard.ParseRelease(event); err == nil {
				miners = append(miners, miner)
			}
		}
	}
	for _, result := range answer.TxResults {
		if result.GetCode() == abci.CodeTypeOK {
			read(result.GetEvents())
		}
	}
	read(answer.Events)
	return miners
}
