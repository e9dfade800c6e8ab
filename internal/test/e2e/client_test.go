package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/node"
)

func network(shards, miners int, app string) nodetest.Options {
	return nodetest.Options{Options: testnet.Options{Shards: shards, Miners: miners, App: app}}
}

// embedding is a network of one miner that runs app.
func embedding(app abci.Application) nodetest.Options {
	o := network(1, 1, "noop")
	o.Embed = func(int, node.Shard) (abci.Application, error) { return app, nil }
	return o
}

// commit waits until the shard takes transactions, and then until it has committed this one.
func commit(t testing.TB, client *rpchttp.HTTP, tx string) (result *coretypes.ResultBroadcastTxCommit) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), nodetest.Patience)
	defer cancel()
	awaitOpen(t, client)
	result, err := client.BroadcastTxCommit(ctx, []byte(tx))
	require.NoError(t, err)
	require.Zero(t, result.CheckTx.Code, result.CheckTx.Log)
	require.Zero(t, result.TxResult.Code, result.TxResult.Log)
	return result
}

// awaitOpen waits until transactions reach a mempool. It sends one that no mempool takes.
func awaitOpen(t testing.TB, client *rpchttp.HTTP) {
	t.Helper()
	nodetest.Retry(t, "the shard to take transactions", func(ctx context.Context) error {
		_, err := client.BroadcastTxSync(ctx, crossshard.Released{Height: 1}.Tx())
		if err != nil && strings.Contains(err.Error(), "reserved") {
			return nil
		}
		return errors.Join(errors.New("the probe was not refused for its prefix"), err)
	})
}

func awaitValue(t testing.TB, client *rpchttp.HTTP, key, want string) {
	t.Helper()
	nodetest.Retry(t, key+"="+want, func(ctx context.Context) error {
		result, err := client.ABCIQuery(ctx, "", []byte(key))
		if err == nil && string(result.Response.Value) != want {
			err = fmt.Errorf("it is %q", result.Response.Value)
		}
		return err
	})
}

func awaitTx(t testing.TB, client *rpchttp.HTTP, tx string) (found *coretypes.ResultTx) {
	t.Helper()
	nodetest.Retry(t, "the transaction "+tx, func(ctx context.Context) (err error) {
		found, err = client.Tx(ctx, txHash(tx), false)
		return err
	})
	return found
}

// height waits for a node to answer, and returns the height of its newest header.
func height(t testing.TB, client *rpchttp.HTTP) (latest int64) {
	t.Helper()
	nodetest.Retry(t, "a header", func(ctx context.Context) error {
		result, err := client.Header(ctx, nil)
		if err == nil {
			latest = result.Header.Height
		}
		return err
	})
	return latest
}

func awaitHeight(t testing.TB, client *rpchttp.HTTP, want int64) {
	t.Helper()
	nodetest.Await(t, fmt.Sprint("height ", want), func() bool { return height(t, client) >= want })
}

func get(ctx context.Context, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

func shardsOf(ctx context.Context, url string) ([]rpcresult.Shard, error) {
	var answer struct{ Result rpcresult.Shards }
	text, err := get(ctx, url+"/shards")
	if err == nil {
		err = json.Unmarshal(text, &answer)
	}
	return answer.Result.Shards, err
}

// awaitProblem waits until /shards reports a problem with these words, and returns all of it.
func awaitProblem(t testing.TB, n testnet.Node, shard int, words string) (problem string) {
	t.Helper()
	nodetest.Retry(t, "the problem "+words, func(ctx context.Context) error {
		shards, err := shardsOf(ctx, n.URL())
		if err != nil {
			return err
		}
		if problem = shards[shard].Problem; !strings.Contains(problem, words) {
			return fmt.Errorf("the problem is %q", problem)
		}
		return nil
	})
	return problem
}

// txsOf returns how often each transaction is in a shard's blocks up to a height.
func txsOf(t testing.TB, client *rpchttp.HTTP, last int64) map[string]int {
	t.Helper()
	count := map[string]int{}
	for h := int64(1); h <= last; h++ {
		nodetest.Retry(t, fmt.Sprint("block ", h), func(ctx context.Context) error {
			result, err := client.Block(ctx, &h)
			if err == nil {
				for _, tx := range result.Block.Txs {
					count[string(tx)]++
				}
			}
			return err
		})
	}
	return count
}

func txHash(tx string) []byte { return cmttypes.Tx(tx).Hash() }

// asFullNode turns one of the header nodes into a full node.
func asFullNode(index int) func(int, *config.Config) {
	return func(i int, settings *config.Config) {
		if i == index {
			settings.Role = config.RoleFull
		}
	}
}
