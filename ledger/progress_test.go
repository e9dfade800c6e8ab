package ledger

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

func TestRecentBlocksAreBoundedInNumberAndBytes(t *testing.T) {
	var p progress
	var last int64
	keptAfter := func(txBytes int) (heights []int64) {
		last++
		block := &wire.MsgBlock{Header: wire.BlockHeader{Height: last}, Txs: []wire.Tx{{Bytes: make([]byte, txBytes)}}}
		p.advance(state.State{Height: last}, executed{block: block})
		for height := range last + 2 {
			if _, ok := p.at(height); ok {
				heights = append(heights, height)
			}
		}
		return heights
	}
	require.Equal(t, []int64{1}, keptAfter(10))
	require.Equal(t, []int64{1, 2}, keptAfter(10))
	require.Equal(t, []int64{1, 2, 3}, keptAfter(recentBytes/2))
	require.Equal(t, []int64{2, 3, 4}, keptAfter(10))
	require.Equal(t, []int64{4, 5}, keptAfter(recentBytes/2))
	require.Equal(t, []int64{6}, keptAfter(2*recentBytes), "the newest stays, whatever its size")
	require.Equal(t, []int64{7}, keptAfter(10))
}
