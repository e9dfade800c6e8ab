package seating

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
)

func registry(powers ...int64) []Miner {
	miners := make([]Miner, len(powers))
	for i, power := range powers {
		miners[i] = Miner{crypto.PublicKey{byte(i), byte(i >> 8)}, power}
	}
	return miners
}

func seed(i int) crypto.Hash { return crypto.Sum(fmt.Append(nil, i)) }

func count(seats []crypto.PublicKey) map[crypto.PublicKey]int {
	counts := map[crypto.PublicKey]int{}
	for _, key := range seats {
		counts[key]++
	}
	return counts
}

// A change to these values splits every running network.
func TestDrawIsPinned(t *testing.T) {
	miners := registry(5, 1, 3, 8, 2)
	first := FirstSeed("pinned", miners)
	var holders []byte
	for _, key := range Draw(miners, 8, first) {
		holders = append(holders, '0'+key[0])
	}
	require.Equal(t, "DFCECC7993FC6E0AEAB38A39B2F9978480A4C691232E3E15AF3A2F58F888D9F2 40033332", first.String()+" "+string(holders))
}

func TestDrawDependsOnTheSeedAndNotOnTheRegistrysOrder(t *testing.T) {
	miners := registry(5, 1, 3, 8, 2, 2, 7)
	reversed := slices.Clone(miners)
	slices.Reverse(reversed)
	require.Equal(t, Draw(miners, 20, seed(1)), Draw(reversed, 20, seed(1)))
	require.NotEqual(t, Draw(miners, 20, seed(1)), Draw(miners, 20, seed(2)))
	require.Equal(t, FirstSeed("a", miners), FirstSeed("a", reversed))
	require.NotEqual(t, FirstSeed("a", miners), FirstSeed("b", miners))
	require.NotEqual(t, FirstSeed("a", miners), FirstSeed("a", miners[1:]))
}

func TestEqualMinersGetOneSeatEach(t *testing.T) {
	for n := 1; n <= 64; n++ {
		require.Len(t, count(Draw(registry(slices.Repeat([]int64{int64(n%3 + 1)}, n)...), n, seed(n))), n)
	}
}

func TestEachMinerGetsItsShareRoundedUpOrDown(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for trial := range 300 {
		powers := make([]int64, 1+random.IntN(12))
		var total int64
		for i := range powers {
			powers[i] = 1 + random.Int64N(1<<random.IntN(60))
			total += powers[i]
		}
		seats := 1 + random.IntN(200)
		miners := registry(powers...)
		counts := count(Draw(miners, seats, seed(trial)))
		for _, m := range miners {
			share := new(big.Rat).Mul(big.NewRat(m.Power, total), big.NewRat(int64(seats), 1))
			miss := share.Sub(share, big.NewRat(int64(counts[m.Key]), 1))
			require.Negative(t, miss.Abs(miss).Cmp(big.NewRat(1, 1)), "trial %d", trial)
		}
	}
}

func TestSplittingStakeGainsNoSeats(t *testing.T) {
	const draws, seats = 3000, 8
	// The attacker has 20% of the stake. Rounding by largest remainder would give its eight keys every seat.
	honest := slices.Repeat([]int64{20}, 40)
	for _, attacker := range [][]int64{{200}, slices.Repeat([]int64{25}, 8), slices.Repeat([]int64{4}, 50)} {
		miners, won := registry(slices.Concat(attacker, honest)...), 0
		for i := range draws {
			for _, key := range Draw(miners, seats, seed(i)) {
				if int(key[0]) < len(attacker) {
					won++
				}
			}
		}
		require.InDelta(t, 0.2, float64(won)/(draws*seats), 0.01, "%d keys", len(attacker))
	}
}

func TestEverySeatIsAsLikelyAsAnother(t *testing.T) {
	const draws, seats = 6000, 12
	miners, together := registry(6, 3, 2, 1), 0
	var held [4][seats]float64
	for i := range draws {
		holders := Draw(miners, seats, seed(i))
		for seat, key := range holders {
			held[key[0]][seat]++
		}
		if holders[0] == miners[0].Key && holders[1] == miners[0].Key {
			together++
		}
	}
	for i, m := range miners {
		for _, times := range held[i] {
			require.InDelta(t, float64(m.Power)/seats, times/draws, 0.025)
		}
	}
	require.InDelta(t, 6.0/12*5/11, float64(together)/draws, 0.025, "a miner's seats must not cluster")
}

func TestCaptureOddsAgreeWithCountingEveryCommittee(t *testing.T) {
	for size := 1; size <= 12; size++ {
		var want Odds
		for committee := range 1 << size {
			bad, chance := 0, 1.0
			for seat := range size {
				if committee>>seat&1 == 1 {
					bad, chance = bad+1, chance*0.3
				} else {
					chance *= 0.7
				}
			}
			if 3*bad >= size {
				want.Halt += chance
			}
			if 3*bad > 2*size {
				want.Forge += chance
			}
		}
		got := CaptureOdds(size, big.NewRat(3, 10))
		require.InEpsilon(t, want.Halt, got.Halt, 1e-9)
		require.InEpsilon(t, want.Forge, got.Forge, 1e-9)
	}
}

func TestOddsAtTheExtremes(t *testing.T) {
	require.Equal(t, Odds{}, CaptureOdds(100, new(big.Rat)))
	require.Equal(t, Odds{1, 1}, CaptureOdds(1024, big.NewRat(1, 1)).InAny(256))
	both := Odds{Halt: 0.5, Forge: math.Pow(10, -30)}.InAny(2)
	require.InEpsilon(t, 0.75, both.Halt, 1e-12)
	require.InEpsilon(t, 2e-30, both.Forge, 1e-12)
}
