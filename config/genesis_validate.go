package config

import (
	"fmt"
	"math"
	"regexp"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/fields"
	"github.com/shardmint/shardmint/wire"
)

const (
	maxMiners = 1 << 16
	// maxHeight leaves room to add heights without overflow.
	maxHeight = math.MaxInt64 / 4
	// Times are hashed as nanoseconds since 1970, which 64 bits hold until 2262.
	firstYear, lastYear = 1970, 2200
)

var (
	chainIDCharacters = regexp.MustCompile(`^[!-~]+$`)
	shardSuffix       = regexp.MustCompile(`\.shard\d+of\d+$`)
)

// Validate returns the first fault in the genesis. It verifies every miner's key binding.
func (g *Genesis) Validate() error {
	if err := first(checkFormat(g.Format), g.checkShape(), g.checkChainID(), g.CrossShard.check(), g.ConsensusParams.check(g.CrossShard)); err != nil {
		return err
	}
	if _, err := g.canonicalAppState(); err != nil {
		return &fields.Error{Path: "app_state", Err: err}
	}
	if err := g.checkMiners(); err != nil {
		return err
	}
	return g.checkBindings()
}

func (g *Genesis) checkShape() error {
	fewestSeats := 1
	if g.Shards == 1 {
		fewestSeats = 0
	}
	switch year := g.GenesisTime.UTC().Year(); {
	case year < firstYear || year > lastYear:
		return fields.Errorf("genesis_time", "the year %d is out of range; use %d to %d", year, firstYear, lastYear)
	case g.InitialHeight < 1 || g.InitialHeight > maxHeight:
		return fields.Errorf("initial_height", "%d is out of range; use 1 to %d", g.InitialHeight, int64(maxHeight))
	case g.Shards < 1 || g.Shards > wire.MaxShards:
		return fields.Errorf("shards", "%d is out of range; use 1 to %d", g.Shards, wire.MaxShards)
	case g.CommitteeSize < fewestSeats || g.CommitteeSize > wire.MaxMembers:
		return fields.Errorf("committee_size", "%d is out of range; use 1 to %d", g.CommitteeSize, wire.MaxMembers)
	case g.EpochLength < 0 || g.EpochLength > maxHeight:
		return fields.Errorf("epoch_length", "%d is out of range; use a number of blocks, or 0 never to reshard", g.EpochLength)
	case len(g.AppHash) > wire.MaxAppHashBytes:
		return fields.Errorf("app_hash", "it has %d bytes; the limit is %d", len(g.AppHash), wire.MaxAppHashBytes)
	}
	return nil
}

func (g *Genesis) checkChainID() error {
	switch longest := crossshard.ChainID(g.ChainID, g.Shards-1, g.Shards); {
	case !chainIDCharacters.MatchString(g.ChainID):
		return fields.Errorf("chain_id", "%.64q cannot name a chain; use ASCII letters, digits and punctuation, with no space", g.ChainID)
	case shardSuffix.MatchString(g.ChainID):
		return fields.Errorf("chain_id", "%.64q looks like the ID of another network's shard; leave out the suffix, which the node adds", g.ChainID)
	case len(longest) > wire.MaxChainIDBytes:
		return fields.Errorf("chain_id", "applications would see %.80q, and the limit is %d bytes; shorten it by %d",
			longest, wire.MaxChainIDBytes, len(longest)-wire.MaxChainIDBytes)
	}
	return nil
}

func (g *Genesis) checkMiners() error {
	switch n := len(g.Miners); {
	case n == 0:
		return fields.Errorf("miners", "there are none; add what `shardmint show-miner` prints, with `shardmint genesis add-miner`")
	case n > maxMiners:
		return fields.Errorf("miners", "there are %d; the limit is %d", n, maxMiners)
	case g.Shards == 1 && n > wire.MaxMembers:
		return fields.Errorf("miners", "one shard's committee is all %d of them, and the limit is %d; use fewer miners or more shards", n, wire.MaxMembers)
	}
	keys := make(map[crypto.PublicKey]int, len(g.Miners))
	var total int64
	for i, m := range g.Miners {
		at := fmt.Sprintf("miners[%d].", i)
		if m.Name != "" {
			if err := checkName(at+"name", m.Name); err != nil {
				return err
			}
		}
		if other, twice := keys[m.PubKey]; twice {
			return fields.Errorf(at+"pub_key", "miners[%d] has the same key; list each miner once", other)
		}
		keys[m.PubKey] = i
		if m.Power < 1 {
			return fields.Errorf(at+"power", "%d is out of range; use 1 or more", m.Power)
		}
		if m.Power > wire.MaxTotalWeight-total {
			return fields.Errorf(at+"power", "the miners' total power is over the limit of %d; scale them all down", int64(wire.MaxTotalWeight))
		}
		total += m.Power
	}
	return nil
}

// checkBindings uses every core, since each binding costs a pairing.
func (g *Genesis) checkBindings() error {
	errs := make([]error, len(g.Miners))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, m := range g.Miners {
		group.Go(func() error {
			if err := m.Binding.Verify(m.PubKey); err != nil {
				errs[i] = fields.Errorf(fmt.Sprintf("miners[%d].binding", i), "%w; copy it again from that miner's `shardmint show-miner`", err)
			}
			return nil
		})
	}
	_ = group.Wait() // The errors are in errs, in order.
	return first(errs...)
}
