package foreign

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
)

// world plays heights at which every leader offers all that the record does not withhold.
type world struct {
	Record
	inputs []Input
	height int64
	// lastTaken is the last height whose block had each input.
	lastTaken map[Input]int64
}

func newWorld(shards uint32) *world {
	w := &world{lastTaken: map[Input]int64{}}
	for shard := range shards {
		w.inputs = append(w.inputs, Input{Header, shard})
	}
	return w
}

// play returns how many rounds failed in so many heights.
func (w *world) play(t *testing.T, heights int, fails func(round uint32, in []Input) bool) (failed uint32) {
	for range heights {
		w.height++
		for round := uint32(0); ; round++ {
			require.Less(t, round, uint32(32), "height %d is never decided", w.height)
			var block []Input
			for _, in := range w.inputs {
				if !w.Withholds(in, w.height, round) {
					block = append(block, in)
					w.Proposed(crypto.Address{byte((w.height + int64(round)) % 4)}, round, in)
				}
			}
			if !fails(round, block) {
				w.Decided(w.height, round, block)
				for _, in := range block {
					w.lastTaken[in] = w.height
				}
				failed += round
				break
			}
		}
	}
	return failed
}

func shardZeroForked(_ uint32, block []Input) bool { return len(block) > 0 && block[0].Shard == 0 }

func never(uint32, []Input) bool { return false }

func TestAnInputThatKeepsFailingCostsFewRoundsAndSparesTheOthers(t *testing.T) {
	w := newWorld(64)
	require.EqualValues(t, trustedRounds, w.play(t, 1, shardZeroForked))
	w.play(t, 199, shardZeroForked)
	for _, in := range w.inputs[1:] {
		require.NotZero(t, w.lastTaken[in], "%s", in)
	}
	require.LessOrEqual(t, w.play(t, 2000, shardZeroForked), uint32(10))
	for _, in := range w.inputs[1:] {
		require.Equal(t, w.height, w.lastTaken[in], "%s", in)
	}

	w.play(t, 2<<maxDoublings, never)
	require.Equal(t, w.height, w.lastTaken[w.inputs[0]], "once it works, it is taken again")
}

func TestAnOutageDelaysInputsByOneHeight(t *testing.T) {
	w := newWorld(4)
	w.play(t, 1, func(round uint32, _ []Input) bool { return round < 9 })
	w.play(t, 1, never)
	require.Len(t, w.lastTaken, 4)
}

func TestANetworkThatAlwaysNeedsLateRoundsStillTakesInputs(t *testing.T) {
	w := newWorld(4)
	w.play(t, 40, func(round uint32, _ []Input) bool { return round < 3 })
	for _, in := range w.inputs {
		require.Equal(t, w.height, w.lastTaken[in], "%s", in)
	}
}

func TestAFaultyLeaderCannotProlongABackoff(t *testing.T) {
	var r Record
	in, height := Input{Header, 1}, int64(1)
	for ; height <= 2 || r.Withholds(in, height, 0); height++ {
		require.Less(t, height, int64(12))
		r.Proposed(crypto.Address{byte(height)}, 0, in)
		r.Decided(height, 1, nil)
	}
}

// The hostile member wins the sortition in a third of the rounds, and cites a real input in a block that fails in
// every round, won or not. If it says late that it has won, the runner-up's block fails too.
func TestOneHostileMemberCannotDelayARealInputForLong(t *testing.T) {
	t.Run("alone", func(t *testing.T) { playHostile(t, false) })
	t.Run("late", func(t *testing.T) { playHostile(t, true) })
}

func playHostile(t *testing.T, late bool) {
	const heights = 100_000
	var r Record
	in, draw := Input{Evidence, 1}, rand.New(rand.NewPCG(1, 2))
	var taken, last, longest int64
	for height := int64(1); height <= heights; height++ {
		round := uint32(0)
		for r.Proposed(crypto.Address{1}, round, in); draw.IntN(3) == 0; r.Proposed(crypto.Address{1}, round, in) {
			if late && !r.Withholds(in, height, round) {
				r.Proposed(crypto.Address{2 * byte(draw.IntN(3))}, round, in) // This member's, or another's.
			}
			round++
		}
		var agreed []Input
		if !r.Withholds(in, height, round) {
			agreed, taken, last = []Input{in}, taken+1, height
		}
		r.Decided(height, round, agreed)
		longest = max(longest, height-last)
	}
	t.Logf("taken at %d of %d heights; the longest wait is %d", taken, heights, longest)
	require.Greater(t, taken, int64(heights*3/4))
	require.Less(t, longest, int64(64))
}

func TestASuspectIsForgottenOnceThereIsNothingOfIt(t *testing.T) {
	w := newWorld(2)
	w.play(t, 2, func(_ uint32, block []Input) bool { return len(block) > 0 })
	w.Retain(func(in Input) bool { return in.Shard == 0 })
	require.True(t, w.Withholds(w.inputs[0], 3, 0))
	require.False(t, w.Withholds(w.inputs[1], 3, 0))
}
