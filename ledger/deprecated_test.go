package ledger_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/ledger"
)

func TestDeprecatedNamesStillWork(t *testing.T) {
	g := config.NewGenesis("pair")
	g.Shards, g.CommitteeSize, g.Miners = 2, 1, []config.Miner{config.NewMiner("", crypto.NewMinerKey(), 1)}
	wantRegistry, wantPlan := ledger.GenesisMembership(g)
	registry, plan := ledger.FirstRoster(g)
	require.Len(t, registry, 1)
	require.Equal(t, wantRegistry, registry)
	require.Equal(t, wantPlan, plan)

	l := newShardPair(t).shards[0]
	require.NotNil(t, l.Roster())
	require.Same(t, l.Membership(), l.Roster())
	state, err := l.RosterAfter(0)
	require.NoError(t, err)
	require.Same(t, l.Membership(), state.Record)
}
