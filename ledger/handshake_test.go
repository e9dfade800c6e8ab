package ledger

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/wire"
)

func TestAJoinersDiskErrorIsTheNodesFault(t *testing.T) {
	l := &Ledger{cfg: Config{Dir: t.TempDir(), Chain: &wire.Chain{InitialHeight: 1}}, log: slog.New(slog.DiscardHandler)}
	x, info := &executor{shared: l, ctx: context.Background()}, &abci.ResponseInfo{LastBlockHeight: 5}
	require.ErrorIs(t, x.begin(info), ErrApplication, "it has a state, and the node has none")

	require.NoError(t, os.MkdirAll(filepath.Join(l.cfg.Dir, snapshotDir, "state"), 0o700))
	err := x.begin(info)
	require.Error(t, err)
	require.NotErrorIs(t, err, ErrApplication)
}
