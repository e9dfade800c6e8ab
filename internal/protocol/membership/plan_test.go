package membership

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/membership/seating"
	"github.com/shardmint/shardmint/wire"
)

func keyNumber(i int) crypto.PublicKey {
	return crypto.PublicKey{byte(i >> 16), byte(i >> 8), byte(i), 1}
}

// registryOf gives miner i the ith power.
func registryOf(powers ...int64) Registry {
	r := make(Registry, len(powers))
	for i, power := range powers {
		r[i] = Miner{Key: keyNumber(i), Power: power}
	}
	return r
}

func times(n int, power int64) []int64 { return slices.Repeat([]int64{power}, n) }

func seedOf(parts ...int) crypto.Hash { return crypto.Sum(fmt.Append(nil, parts)) }

func firstPlan(r Registry, shards, size int, seed crypto.Hash) *Plan {
	var stakes []seating.Miner
	for _, m := range r {
		stakes = append(stakes, seating.Miner{Key: m.Key, Power: m.Power})
	}
	return NewPlan(r, seating.Draw(stakes, shards*size, seed), uint32(shards))
}

func (p *Plan) reshard(n int, r Registry, trial int) *Plan {
	return p.redraw(p.rotation(int64(n)), r, seedOf(trial, n))
}

// shareOf returns the part of these seats that the first few miners hold.
func shareOf(miners int, committees ...[]Seat) (share float64) {
	counts := seatsOf(committees...)
	for i := range miners {
		share += float64(counts[keyNumber(i)])
	}
	return share / float64(len(committees)*len(committees[0]))
}

func TestReshardingIsDeterministicAndWithinTheLimitOnChange(t *testing.T) {
	for trial := range 100 {
		random := rand.New(rand.NewPCG(uint64(trial), 0))
		anyRegistry := func() Registry {
			powers := make([]int64, 1+random.IntN(30))
			for i := range powers {
				powers[i] = 1 + random.Int64N(max(1, int64(wire.MaxTotalWeight/32)>>random.IntN(60)))
			}
			return registryOf(powers...)
		}
		shards, size, registry := 2+random.IntN(4), 1+random.IntN(20), anyRegistry()
		plan := firstPlan(registry, shards, size, seedOf(trial))
		limit := max(1, (size-1)/3)
		for n := range (size + limit - 1) / limit {
			if random.IntN(2) == 0 {
				registry = anyRegistry()
			}
			before := plan.Encode()
			next := plan.reshard(n, registry, trial)
			require.Equal(t, next, plan.reshard(n, registry, trial), "seed %d", trial)
			require.Equal(t, before, plan.Encode(), "seed %d: the old plan was changed", trial)
			for shard, seats := range next.Seats {
				redrawn := 0
				for i, seat := range seats {
					if seat != plan.Seats[shard][i] {
						redrawn++
						require.Positive(t, registry.Power(seat.Miner), "seed %d", trial)
					}
				}
				require.Equal(t, limit, redrawn, "seed %d", trial)
			}
			plan = next
		}
		for _, seat := range slices.Concat(plan.Seats...) {
			require.Positive(t, seat.Epoch, "seed %d: a seat was passed over for a whole cycle", trial)
		}
	}
}

func TestAnotherSeedGivesAnotherPlan(t *testing.T) {
	registry := registryOf(times(100, 1)...)
	plan := firstPlan(registry, 4, 10, seedOf(0))
	require.NotEqual(t, plan.reshard(1, registry, 1).Hash(), plan.reshard(1, registry, 2).Hash())
}

func TestEqualMinersKeepOneSeatEach(t *testing.T) {
	registry := registryOf(times(21, 5)...)
	plan := firstPlan(registry, 3, 7, seedOf(0))
	for n := range 100 {
		plan = plan.reshard(n, registry, 0)
		require.Len(t, seatsOf(plan.Seats...), 21)
	}

	registry[20].Key = keyNumber(21)
	plan = plan.refill(registry, registry, seedOf(1))
	require.Len(t, seatsOf(plan.Seats...), 21, "a newcomer takes the seat of the miner that it replaces")

	uneven := registryOf(times(22, 5)...)
	for n := range 4 {
		plan = plan.reshard(n, uneven, 0)
	}
	require.Less(t, len(seatsOf(plan.Seats...)), 21)
	for n := range 4 {
		plan = plan.reshard(4+n, registry, 0)
	}
	require.Len(t, seatsOf(plan.Seats...), 21, "one cycle evens the seats out again")
}

func TestSeatsAreProportionalToStakeHoweverItIsSplitAndUniformOverShards(t *testing.T) {
	others := slices.Concat([]int64{3000, 1500}, times(7, 500))
	for name, fifth := range map[string][]int64{
		"one key":                 {2000},
		"just under a seat each":  times(5, 400),
		"just over a seat each":   times(4, 500),
		"just over half a seat":   times(8, 250),
		"dust":                    times(50, 40),
		"one large key with dust": append(times(20, 10), 1800),
	} {
		t.Run(name, func(t *testing.T) {
			const shards, epochs = 3, 2000
			registry := registryOf(slices.Concat(fifth, others)...)
			plan := firstPlan(registry, shards, 7, seedOf(0))
			var overall float64
			var byShard [shards]float64
			for n := range epochs {
				plan = plan.reshard(n, registry, 0)
				overall += shareOf(len(fifth), plan.Seats...) / epochs
				for shard, seats := range plan.Seats {
					byShard[shard] += shareOf(len(fifth), seats) / epochs
				}
			}
			require.InDelta(t, 0.2, overall, 0.008)
			require.InDeltaSlice(t, []float64{0.2, 0.2, 0.2}, byShard[:], 0.02)
		})
	}
}

// The first eight miners have a fifth of the stake, and somebody's share comes to be, or ceases to
// be, a whole number of seats.
func TestMovingStakeAcrossAWholeSeatGainsNothing(t *testing.T) {
	stakes := func(own int64, others ...int64) Registry { return registryOf(append(times(8, own), others...)...) }
	for name, change := range map[string][2]Registry{
		"their own":         {stakes(99, times(64, 50)...), stakes(100, times(64, 50)...)},
		"the others'":       {stakes(101, times(32, 100)...), stakes(99, times(32, 100)...)},
		"everybody's":       {stakes(99, times(32, 100)...), stakes(100, times(32, 100)...)},
		"nobody's any more": {stakes(100, times(32, 100)...), stakes(99, times(32, 100)...)},
	} {
		const trials = 200
		var shares [6]float64
		for trial := range trials {
			plan := firstPlan(change[0], 4, 10, seedOf(trial))
			for n := range 4 {
				plan = plan.reshard(n, change[0], trial)
			}
			for n := range shares {
				plan = plan.reshard(4+n, change[1], trial)
				shares[n] += shareOf(8, plan.Seats...) / trials
			}
		}
		require.InDeltaSlice(t, slices.Repeat([]float64{0.2}, 6), shares[:], 0.015, name)
	}
}

func TestAllSeatsOfAMinerThatLeftAreRedrawnAndNoOthers(t *testing.T) {
	frozen := registryOf(append([]int64{60}, times(20, 2)...)...)
	plan := firstPlan(frozen, 2, 10, seedOf(0))
	require.Equal(t, 12, seatsOf(plan.Seats...)[keyNumber(0)])

	next := plan.refill(frozen, frozen[1:], seedOf(1))
	for shard, seats := range plan.Seats {
		for i, seat := range seats {
			require.Equal(t, seat.Miner != keyNumber(0), seat == next.Seats[shard][i])
		}
	}
	require.Empty(t, next.Shards(keyNumber(0)))
	require.Equal(t, []uint32{0, 1}, plan.Shards(keyNumber(0)))
	require.Same(t, next, next.refill(frozen, frozen[1:], seedOf(2)))
}

func TestALeaderCannotSteerARedrawByRemovingMinersOfItsOwn(t *testing.T) {
	frozen := registryOf(times(60, 1)...)
	plan := firstPlan(frozen, 2, 4, seedOf(0))
	leave := func(keys ...crypto.PublicKey) *Plan {
		registry := slices.DeleteFunc(slices.Clone(frozen), func(m Miner) bool { return slices.Contains(keys, m.Key) })
		return plan.refill(frozen, registry, seedOf(1))
	}
	seated := plan.Seats[1][2].Miner
	honest := leave(seated)
	for _, m := range frozen {
		if len(honest.Shards(m.Key)) == 0 {
			require.Equal(t, honest, leave(seated, m.Key))
		}
	}
}

func TestSeatsAreFilledWhenNearlyAllCandidatesHaveLeft(t *testing.T) {
	frozen := registryOf(times(500, 1)...)
	plan := firstPlan(frozen, 2, 4, seedOf(0))
	newcomer := Miner{Key: keyNumber(500), Power: 1}

	next := plan.refill(frozen, Registry{frozen[7], newcomer}, seedOf(1))
	require.Equal(t, map[crypto.PublicKey]int{frozen[7].Key: 8}, seatsOf(next.Seats...))
	require.LessOrEqual(t, next.Epoch, int64(refillPasses+1))

	next = plan.refill(frozen, Registry{newcomer}, seedOf(1))
	require.Equal(t, map[crypto.PublicKey]int{newcomer.Key: 8}, seatsOf(next.Seats...))
}

func TestTheRegistryIsFixedBeforeItsSeedIsKnown(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 4, miners: 8, epoch: 10})
	whale := n.newMiner()
	n.step(0, setPower(whale.key, 1_000_000))
	n.run(18)
	require.Empty(t, n.chains[0].Plan.Shards(whale.key), "the draw at height 10 is among the founders")
	n.run(1)
	require.Equal(t, []uint32{0, 1}, n.chains[0].Plan.Shards(whale.key))
}

func TestWithoutEpochsOnlyVacatedSeatsAreRedrawn(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 4, miners: 8})
	first, newcomer := n.chains[0].PlanHash, n.newMiner()
	n.step(0, setPower(newcomer.key, founderPower))
	n.run(30)
	require.Equal(t, first, n.chains[0].PlanHash)

	n.step(0, setPower(n.member(1).key, 0))
	require.Equal(t, []uint32{1}, n.chains[0].Plan.Shards(newcomer.key))
}
