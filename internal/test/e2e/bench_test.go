package e2e

import (
	"context"
	"encoding/json"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/noop"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/bench"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/node"
)

func benchOn(t *testing.T, net *nodetest.Network, size int, drain time.Duration) *bench.Report {
	net.AwaitReady()
	network, err := bench.Discover(t.Context(), []string{net.Nodes[0].URL()})
	require.NoError(t, err)
	workload, err := bench.KeyValues(size)
	require.NoError(t, err)
	report, err := bench.Run(t.Context(), bench.Config{
		Network: network, Workload: workload, Rate: 200, Duration: 500 * time.Millisecond, Drain: drain, Batch: 7,
	})
	require.NoError(t, err)
	require.Equal(t, 100, report.Offered)
	return report
}

func TestBenchStartsANetworkAndCountsEachTransferOnce(t *testing.T) {
	t.Parallel()
	output, err := command(t, shardmint, "bench", "--json", "--app", "coin", "--shards", "2", "--miners", "2", "--accounts", "20",
		"--cross", "0.5", "--rate", "100", "--warmup", "200ms", "--duration", "1s", "--drain", "90s").Output()
	require.NoError(t, err)
	var report bench.Report
	require.NoError(t, json.Unmarshal(output, &report))
	require.Equal(t, []int{100, 100, 0, 0}, []int{report.Offered, report.Committed, report.Refused, report.Missing})
	require.Positive(t, report.P50)
	require.GreaterOrEqual(t, report.P99, report.P50)
}

func TestBenchReportsWhatIsRefused(t *testing.T) {
	t.Parallel()
	net := nodetest.Start(t, nodetest.Options{Options: testnet.Options{
		Shards: 1, Miners: 1, App: "noop", Config: func(_ int, c *config.Config) { c.Mempool.MaxTxBytes = 100 },
	}})
	report := benchOn(t, net, 101, nodetest.Patience)
	require.Equal(t, map[string]int{"tx too large": 100}, report.Refusals)
	require.Equal(t, []int{0, 100}, []int{report.Committed, report.Refused})
	require.False(t, report.Sustained())
}

// shredder admits every transaction and proposes none.
type shredder struct{ *noop.App }

func (shredder) PrepareProposal(context.Context, *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return &abci.ResponsePrepareProposal{}, nil
}

func TestBenchCountsOnlyWhatBlocksContain(t *testing.T) {
	t.Parallel()
	net := nodetest.Start(t, nodetest.Options{
		Options: testnet.Options{Shards: 1, Miners: 1},
		Embed:   func(int, node.Shard) (abci.Application, error) { return shredder{noop.New()}, nil },
	})
	report := benchOn(t, net, 100, time.Second)
	require.Equal(t, []int{0, 0, 100}, []int{report.Committed, report.Refused, report.Missing})
	require.Zero(t, report.CommittedPerSecond)
}
