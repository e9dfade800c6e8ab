package headersync

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/mainthread/internal/headertest"
)

func TestAFalseCertificateThatACommitteeVouchedForCostsNoPeer(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now())
	// Only the tip's certificate is true, and a first span ends below it.
	branches[0].SignEvery = spanHeaders + 1
	honest := start(t, chain, branches[0].Grow(spanHeaders+1))
	s := start(t, chain, nil, honest.Host.Addrs()...)

	var seen peer
	require.Eventually(t, func() bool {
		s.peers.with(honest.Host.ID(), func(p *peer) { seen = peer{failures: p.failures, backoffUntil: p.excludedUntil[0]} })
		return seen.failures > 0 || !seen.backoffUntil.IsZero()
	}, time.Minute, 5*time.Millisecond)
	require.Zero(t, seen.failures, "it is as good a source of other shards as before")
	require.Contains(t, s.Host.Connected(), honest.Host.ID())
	require.Zero(t, s.Store.Tip(0).Height)
}
