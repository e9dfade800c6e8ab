package foreign

import (
	"testing"

	"github.com/stretchr/testify/require"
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
					w.Proposed(in)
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

func TestAFaultyLeaderCannotProlongARest(t *testing.T) {
	var r Record
	in, height := Input{Header, 1}, int64(1)
	for ; height <= 2 || r.Withholds(in, height, 0); height++ {
		require.Less(t, height, int64(12))
		r.Proposed(in)
		r.Decided(height, 1, nil)
	}
}
