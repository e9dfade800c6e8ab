package sharding

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"testing"
	"time"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

func TestMain(m *testing.M) {
	// Most of these tests wait for blocks, so more can run at once than there are cores.
	if err := flag.Set("test.parallel", "5"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// network adds to a network of nodes what these tests ask of it.
type network struct {
	*nodetest.Network
	t testing.TB
}

// layout is a network in which node i sits in shard i ÷ seats.
func layout(shards, seats int) testnet.Options {
	return testnet.Options{Shards: shards, Miners: shards * seats}
}

// brisk is for tests that wait for a number of blocks, such as those up to the next snapshot.
func brisk(_ int, settings *config.Config) {
	settings.Consensus.IdleInterval = 80 * time.Millisecond
}

func (n network) startAll() {
	n.t.Helper()
	for i := range n.Nodes {
		n.Start(i)
	}
	n.AwaitReady()
}

// commit sends a transaction through a node, and requires that it succeeds.
func (n network) commit(via int, shard uint32, tx []byte) *coretypes.ResultBroadcastTxCommit {
	n.t.Helper()
	n.awaitReach(via, shard)
	result, err := n.Client(via, shard).BroadcastTxCommit(n.t.Context(), tx)
	require.NoError(n.t, outcome(result, err))
	return result
}

func outcome(result *coretypes.ResultBroadcastTxCommit, err error) error {
	if err == nil && result.CheckTx.Code+result.TxResult.Code != 0 {
		return fmt.Errorf("the transaction failed: %s%s", result.CheckTx.Log, result.TxResult.Log)
	}
	return err
}

// awaitReach waits until the shard takes transactions, which is when it reports its mempool.
func (n network) awaitReach(via int, shard uint32) {
	n.t.Helper()
	client := n.Client(via, shard)
	nodetest.Retry(n.t, fmt.Sprintf("shard %d through node %d", shard, via), func(ctx context.Context) error {
		_, err := client.NumUnconfirmedTxs(ctx)
		return err
	})
}

// get calls a route that CometBFT's client does not have.
func (n network) get(ctx context.Context, via int, path string, result any) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, n.Nodes[via].URL()+path, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	var answer rpctypes.RPCResponse
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return err
	}
	if answer.Error != nil {
		return answer.Error
	}
	return json.Unmarshal(answer.Result, result)
}

// awaitMessage waits until the one message of a transaction has a status. For a bounce, that
// includes its refund.
func (n network) awaitMessage(via int, hash []byte, status string) (m rpcresult.Message) {
	n.t.Helper()
	nodetest.Retry(n.t, "a message to be "+status, func(ctx context.Context) error {
		var result rpcresult.Messages
		if err := n.get(ctx, via, fmt.Sprintf("/message?hash=0x%X", hash), &result); err != nil {
			return err
		}
		require.Len(n.t, result.Messages, 1)
		if m = result.Messages[0]; m.Status != status || status == rpcresult.Bounced && m.Refund == nil {
			return fmt.Errorf("it is %+v", m)
		}
		return nil
	})
	return m
}

// sits reports whether a node's miner votes on a shard's next block, as another node sees it.
func (n network) sits(via, miner int, shard uint32) bool {
	_, member := n.Node(via).Tips()[shard].Next.IndexOf(n.Nodes[miner].MinerKey.PublicKey().Address())
	return member
}

func (n network) awaitSeat(via, miner int, shard uint32) {
	n.t.Helper()
	nodetest.Await(n.t, fmt.Sprintf("node %d to sit in shard %d", miner, shard), func() bool { return n.sits(via, miner, shard) })
}

// setPower changes a miner's power in a network of probes, and returns the height of that block.
func (n network) setPower(miner int, power int64) int64 {
	n.t.Helper()
	key := n.Nodes[miner].MinerKey.PublicKey()
	return n.commit(0, 0, fmt.Appendf(nil, "val=%s!%d", base64.StdEncoding.EncodeToString(key[:]), power)).Height
}

// replace removes a miner from a network of probes, and has its seat drawn for a new one, whose
// node it returns unstarted. The others' chance in that draw is under one in 10¹².
func (n network) replace(miner int) (successor int) {
	n.t.Helper()
	successor = n.Add(config.RoleMiner, nil)
	n.setPower(successor, 1e15)
	n.setPower(miner, 0)
	return successor
}

// addFull adds a full node of one shard, and returns it unstarted.
func (n network) addFull(shard uint32) int {
	i := n.Add(config.RoleFull, nil)
	n.Nodes[i].Settings.Shards = []uint32{shard}
	return i
}

// earliest returns the lowest height that a node's status names.
func (n network) earliest(via int, shard uint32) int64 {
	n.t.Helper()
	status, err := n.Client(via, shard).Status(n.t.Context())
	require.NoError(n.t, err)
	return status.SyncInfo.EarliestBlockHeight
}

// subscribe returns every event that matches a query, until the test ends.
func (n network) subscribe(via int, shard uint32, query string) <-chan coretypes.ResultEvent {
	n.t.Helper()
	client := n.Client(via, shard)
	require.NoError(n.t, client.Start())
	n.t.Cleanup(func() { _ = client.Stop() })
	events, err := client.Subscribe(n.t.Context(), "", query, 1<<14)
	require.NoError(n.t, err)
	// The client does not wait for the node's answer. A node takes a connection's calls in order, so
	// the first event of a second subscription shows that the first is in force.
	headers, err := client.Subscribe(n.t.Context(), "", "tm.event='NewBlockHeader'", 1<<14)
	require.NoError(n.t, err)
	receive(n.t, "a header", headers)
	return events
}

func receive[T any](t testing.TB, what string, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(nodetest.Patience):
		t.Fatalf("gave up waiting for %s", what)
	}
	return value
}

// awaitExecuted waits until a node holds a shard, and its own application has come to a height.
func (n network) awaitExecuted(i int, shard uint32, height int64) {
	n.t.Helper()
	nodetest.Retry(n.t, fmt.Sprintf("node %d to execute height %d", i, height), func(ctx context.Context) error {
		var result struct{ Shards []rpcresult.Shard }
		if err := n.get(ctx, i, "/shards", &result); err != nil {
			return err
		}
		if s := result.Shards[shard]; !s.Held || s.Height < height || s.CatchingUp || s.Problem != "" {
			return fmt.Errorf("it stands at %+v", s)
		}
		return nil
	})
}
