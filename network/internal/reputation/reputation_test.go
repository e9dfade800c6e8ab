package reputation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestBanStartsAtTheLimitAndExpires(t *testing.T) {
	r, now := New(), time.Unix(1e9, 0)
	for i := 1; i < Limit; i++ {
		require.False(t, r.Offend("p", now, time.Hour))
		require.Equal(t, i, r.Offences("p", now))
	}
	require.True(t, r.Offend("p", now, time.Hour))
	require.False(t, r.Offend("p", now, time.Hour), "messages still in flight start no second ban")
	require.Equal(t, time.Minute, r.BannedFor("p", now.Add(59*time.Minute)))
	require.Zero(t, r.BannedFor("p", now.Add(time.Hour)))
	require.Zero(t, r.Offences("p", now))
	require.Zero(t, r.BannedFor("other", now))
}

func TestRareOffencesAreForgiven(t *testing.T) {
	r, now := New(), time.Unix(1e9, 0)
	for range 10 * Limit {
		now = now.Add(forgiveEvery)
		require.False(t, r.Offend("p", now, time.Hour))
	}
	require.Equal(t, 1, r.Offences("p", now))
}
