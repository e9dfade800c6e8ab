package metrics_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// exposition is the text of one scrape.
type exposition string

func scrape(t *testing.T, n testnet.Node) (exposition, int) {
	t.Helper()
	response, err := http.Get(n.URL() + "/metrics")
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return exposition(body), response.StatusCode
}

// value returns that of a series, written as in the text, or -1 if it is not there.
func (e exposition) value(series string) float64 {
	match := regexp.MustCompile(`(?m)^shardmint_` + regexp.QuoteMeta(series) + ` (.*)$`).FindStringSubmatch(string(e))
	if match == nil {
		return -1
	}
	value, _ := strconv.ParseFloat(match[1], 64)
	return value
}

func awaitValues(t *testing.T, n testnet.Node, want map[string]float64) (e exposition) {
	t.Helper()
	nodetest.Retry(t, "the metrics", func(context.Context) error {
		e, _ = scrape(t, n)
		for series, value := range want {
			if got := e.value(series); got != value {
				return fmt.Errorf("%s is %v, not %v", series, got, value)
			}
		}
		return nil
	})
	return e
}

func TestMetricsFollowANetwork(t *testing.T) {
	const headerNode, disabled = 4, 3
	net := nodetest.Start(t, nodetest.Options{Options: testnet.Options{
		Shards: 2, Miners: 4, HeaderNodes: 1,
		Config: func(i int, settings *config.Config) { settings.Metrics.Enabled = i != disabled },
	}})
	net.AwaitReady()
	transfer := func(from, to int, nonce uint64) []byte {
		tx, err := coin.Tx{Kind: coin.KindTransfer, To: net.Accounts[to].Address, Amount: 1, Nonce: nonce}.
			Sign(net.Accounts[from].Key, coin.NetworkOf(crossshard.ChainID(net.Genesis.ChainID, uint32(from), 2)))
		require.NoError(t, err)
		return tx
	}
	commit := func(from, to int, nonce uint64) {
		result, err := net.Client(2*from, uint32(from)).BroadcastTxCommit(t.Context(), transfer(from, to, nonce))
		require.NoError(t, err)
		require.Zero(t, result.CheckTx.Code, result.CheckTx.Log)
	}
	commit(0, 1, 0)
	commit(0, 1, 1)
	commit(1, 0, 0)
	_, err := net.Client(0, 0).Block(t.Context(), new(int64(1<<40)))
	require.Error(t, err)

	miner := awaitValues(t, net.Nodes[0], map[string]float64{
		`txs_executed_total{shard="0"}`:                            3,
		`crossshard_sent_total{peer_shard="1",shard="0"}`:          2,
		`crossshard_read_total{peer_shard="1",shard="0"}`:          1,
		`crossshard_backlog_messages{peer_shard="1",shard="0"}`:    0,
		`consensus_voting{shard="0"}`:                              1,
		`shard_healthy{shard="0"}`:                                 1,
		`shard_held{shard="1"}`:                                    0,
		`shard_peers{shard="1"}`:                                   2,
		`ledger_height{shard="1"}`:                                 -1,
		`rpc_duration_seconds_count{method="broadcast_tx_commit"}`: 2,
		`rpc_errors_total{method="broadcast_tx_commit"}`:           0,
		`rpc_errors_total{method="block"}`:                         1,
	})
	for _, series := range []string{
		`header_height{shard="1"}`, `ledger_height{shard="0"}`, `consensus_step_seconds_sum{shard="0",step="gc2"}`,
		"network_sent_bytes_total", "network_received_bytes_total", "go_goroutines",
	} {
		require.Positive(t, miner.value(series), series)
	}

	t.Run("they are well formed", func(t *testing.T) {
		problems, err := promlint.New(strings.NewReader(string(miner))).Lint()
		require.NoError(t, err)
		require.Empty(t, problems)
		require.NotRegexp(t, `(?m)^[^#s]`, miner, "every name begins with shardmint_")
	})

	t.Run("the dashboard, the alerts and the manual match them", func(t *testing.T) {
		// Some series appear only once there is something to count, such as duplicate gossip.
		nodetest.Retry(t, "every metric that is named", func(context.Context) error {
			miner, _ = scrape(t, net.Nodes[0])
			return miner.lacks(append(append(dashboardQueries(t), alertQueries(t)...), read(t, manualFile))...)
		})
		require.Empty(t, miner.undocumented(read(t, manualFile)))
	})

	t.Run("each node has its own, if enabled", func(t *testing.T) {
		awaitValues(t, net.Nodes[headerNode], map[string]float64{
			`shard_held{shard="0"}`: 0, `committee_members{shard="1"}`: 2, `rpc_errors_total{method="block"}`: -1,
		})
		_, status := scrape(t, net.Nodes[disabled])
		require.Equal(t, http.StatusNotFound, status)
	})

	t.Run("a stalled shard shows in votes, mempool and backlog", func(t *testing.T) {
		net.Stop(3)
		awaitValues(t, net.Nodes[2], map[string]float64{`shard_peers{shard="1"}`: 0, `consensus_missing_members{shard="1"}`: 1})
		commit(0, 1, 2)
		_, err := net.Client(2, 1).BroadcastTxSync(t.Context(), transfer(1, 0, 1))
		require.NoError(t, err)
		awaitValues(t, net.Nodes[0], map[string]float64{`crossshard_backlog_messages{peer_shard="1",shard="0"}`: 1})
		awaitValues(t, net.Nodes[2], map[string]float64{`mempool_txs{shard="1"}`: 1, `crossshard_waiting_messages{peer_shard="0",shard="1"}`: 1})
	})
}
