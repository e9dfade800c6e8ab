package e2e

import (
	"context"
	"fmt"
	"testing"

	rpcclient "github.com/cometbft/cometbft/rpc/client"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/nodetest"
)

func TestCometBFTsGoClientWorksOnAnyShardOfAnyNode(t *testing.T) {
	t.Parallel()
	net := nodetest.Start(t, network(2, 2, "kvstore"))
	net.AwaitReady()
	require.Equal(t, []uint32{0}, net.Node(0).Held())
	root, err := rpchttp.New(net.Nodes[0].URL(), "/websocket")
	require.NoError(t, err)
	for index, client := range []*rpchttp.HTTP{root, net.Client(0, 1)} {
		t.Run(fmt.Sprint("shard ", index), func(t *testing.T) {
			t.Parallel()
			miner := net.Genesis.Miners[index].PubKey.Address()
			exercise(t, client, fmt.Sprintf("%s.shard%dof2", net.Genesis.ChainID, index), miner[:])
		})
	}
}

func exercise(t *testing.T, client *rpchttp.HTTP, chainID string, miner cmttypes.Address) {
	ctx, cancel := context.WithTimeout(t.Context(), nodetest.Patience)
	defer cancel()
	require.NoError(t, client.Start())
	defer func() { require.NoError(t, client.Stop()) }()
	subscribe := func(query string) func() coretypes.ResultEvent {
		events, err := client.Subscribe(ctx, "test", query, 1000)
		require.NoError(t, err)
		return func() (event coretypes.ResultEvent) {
			select {
			case event = <-events:
			case <-ctx.Done():
				t.Fatalf("no event for %s", query)
			}
			return event
		}
	}
	nextTx := subscribe("tm.event = 'Tx' AND app.key = 'name'")
	nextPolka, nextStep := subscribe("tm.event = 'Polka'"), subscribe("tm.event = 'NewRoundStep'")
	// The client does not wait for a subscription's answer. An event of a later one shows that it stands.
	nextBlock := subscribe("tm.event = 'NewBlock'")
	nextBlock()

	batch := client.NewBatch()
	for _, tx := range []string{"a=1", "b=2", "c=3"} {
		_, err := batch.BroadcastTxAsync(ctx, []byte(tx))
		require.NoError(t, err)
	}
	_, err := batch.Send(ctx)
	require.NoError(t, err)
	sent := commit(t, client, "name=satoshi")
	at := sent.Height
	event := nextTx().Data.(cmttypes.EventDataTx)
	require.Equal(t, "name=satoshi", string(event.Tx))
	require.Equal(t, at, event.Height)
	announced := nextBlock().Data.(cmttypes.EventDataNewBlock)
	for announced.Block.Height < at {
		announced = nextBlock().Data.(cmttypes.EventDataNewBlock)
	}
	require.Positive(t, nextPolka().Data.(cmttypes.EventDataRoundState).Height)
	step := func() string { return nextStep().Data.(cmttypes.EventDataRoundState).Step }
	for seen := map[string]bool{}; !seen["RoundStepCommit"] || len(seen) < 5; {
		seen[step()] = true
	}
	require.NoError(t, client.UnsubscribeAll(ctx, "test"))

	block, err := client.Block(ctx, &at)
	require.NoError(t, err)
	require.Equal(t, announced.BlockID, block.BlockID)
	require.Equal(t, chainID, block.Block.ChainID)
	require.Equal(t, miner, block.Block.ProposerAddress)
	byHash, err := client.BlockByHash(ctx, block.BlockID.Hash)
	require.NoError(t, err)
	require.Equal(t, block, byHash)
	header, err := client.HeaderByHash(ctx, block.BlockID.Hash)
	require.NoError(t, err)
	require.Equal(t, block.Block.Header, *header.Header)
	chain, err := client.BlockchainInfo(ctx, at, at)
	require.NoError(t, err)
	require.Equal(t, len(block.Block.Txs), chain.BlockMetas[0].NumTxs)

	tx, err := client.Tx(ctx, sent.Hash, true)
	require.NoError(t, err)
	require.NoError(t, tx.Proof.Validate(block.Block.DataHash))
	require.Equal(t, tx.Tx, tx.Proof.Data)
	awaitTx(t, client, "c=3")
	found, err := client.TxSearch(ctx, "app.key EXISTS", true, new(1), new(3), "desc")
	require.NoError(t, err)
	require.Equal(t, [2]int{4, 3}, [2]int{found.TotalCount, len(found.Txs)})
	for _, tx := range found.Txs {
		awaitHeight(t, client, tx.Height)
		header, err := client.Header(ctx, &tx.Height)
		require.NoError(t, err)
		require.NoError(t, tx.Proof.Validate(header.Header.DataHash))
	}
	found, err = client.TxSearch(ctx, "tm.event = 'Tx' AND app EXISTS AND tx.hash CONTAINS '"+sent.Hash.String()[8:]+"'", false, nil, nil, "")
	require.NoError(t, err)
	require.Equal(t, 1, found.TotalCount)
	blocks, err := client.BlockSearch(ctx, fmt.Sprint("block.height = ", at), nil, nil, "")
	require.NoError(t, err)
	require.Equal(t, block.BlockID, blocks.Blocks[0].BlockID)

	awaitHeight(t, client, at+1)
	child, err := client.Commit(ctx, new(at+1))
	require.NoError(t, err)
	require.Equal(t, block.BlockID, child.LastBlockID)
	require.NoError(t, child.Commit.ValidateBasic())
	results, err := client.BlockResults(ctx, &at)
	require.NoError(t, err)
	require.EqualValues(t, child.AppHash, results.AppHash)
	require.EqualValues(t, child.LastResultsHash, cmttypes.NewResults(results.TxsResults).Hash())
	query, err := client.ABCIQueryWithOptions(ctx, "", []byte("name"), rpcclient.ABCIQueryOptions{Height: at, Prove: true})
	require.NoError(t, err)
	require.Equal(t, "satoshi", string(query.Response.Value))
	require.NotEmpty(t, query.Response.ProofOps.Ops)

	validators, err := client.Validators(ctx, &at, nil, nil)
	require.NoError(t, err)
	require.Equal(t, miner, validators.Validators[0].PubKey.Address())
	status, err := client.Status(ctx)
	require.NoError(t, err)
	require.Equal(t, chainID, status.NodeInfo.Network)
	require.GreaterOrEqual(t, status.SyncInfo.LatestBlockHeight, at)
	genesis, err := client.Genesis(ctx)
	require.NoError(t, err)
	require.NoError(t, genesis.Genesis.ValidateAndComplete())
	params, err := client.ConsensusParams(ctx, &at)
	require.NoError(t, err)
	require.Equal(t, *genesis.Genesis.ConsensusParams, params.ConsensusParams)
	info, err := client.ABCIInfo(ctx)
	require.NoError(t, err)
	require.GreaterOrEqual(t, info.Response.LastBlockHeight, at)
	checked, err := client.CheckTx(ctx, []byte("=no key"))
	require.NoError(t, err)
	require.NotZero(t, checked.Code)
	for route, call := range map[string]func() (any, error){
		"health":               func() (any, error) { return client.Health(ctx) },
		"net_info":             func() (any, error) { return client.NetInfo(ctx) },
		"genesis_chunked":      func() (any, error) { return client.GenesisChunked(ctx, 0) },
		"consensus_state":      func() (any, error) { return client.ConsensusState(ctx) },
		"dump_consensus_state": func() (any, error) { return client.DumpConsensusState(ctx) },
		"unconfirmed_txs":      func() (any, error) { return client.UnconfirmedTxs(ctx, nil) },
	} {
		_, err := call()
		require.NoError(t, err, route)
	}
}
