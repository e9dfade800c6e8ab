package peers

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestThePreferredPeerIsFirstUntilItIsShunned(t *testing.T) {
	var r Ranking
	require.Equal(t, ids("abcd"), r.Order(ids("abcd")))
	r.Prefer("c")
	require.Equal(t, ids("cabd"), r.Order(ids("abcd")))
	require.Equal(t, ids("ab"), r.Order(ids("ab")), "a peer that has gone is not brought back")
	r.Shun("c")
	require.Equal(t, ids("abdc"), r.Order(ids("abcd")))
}

func TestAShunnedPeerIsLastForAWhileAndThenForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r Ranking
		r.Shun("a")
		time.Sleep(shunFor - 1)
		r.Shun("b")
		require.True(t, r.Shunned("a"))
		require.Equal(t, ids("cdab"), r.Order(ids("abcd")))

		time.Sleep(time.Nanosecond)
		require.False(t, r.Shunned("a"))
		require.Equal(t, ids("acdb"), r.Order(ids("abcd")))
		require.Len(t, r.shunnedUntil, 1)
	})
}
