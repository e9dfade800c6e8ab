package ledger

import (
	"log/slog"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

func TestAPanicBesideTheActorBecomesTheCauseOfAHalt(t *testing.T) {
	l := &Ledger{log: slog.New(slog.DiscardHandler)}
	err := func() (err error) {
		defer l.recoverPanic(&err)
		panic("index out of range")
	}()
	require.ErrorIs(t, err, actors.ErrPanic)
	require.ErrorContains(t, err, "index out of range")
}

func TestAStateThatCouldNotBeReadBackIsNotStorable(t *testing.T) {
	g := config.NewGenesis("pair")
	g.Shards, g.CommitteeSize, g.Miners = 2, 1, []config.Miner{config.NewMiner("", crypto.NewMinerKey(), 1)}
	l := &Ledger{cfg: Config{Genesis: g, Chain: g.Chain(), Shard: 1}, rules: membership.Rules{Shard: 1, Shards: 2}, channels: channelParams(g, 1)}
	app, err := abciconn.Local(abci.NewBaseApplication()).Dial(t.Context())
	require.NoError(t, err)
	first, err := l.initChain(t.Context(), app, 0)
	require.NoError(t, err)

	for seats, want := range map[int]error{1: nil, 2: state.ErrUnstorable} {
		next, in := first, membership.Intake{Plan: &membership.Excerpt{Seats: make([]membership.Seat, seats)}}
		next.Membership, err = first.Membership.Apply(l.rules, &wire.MsgBlock{}, in, &abci.ResponseFinalizeBlock{}, 0)
		require.NoError(t, err)
		require.ErrorIs(t, next.CheckStorable(first, l.channels), want)
	}
}
