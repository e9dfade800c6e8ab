package cli

import (
	"context"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/node"
)

// lateApp answers Info once it is told to.
type lateApp struct {
	abci.BaseApplication
	up chan struct{}
}

func (a lateApp) Info(ctx context.Context, _ *abci.RequestInfo) (*abci.ResponseInfo, error) {
	select {
	case <-a.up:
	case <-ctx.Done():
	}
	return &abci.ResponseInfo{}, nil
}

func TestHealthAndStatusOfANodeThatWaits(t *testing.T) {
	newUser(t)
	app := lateApp{up: make(chan struct{})}
	net := nodetest.Start(t, nodetest.Options{
		Options: testnet.Options{Shards: 1, Miners: 1, App: "noop", Genesis: func(g *config.Genesis) {
			g.GenesisTime = time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
		}},
		Embed: func(int, node.Shard) (abci.Application, error) { return app, nil },
	})
	url := net.Nodes[0].URL()
	succeed(t, "health --live --node", url)
	fail(t, "shard 0: it is", "health --ready --node", url)

	close(app.up)
	nodetest.Await(t, "readiness", func() bool { return run(t, "health --ready --node", url).status == 0 })
	const waits = "waits for the genesis time, 2100-01-01T00:00:00Z"
	require.Contains(t, succeed(t, "status --node", url), waits)
	require.NotContains(t, fail(t, waits, "health --node", url).stderr, "see that its miners run")
	require.NotZero(t, run(t, "health --live --ready --node", url).status)
}

func TestABlockDatedAheadIsNoProofOfHealth(t *testing.T) {
	now := time.Now()
	first := []rpcresult.Shard{{Height: 7, Hash: []byte{1}, Time: now}, {Shard: 1, Height: 9, Hash: []byte{1}, Time: now.Add(time.Hour)}}
	require.Equal(t, "dated 1h0m0s ahead", ageOf(first[1], now))
	require.ErrorContains(t, checkMoved(first, first, now), "shard 1 stays at height 9")
	require.NoError(t, checkMoved(first, []rpcresult.Shard{first[0], {Shard: 1, Height: 10}}, now))
}
