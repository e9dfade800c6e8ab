package cli

import (
	"fmt"
	"math/bits"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

func drawn(chainID string, shards uint32, seats int, powers ...int64) *config.Genesis {
	g := config.NewGenesis(chainID)
	g.Shards, g.CommitteeSize = shards, seats
	for i, power := range powers {
		name := fmt.Sprint("m", i)
		g.Miners = append(g.Miners, config.NewMiner(name, wiretest.Key(name), power))
	}
	return g
}

// fewestToStop tries every set of members.
func fewestToStop(c *wire.Committee) int {
	fewest := c.Size()
	for offline := range uint(1) << c.Size() {
		left := c.TotalWeight()
		for i, m := range c.Members() {
			left -= m.Weight * int64(offline>>i&1)
		}
		if left < c.Quorum() {
			fewest = min(fewest, bits.OnesCount(offline))
		}
	}
	return fewest
}

func TestOutagesAreThoseOfTheRealCommittees(t *testing.T) {
	for _, g := range []*config.Genesis{
		drawn("a", 1, 0, 5), drawn("a", 1, 0, 1, 1, 1), drawn("a", 1, 0, 1, 1, 1, 1), drawn("a", 1, 0, 1, 1, 1, 2),
		drawn("a", 3, 13, 1, 2, 3, 4, 5, 4, 3, 2, 3, 3), drawn("a", 2, 7, slices.Repeat([]int64{1}, 14)...),
	} {
		o := outagesOf(g)
		for shard, committee := range g.Chain().Committees {
			require.Equal(t, fewestToStop(committee)-1, o.Shards[shard])
		}
	}
}

func TestFourMinersOnTwoShardsOfFourSeats(t *testing.T) {
	g, seen := drawn("", 2, 4, 10, 10, 10, 10), map[int]bool{}
	for i := range 12 {
		g.ChainID = fmt.Sprint("chain-", i)
		o := outagesOf(g)
		seen[o.Borne] = true
		if o.Borne == 0 {
			require.Regexp(t, `the draw gave m\d 2 of shard 0's 4 seats, and a quorum is 3`, o.warning())
		} else {
			require.Contains(t, o.warning(), "--epoch-length 0 keeps the first seats", "a lucky first draw does not last")
		}
		require.Contains(t, o.warning(), "exactly 8 miners of equal power and --committee-size 4; with --shards 1, these miners bear the outage of any 1")
	}
	require.Equal(t, map[int]bool{0: true, 1: true}, seen)

	// Both remedies hold.
	eight := outagesOf(drawn("a", 2, 4, slices.Repeat([]int64{10}, 8)...))
	require.Empty(t, eight.warning())
	require.Equal(t, "at the start, any 1 miner may be offline; after each of 1000 sampled redraws, any 1 may be", eight.String())
	require.Empty(t, outagesOf(drawn("a", 1, 4, 10, 10, 10, 10)).warning())
}

func TestEveryCommandThatMakesANetworkSaysWhatItBears(t *testing.T) {
	newUser(t)
	made := run(t, "testnet --shards 2 --miners 2 --committee-size 4 --out net")
	require.Contains(t, made.stderr, "exactly 8 miners")
	for _, text := range []string{
		made.stdout,
		succeed(t, "genesis show --file net/node0/config/genesis.json"),
		succeed(t, "init --home new --genesis net/node0/config/genesis.json"),
	} {
		require.Contains(t, text, "at the start, one miner's outage can stop a shard")
	}
	require.Empty(t, run(t, "testnet --out sound").stderr)
}
