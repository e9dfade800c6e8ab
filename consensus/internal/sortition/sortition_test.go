package sortition

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/consensus/internal/fake"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

func proof(random *rand.Rand) (p crypto.BLSSignature) {
	binary.BigEndian.PutUint64(p[:], random.Uint64())
	return p
}

func TestTheLogarithmAgreesWithFloats(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		x := random.Uint64()>>random.IntN(64) | 1
		require.InDelta(t, 64-math.Log2(float64(x)), float64(negativeLog2(x))/(1<<fractionBits), 1e-9)
	}
	require.InDelta(t, math.Log2E, float64(log2e)/(1<<fractionBits), 1e-9)
}

// Nodes that rank differently reject each other's credentials, so the ranking must never change.
func TestTheRankingIsPinned(t *testing.T) {
	require.Equal(t, uint64(0x24e1e798d), Draw(crypto.BLSSignature{1}, 1).distance)
}

func TestTheChanceToLeadIsTheShareOfWeight(t *testing.T) {
	const draws = 20_000
	random := rand.New(rand.NewPCG(2, 2))
	for _, unit := range []int64{1, wire.MaxTotalWeight / 10} {
		shares, wins := []int64{1, 1, 3, 5}, make([]float64, 4)
		for range draws {
			var tickets []Ticket
			for _, share := range shares {
				tickets = append(tickets, Draw(proof(random), share*unit))
			}
			wins[slices.Index(tickets, slices.MinFunc(tickets, Ticket.Compare))] += 10.0 / draws
		}
		require.InDeltaSlice(t, shares, wins, 0.12)
	}
}

func TestAboutEightPassAndMoreInLaterRounds(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	passing := func(size int, round uint32) (mean float64) {
		const draws = 200
		committee := fake.Origin(0, slices.Repeat([]int64{1000}, size)...).Next
		for range draws * size {
			if Draw(proof(random), 1000).Passes(committee, round) {
				mean++
			}
		}
		return mean / draws
	}
	require.Equal(t, 8.0, passing(8, 0))
	require.InDelta(t, 8, passing(300, 0), 0.7)
	require.InDelta(t, 23, passing(300, 2), 1.2)
	require.Equal(t, 300.0, passing(300, math.MaxUint32))
}
