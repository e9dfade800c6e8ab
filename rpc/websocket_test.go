package rpc

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// nginx cuts a connection that is quiet for 60 s, whatever timeout_idle is.
func TestPingsComeAtLeastAsOftenAsCometBFTs(t *testing.T) {
	require.Equal(t, 27*time.Second, pingPeriod(DefaultConfig().IdleTimeout))
	require.Equal(t, 27*time.Second, pingPeriod(time.Hour))
	require.Less(t, 2*pingPeriod(time.Second), time.Second)
}
