package node_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/node"
)

// get returns the status and the body of a node's answer.
func get(t *testing.T, net *nodetest.Network, i int, path string) (int, string) {
	t.Helper()
	response, err := http.Get(net.Nodes[i].URL() + path)
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(body)
}

func requireAnswer(t *testing.T, net *nodetest.Network, i int, path string, status int, words string) {
	t.Helper()
	got, body := get(t, net, i, path)
	require.Equal(t, status, got, "%s: %s", path, body)
	require.Contains(t, body, words, path)
}

func awaitOK(t *testing.T, net *nodetest.Network, i int, path string) {
	t.Helper()
	nodetest.Await(t, path, func() bool {
		status, _ := get(t, net, i, path)
		return status == http.StatusOK
	})
}

func catchingUp(t *testing.T, net *nodetest.Network, i int, shard uint32) bool {
	t.Helper()
	status, err := net.Client(i, shard).Status(t.Context())
	require.NoError(t, err)
	return status.SyncInfo.CatchingUp
}

func TestNodesSayThatTheyWaitForTheGenesisTime(t *testing.T) {
	t.Parallel()
	options := kvstoreNetwork(2, 2, 1)
	options.Genesis = func(g *config.Genesis) { g.GenesisTime = time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC) }
	net := nodetest.Start(t, options)
	for i := range net.Nodes {
		net.Logs().Await(i, "waiting for the genesis time", "genesis_time=2100-01-01T00:00:00Z")
		awaitOK(t, net, i, "/ready?all=true")
		requireAnswer(t, net, i, "/shard/1/status", http.StatusOK, `"waiting_for":"the genesis time, 2100-01-01T00:00:00Z"`)
		requireAnswer(t, net, i, "/metrics", http.StatusOK, `shardmint_before_genesis{shard="1"} 1`)
		require.Zero(t, net.Height(i, 0)+net.Height(i, 1))
	}
}

func TestTheFirstBlockComesQuietlyAfterTheGenesisTime(t *testing.T) {
	t.Parallel()
	const headerNode = 1
	options := kvstoreNetwork(1, 1, 1)
	options.Genesis = func(g *config.Genesis) { g.GenesisTime = time.Now().Add(3 * time.Second).UTC() }
	options.Config = func(i int, settings *config.Config) {
		if i == headerNode {
			settings.Consensus.IdleInterval, settings.Consensus.RoundTimeout = 100*time.Millisecond, time.Millisecond
		}
	}
	net := nodetest.Start(t, options)
	nodetest.Await(t, "the genesis time", func() bool {
		height, warned := net.Height(0, 0), net.Logs().Has(-1, "no new header") || net.Logs().Has(-1, "not advancing")
		if time.Now().After(net.Genesis.GenesisTime) {
			return true
		}
		require.Zero(t, height)
		require.False(t, warned)
		return false
	})
	commit(t, net, 0, 0, "first=tx")
	requireAnswer(t, net, 0, "/metrics", http.StatusOK, `shardmint_before_genesis{shard="0"} 0`)
}

// moody is an application that is slow to start, and that a test can make fail.
type moody struct {
	abci.BaseApplication
	started chan struct{}
	fails   atomic.Bool
}

func (a *moody) Info(ctx context.Context, request *abci.RequestInfo) (*abci.ResponseInfo, error) {
	select {
	case <-a.started:
	case <-ctx.Done():
	}
	return a.BaseApplication.Info(ctx, request)
}

func (a *moody) FinalizeBlock(ctx context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	if a.fails.Load() {
		return nil, errors.New("halt per configuration")
	}
	return a.BaseApplication.FinalizeBlock(ctx, request)
}

func TestProbesFollowShardsFromTheirStartToTheirHalt(t *testing.T) {
	t.Parallel()
	const miner, headerNode, ok, unavailable = 0, 1, http.StatusOK, http.StatusServiceUnavailable
	started := make(chan struct{})
	apps := [2]moody{{started: started}, {started: started}}
	options := kvstoreNetwork(2, 1, 1)
	options.CommitteeSize = 1
	options.Embed = func(_ int, s node.Shard) (abci.Application, error) { return &apps[s.Index], nil }
	net := nodetest.New(t, options)

	net.Start(headerNode)
	require.True(t, catchingUp(t, net, headerNode, 0), "no peer holds the shard")
	requireAnswer(t, net, headerNode, "/ready", unavailable, "shard 0")
	requireAnswer(t, net, headerNode, "/live", ok, `"result":{}`)

	net.Start(miner)
	_, err := net.Client(miner, 0).BroadcastTxSync(t.Context(), []byte("early"))
	require.Error(t, err)
	require.True(t, catchingUp(t, net, miner, 0), "broadcasts are refused: %v", err)
	requireAnswer(t, net, miner, "/ready", unavailable, "shard 0: it is")
	requireAnswer(t, net, miner, "/live", ok, `"result":{}`)
	requireAnswer(t, net, miner, "/health", ok, `"result":{}`)

	close(started)
	for _, i := range []int{miner, headerNode} {
		awaitOK(t, net, i, "/ready?all=true")
		nodetest.Await(t, "the node to be level", func() bool { return !catchingUp(t, net, i, 0) })
	}

	apps[1].fails.Store(true)
	net.Logs().Await(miner, "shard has halted", "shard=1")
	requireAnswer(t, net, miner, "/shard/1/health", http.StatusInternalServerError, "halt per configuration")
	for _, i := range []int{miner, headerNode} {
		requireAnswer(t, net, i, "/shard/1/ready", unavailable, "halt per configuration")
		requireAnswer(t, net, i, "/ready?all=true", unavailable, "halt per configuration")
		for _, path := range []string{"/health", "/ready", "/live"} {
			requireAnswer(t, net, i, path, ok, `"result":{}`)
		}
	}

	apps[0].fails.Store(true)
	net.Logs().Await(miner, "shard has halted", "shard=0")
	requireAnswer(t, net, miner, "/live", unavailable, "halt per configuration")
}
