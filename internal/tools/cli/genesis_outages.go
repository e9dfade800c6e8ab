package cli

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/ledger"
	"github.com/shardmint/shardmint/wire"
)

const (
	// A forecast has as many redraws as about forecastWork miners and seats make, within these bounds.
	fewestRedraws, mostRedraws, forecastWork = 10, 1000, 200_000
	// leastCommittee is the fewest equal votes that still make a quorum without one of them.
	leastCommittee = 4
)

// outages says how many miners a network can do without, from the weights that its draw gave.
type outages struct {
	// Borne is how many miners, whichever they are, may be offline with every first committee at work.
	Borne int `json:"borne"`
	// Shards holds that number for each shard.
	Shards []int `json:"borne_by_shard"`
	// Redraws is absent if seats are never redrawn.
	Redraws *redrawOutages `json:"redraws,omitempty"`

	genesis *config.Genesis
	// weakest is the first committee of a shard that bears no more than Borne.
	weakest *wire.Committee
}

// redrawOutages is a sample of the plans that resharding makes while the miners stay the same.
type redrawOutages struct {
	Sampled int `json:"sampled"`
	// Least is what the worst of them bears, and Fragile is how many bear no outage.
	Least   int `json:"least_borne"`
	Fragile int `json:"bearing_none"`
}

func outagesOf(g *config.Genesis) outages {
	o := outages{genesis: g}
	committees := g.Chain().Committees
	for _, committee := range committees {
		var weights []int64
		for _, m := range committee.Members() {
			weights = append(weights, m.Weight)
		}
		o.Shards = append(o.Shards, borne(weights))
	}
	o.Borne = slices.Min(o.Shards)
	o.weakest = committees[slices.Index(o.Shards, o.Borne)]
	if g.Shards == 1 || g.EpochLength == 0 {
		return o
	}
	redraws := min(max(forecastWork/(len(g.Miners)+int(g.Shards)*g.CommitteeSize), fewestRedraws), mostRedraws)
	o.Redraws = &redrawOutages{Sampled: redraws, Least: math.MaxInt}
	registry, first := ledger.GenesisMembership(g)
	for plan := range first.Forecast(registry, redraws) {
		n := borneByPlan(plan)
		if o.Redraws.Least = min(o.Redraws.Least, n); n == 0 {
			o.Redraws.Fragile++
		}
	}
	return o
}

// borne returns how many of the heaviest members a committee can lose and keep its quorum.
func borne(weights []int64) (members int) {
	var total int64
	for _, weight := range weights {
		total += weight
	}
	slices.SortFunc(weights, func(a, b int64) int { return cmp.Compare(b, a) })
	for left := total - weights[0]; left > total*2/3; left -= weights[members] {
		members++
	}
	return members
}

func borneByPlan(plan *membership.Plan) int {
	least := math.MaxInt
	for _, seats := range plan.Seats {
		held := map[crypto.PublicKey]int64{}
		for _, seat := range seats {
			held[seat.Miner]++
		}
		least = min(least, borne(slices.Collect(maps.Values(held))))
	}
	return least
}

func (o outages) String() string {
	text := fmt.Sprintf("any %s may be offline", count(o.Borne, "miner"))
	if o.Borne == 0 {
		text = "one miner's outage can stop a shard"
	}
	switch r := o.Redraws; {
	case r == nil:
		return text
	case o.Borne == 0:
		return fmt.Sprintf("at the start, %s, and so it can after %d of %d sampled redraws", text, r.Fragile, r.Sampled)
	case r.Fragile > 0:
		return fmt.Sprintf("at the start, %s; one outage can stop a shard after %d of %d sampled redraws", text, r.Fragile, r.Sampled)
	default:
		return fmt.Sprintf("at the start, %s; after each of %d sampled redraws, any %d may be", text, r.Sampled, r.Least)
	}
}

// warning is empty unless one miner's outage can stop a shard.
func (o outages) warning() string {
	g, heaviest := o.genesis, o.weakest.Member(0)
	name := g.Miners[slices.IndexFunc(g.Miners, func(m config.Miner) bool { return m.PubKey == heaviest.Key })].Name
	name = cmp.Or(name, heaviest.Key.String())
	const alone = "one miner alone can stop a shard, even by going offline"
	switch total := o.weakest.TotalWeight(); {
	case o.Borne == 0 && g.Shards == 1:
		return fmt.Sprintf("%s: %s has a power of %d out of %d; give every miner less than a third, which takes at least %d miners",
			alone, name, heaviest.Weight, total, leastCommittee)
	case o.Borne == 0:
		return fmt.Sprintf("%s: the draw gave %s %d of shard %d's %s, and a quorum is %d; %s",
			alone, name, heaviest.Weight, slices.Index(o.Shards, 0), count(total, "seat"), o.weakest.Quorum(), o.remedy())
	case o.Redraws != nil && o.Redraws.Fragile > 0:
		return fmt.Sprintf("after %d of %d sampled redraws, %s; --epoch-length 0 keeps the first seats, or %s",
			o.Redraws.Fragile, o.Redraws.Sampled, alone, o.remedy())
	}
	return ""
}

// remedy names only what holds at every draw. With as many equal miners as seats, each has one seat
// for good. With more miners than that, a redraw may give one a second seat in its shard.
func (o outages) remedy() string {
	g := o.genesis
	shards := int(g.Shards)
	size := min(max((len(g.Miners)+shards-1)/shards, leastCommittee), wire.MaxMembers)
	text := fmt.Sprintf("every draw bears an outage if each miner has one seat, as with exactly %d miners of equal power and --committee-size %d", shards*size, size)
	powers := make([]int64, len(g.Miners))
	for i, m := range g.Miners {
		powers[i] = m.Power
	}
	if n := borne(powers); n > 0 && len(powers) <= wire.MaxMembers {
		text += fmt.Sprintf("; with --shards 1, these miners bear the outage of any %d", n)
	}
	return text
}
