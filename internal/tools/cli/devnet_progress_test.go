package cli

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

func TestNarratorTellsOfFirstBlocksHandoversAndStalls(t *testing.T) {
	n := narrator{names: map[crypto.PublicKey]string{}}
	committee := func(name string) *wire.Committee {
		key := crypto.NewMinerKey()
		n.names[key.PublicKey()] = name
		c, err := wire.NewCommittee([]wire.Member{{Key: key.PublicKey(), BLSKey: key.Binding().Key, Weight: 1}})
		require.NoError(t, err)
		return c
	}
	a, b, start := committee("node0"), committee("node1"), time.Now()
	look := func(seconds int, first int64, next *wire.Committee, second int64) []string {
		return n.observe([]wire.Tip{{Height: first, Next: next}, {Height: second, Next: b}}, start.Add(time.Duration(seconds)*time.Second))
	}
	require.Empty(t, look(0, 0, a, 0))
	require.Empty(t, look(1, 1, a, 0))
	require.Equal(t, []string{"shard 0 at height 2, shard 1 at height 1"}, look(2, 2, a, 1))
	require.Equal(t, []string{"shard 0 reshards: node1 joins, node0 leaves"}, look(3, 3, b, 1))
	require.Equal(t, []string{"shard 0 at height 22, shard 1 stalled at 1 for 20s"}, look(22, 22, b, 1))
}

func TestNarratorCountsAStallFromTheGenesisTime(t *testing.T) {
	var n narrator
	start := time.Now()
	origin := []wire.Tip{{Time: start.Add(time.Minute)}}
	require.Empty(t, n.observe(origin, start))
	require.Equal(t, []string{"shard 0 begins in 30s"}, n.observe(origin, start.Add(30*time.Second)))
	require.Equal(t, []string{"shard 0 at height 0"}, n.observe(origin, start.Add(61*time.Second)))
}
