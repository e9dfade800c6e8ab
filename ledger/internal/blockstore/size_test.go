package blockstore

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

func TestSizeIsThatOfTheDecodedBlock(t *testing.T) {
	c := newChain(t)
	for _, txs := range [][]string{nil, {""}, {"a", "", "bc"}, {strings.Repeat("x", 2*bulkBytes), "y"}} {
		d := decide(c.committee, c.tip, txs...)
		require.NoError(t, c.SaveBlock(d))
		count, size, err := c.Size(1)
		require.NoError(t, err)
		require.Equal(t, []int{len(txs), len(d.Block.Encode())}, []int{count, size})
	}
}

func BenchmarkSizeAgainstBlock(b *testing.B) {
	s, err := Open(vfs.OS{}, b.TempDir(), channels, nil)
	require.NoError(b, err)
	defer func() { require.NoError(b, s.Close()) }()
	committee := wiretest.NewCommittee("first", 1)
	d := decide(committee, wiretest.NewChain(committee).Origin(0), slices.Repeat([]string{strings.Repeat("x", 100)}, 10_000)...)
	// Two heights in turn, since the store remembers the last that it read.
	require.NoError(b, s.SaveBlock(d))
	tip := wire.TipAt(committee.Decide(d.Block), committee.Committee)
	d = decide(committee, tip, slices.Repeat([]string{strings.Repeat("y", 100)}, 10_000)...)
	require.NoError(b, s.SaveBlock(d))
	var measuring, decoding time.Duration
	for b.Loop() {
		start := time.Now()
		for height := range int64(2) {
			_, _, err := s.Size(height + 1)
			require.NoError(b, err)
		}
		measuring, start = measuring+time.Since(start), time.Now()
		for height := range int64(2) {
			_, err := s.Block(height + 1)
			require.NoError(b, err)
		}
		decoding += time.Since(start)
	}
	b.ReportMetric(float64(decoding)/float64(measuring), "times-faster")
}
