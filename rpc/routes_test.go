package rpc_test

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"testing"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	rpcclient "github.com/cometbft/cometbft/rpc/client"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/protocol/stateproof"
	"github.com/shardmint/shardmint/rpc"
	"github.com/shardmint/shardmint/wire"
)

// must returns a function that fails the test on an error.
func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		require.NoError(t, err)
		return value
	}
}

func TestBlocksAndHeaders(t *testing.T) {
	bothWays(t, func(t *testing.T, node *testNode, shard uint32, h *holding) {
		c, ctx := node.client(shard), t.Context()
		require.Zero(t, must(c.Status(ctx))(t).SyncInfo.LatestBlockHeight)
		_, err := c.Block(ctx, nil)
		require.ErrorContains(t, err, "has no block yet")
		h.commit()
		h.commit("a=1", "", "b=2")
		h.commit()
		hash := h.blocks[1].Hash()

		block := must(c.Block(ctx, new(int64(2))))(t)
		require.Equal(t, cmttypes.Txs{[]byte("a=1"), nil, []byte("b=2")}, block.Block.Txs)
		require.EqualValues(t, hash[:], block.BlockID.Hash)
		require.EqualValues(t, block.Block.Txs.Hash(), block.Block.DataHash)
		require.Equal(t, fmt.Sprintf("test-chain.shard%dof2", shard), block.Block.ChainID)
		require.Len(t, block.Block.LastCommit.Signatures, 4)
		require.Equal(t, block, must(c.BlockByHash(ctx, hash[:]))(t))
		require.Equal(t, block.Block.Header, *must(c.HeaderByHash(ctx, hash[:]))(t).Header)
		require.Nil(t, must(c.BlockByHash(ctx, make([]byte, 32)))(t).Block)
		latest := must(c.Header(ctx, nil))(t).Header
		require.Equal(t, block.BlockID, latest.LastBlockID)

		results := must(c.BlockResults(ctx, new(int64(2))))(t)
		require.EqualValues(t, latest.LastResultsHash, cmttypes.NewResults(results.TxsResults).Hash())
		require.EqualValues(t, latest.AppHash, results.AppHash)
		require.Equal(t, h.results[1].TxResults[0].Events, results.TxsResults[0].Events)
		require.Equal(t, h.results[1].Events, results.FinalizeBlockEvents)

		commit := must(c.Commit(ctx, new(int64(2))))(t)
		require.True(t, commit.CanonicalCommit)
		require.Equal(t, cmttypes.BlockIDFlagCommit, commit.Commit.Signatures[0].BlockIDFlag)
		require.Equal(t, cmttypes.BlockIDFlagAbsent, commit.Commit.Signatures[3].BlockIDFlag)
		require.False(t, must(c.Commit(ctx, nil))(t).CanonicalCommit)

		chain := must(c.BlockchainInfo(ctx, 0, 0))(t)
		require.EqualValues(t, 3, chain.LastHeight)
		require.Len(t, chain.BlockMetas, 3)
		require.Equal(t, []int{0, 3, 0}, []int{chain.BlockMetas[0].NumTxs, chain.BlockMetas[1].NumTxs, chain.BlockMetas[2].NumTxs})
		require.Equal(t, len(h.blocks[1].Encode()), chain.BlockMetas[1].BlockSize)

		validators := must(c.Validators(ctx, nil, new(2), new(3)))(t)
		require.Equal(t, []int{1, 4}, []int{validators.Count, validators.Total})
		require.Equal(t, h.committee.Address(3).String(), validators.Validators[0].Address.String())
		require.Equal(t, *cmttypes.DefaultConsensusParams(), must(c.ConsensusParams(ctx, nil))(t).ConsensusParams)

		_, err = c.Block(ctx, new(int64(4)))
		require.ErrorContains(t, err, "height 4 must be less than or equal to the current blockchain height 3")
		_, err = c.Validators(ctx, nil, new(3), new(3))
		require.ErrorContains(t, err, "page should be within [1, 2] range, given 3")
		h.earliest.Store(3)
		_, err = c.Block(ctx, new(int64(2)))
		require.ErrorContains(t, err, "height 2 is not available, lowest height is 3")
		_, err = c.Tx(ctx, cmttypes.Tx("a=1").Hash(), false)
		require.ErrorContains(t, err, "not found; lowest height is 3")
	})
}

// An empty mempool would tell a client that all is well, and that its transaction has gone.
func TestAShardThatIsNotRunningReportsNoMempool(t *testing.T) {
	bothWays(t, func(t *testing.T, node *testNode, shard uint32, h *holding) {
		require.Zero(t, must(node.client(shard).NumUnconfirmedTxs(t.Context()))(t).Total)
		h.leave()
		_, err := node.client(shard).NumUnconfirmedTxs(t.Context())
		require.ErrorContains(t, err, errLeft.Error())
	})
}

func TestTransactionsAndQueries(t *testing.T) {
	bothWays(t, func(t *testing.T, node *testNode, shard uint32, h *holding) {
		c, ctx := node.client(shard), t.Context()
		require.EqualValues(t, cmttypes.Tx("a=1").Hash(), must(c.BroadcastTxAsync(ctx, []byte("a=1")))(t).Hash)
		require.Zero(t, must(c.BroadcastTxSync(ctx, []byte("b=2")))(t).Code)
		require.Equal(t, "kvstore", must(c.BroadcastTxSync(ctx, []byte("=")))(t).Codespace)
		require.EqualValues(t, 1, must(c.BroadcastTxCommit(ctx, []byte("=")))(t).CheckTx.Code)
		require.EqualValues(t, 1, must(c.CheckTx(ctx, []byte("=")))(t).Code)
		_, err := c.BroadcastTxSync(ctx, []byte("b=2"))
		require.ErrorContains(t, err, "tx already exists in cache")
		require.Equal(t, &coretypes.ResultUnconfirmedTxs{Count: 1, Total: 2, TotalBytes: 6, Txs: cmttypes.Txs{[]byte("a=1")}}, must(c.UnconfirmedTxs(ctx, new(1)))(t))
		require.Equal(t, 2, must(c.NumUnconfirmedTxs(ctx))(t).Count)

		wait := later(func() (*coretypes.ResultBroadcastTxCommit, error) {
			return c.BroadcastTxCommit(ctx, []byte("name=satoshi"))
		})
		h.awaitPending(3)
		h.commit(numbered(4, 0)...)
		committed := must(wait())(t)
		require.EqualValues(t, 1, committed.Height)
		require.Equal(t, "name", committed.TxResult.Events[0].Attributes[0].Value)
		require.EqualValues(t, "satoshi", must(c.ABCIQuery(ctx, "", []byte("name")))(t).Response.Value)
		require.EqualValues(t, 1, must(c.ABCIInfo(ctx))(t).Response.LastBlockHeight)

		h.commit()
		root := must(c.Header(ctx, new(int64(1))))(t).Header.DataHash
		tx := must(c.Tx(ctx, committed.Hash, true))(t)
		require.EqualValues(t, 6, tx.Index)
		require.NoError(t, tx.Proof.Validate(root))
		_, err = c.Tx(ctx, make([]byte, 32), false)
		require.ErrorContains(t, err, "not found")

		found := must(c.TxSearch(ctx, "tx.height=1", true, new(2), new(4), "desc"))(t)
		require.Equal(t, 7, found.TotalCount)
		require.Len(t, found.Txs, 3)
		for i, tx := range found.Txs {
			require.EqualValues(t, 2-i, tx.Index)
			require.NoError(t, tx.Proof.Validate(root))
		}
		require.Empty(t, must(c.TxSearch(ctx, "tx.height=9", false, nil, nil, ""))(t).Txs)
		blocks := must(c.BlockSearch(ctx, "block.height>0", nil, nil, ""))(t)
		require.Equal(t, 2, blocks.TotalCount)
		require.EqualValues(t, 2, blocks.Blocks[0].Block.Height)

		proven := must(c.ABCIQueryWithOptions(ctx, "", []byte("name"), rpcclient.ABCIQueryOptions{Height: 1, Prove: true}))(t).Response
		require.NoError(t, stateproof.Verify(proven.ProofOps, h.headers[1].AppHash, []byte("name"), []byte("satoshi")))
	})
}

func TestNodeRoutes(t *testing.T) {
	bothWays(t, func(t *testing.T, node *testNode, shard uint32, h *holding) {
		c, ctx := node.client(shard), t.Context()
		h.commit()
		must(c.Health(ctx))(t)
		status := must(c.Status(ctx))(t)
		require.EqualValues(t, h.blocks[0].Hash().Bytes(), status.SyncInfo.LatestBlockHash)
		require.EqualValues(t, 1, status.SyncInfo.EarliestBlockHeight)
		require.EqualValues(t, 1-shard, status.ValidatorInfo.VotingPower, "the node has a seat on shard 0 only")
		require.True(t, status.TxIndexEnabled())
		require.Equal(t, int(shard), must(c.NetInfo(ctx))(t).NPeers)

		genesis := must(c.Genesis(ctx))(t).Genesis
		require.Equal(t, status.NodeInfo.Network, genesis.ChainID)
		chunk := must(base64.StdEncoding.DecodeString(must(c.GenesisChunked(ctx, 0))(t).Data))(t)
		require.JSONEq(t, string(must(cmtjson.Marshal(genesis))(t)), string(chunk))
		_, err := c.GenesisChunked(ctx, 1)
		require.ErrorContains(t, err, "1 is invalid")

		require.Contains(t, string(must(c.ConsensusState(ctx))(t).RoundState), `"height/round/step":"2/0/4"`)
		require.Contains(t, string(must(c.DumpConsensusState(ctx))(t).RoundState), "BA{4:x_x_} 2/4")

		listed := get[rpcresult.Shards](node, "/shards").Shards[shard]
		require.Equal(t, rpcresult.Shard{
			Shard: shard, Height: 1, Hash: h.blocks[0].Hash().Bytes(), Held: shard == 0, Time: h.blocks[0].Header.Time, ChainID: genesis.ChainID,
			HeaderHeight: 1, EarliestHeight: 1, Members: 4, Seated: shard == 0, Holders: shard,
		}, listed)
	})
}

// TestWhatCosmJSInsistsOn reads the JSON itself, since the Go client forgives what CosmJS does not.
func TestWhatCosmJSInsistsOn(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start()
	h := node.hold(0)
	h.commit("name=satoshi")
	h.commit()
	type object = map[string]any
	status := get[map[string]object](node, "/status")
	info := status["node_info"]
	require.Equal(t, "0.38.0", info["version"])
	require.Equal(t, "1.2.3", status["shardmint"]["version"])
	require.Len(t, must(hex.DecodeString(info["id"].(string)))(t), 20)
	for _, field := range []string{"listen_addr", "network", "moniker"} {
		require.NotEmpty(t, info[field], field)
	}
	require.Equal(t, "tendermint/PubKeyEd25519", status["validator_info"]["pub_key"].(object)["type"])
	require.Equal(t, "2", status["sync_info"]["latest_block_height"])

	block := get[map[string]object](node, "/block?height=2")
	header := block["block"]["header"].(object)
	require.NotEmpty(t, header["proposer_address"])
	for _, id := range []any{block["block_id"], header["last_block_id"], block["block"]["last_commit"].(object)["block_id"]} {
		require.EqualValues(t, 1, id.(object)["parts"].(object)["total"])
		require.NotEmpty(t, id.(object)["parts"].(object)["hash"])
	}
	require.Equal(t, []any{}, block["block"]["data"].(object)["txs"])

	hash := crypto.Sum([]byte("name=satoshi"))
	for _, path := range []string{`/abci_query?data="name"&prove=true`, "/abci_query?data=0x6e616d65&prove=true"} {
		response := get[map[string]object](node, path)["response"]
		require.Equal(t, "c2F0b3NoaQ==", response["value"])
		require.NotEmpty(t, response["proofOps"])
	}
	require.Contains(t, get[object](node, "/tx?hash=0x"+hash.String()), "tx_result")
	must(node.client(0).BroadcastTxSync(t.Context(), []byte("x")))(t)
	get[object](node, `/broadcast_tx_sync?tx="a=b;c"`)
	require.Equal(t, "a=b;c", string(h.pool[1].Bytes))
}

func doubleVote(h *history, shard uint32) *wire.Evidence {
	ballot := wire.Ballot{Shard: shard, Height: 1, Step: wire.StepGC1, Block: crypto.Sum([]byte("one"))}
	first := h.committee.Vote(2, ballot)
	ballot.Block = crypto.Sum([]byte("another"))
	return wire.NewEvidence(h.committee.Keys[2].PublicKey(), *first, *h.committee.Vote(2, ballot))
}

func TestEvidenceSurvivesAClient(t *testing.T) {
	bothWays(t, func(t *testing.T, node *testNode, shard uint32, h *holding) {
		c, ctx, evidence := node.client(shard), t.Context(), doubleVote(h.history, shard)
		h.commit()
		h.evidence = []*wire.Evidence{evidence}
		h.commit()
		decoded := must(c.Block(ctx, nil))(t).Block.Evidence.Evidence[0].(*cmttypes.DuplicateVoteEvidence)
		require.Equal(t, evidence.Offence().Bytes(), must(c.BroadcastEvidence(ctx, decoded))(t).Hash)
		require.Equal(t, evidence, <-node.evidence)

		decoded.VoteB.Signature[0] ^= 1
		_, err := c.BroadcastEvidence(ctx, decoded)
		require.ErrorContains(t, err, "the signature does not verify")
		require.Empty(t, node.evidence)
	})
}

func TestMessageFollowsATransaction(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	node, holder := n.start(), n.start()
	zero, one := node.hold(0), holder.hold(1)
	hash := crypto.Sum([]byte("pay"))
	message := func(sequence uint64) crossshard.Message {
		return crossshard.Message{Source: 1, Destination: 0, Sequence: sequence, Origin: hash}
	}
	unsent := crossshard.Message{Source: 1, Destination: 1, Origin: hash, Bounce: crossshard.NoSuchShard, Target: 7}
	bounce := crossshard.Message{Source: 0, Destination: 1, Sequence: 5, Origin: hash, Bounce: crossshard.Refused}
	one.sent[hash] = []crossshard.Message{message(0), message(1), message(2), message(3), unsent}
	zero.received[[2]uint64{1, 0}] = &receipt.Receipt{}
	zero.received[[2]uint64{1, 1}] = &receipt.Receipt{Height: 1, Tx: crypto.Sum(message(1).Tx())}
	zero.received[[2]uint64{1, 2}] = &receipt.Receipt{Height: 1, Code: 9, Log: "no such account", Bounce: &bounce}
	one.received[[2]uint64{0, 5}] = &receipt.Receipt{Height: 2}

	require.Contains(t, node.refusal("/message?hash=0x"+hash.String()), "not found on any shard")
	one.commit("pay", "quiet")
	zero.commit(string(message(1).Tx()), "own")
	result := get[rpcresult.Messages](node, "/message?hash=0x"+hash.String())
	var statuses []string
	for _, m := range result.Messages {
		statuses = append(statuses, m.Status)
	}
	require.Equal(t, []string{"unknown", "delivered", "bounced", "pending", "bounced"}, statuses)
	require.Equal(t, "no such account", result.Messages[2].Arrival.Log)
	require.Equal(t, []int64{1, 2}, []int64{int64(result.Messages[2].Refund.Shard), result.Messages[2].Refund.Height})
	require.EqualValues(t, 7, result.Messages[4].Destination)
	require.Nil(t, result.Messages[4].Refund)

	quiet := crypto.Sum([]byte("quiet"))
	require.Equal(t, rpcresult.Messages{Hash: quiet[:], Shard: 1, Height: 1, Messages: []rpcresult.Message{}}, get[rpcresult.Messages](node, "/message?hash="+quiet.String()))

	extra := get[struct{ Shardmint rpcresult.Header }](node, "/block").Shardmint
	require.Equal(t, []rpcresult.Delivery{{TxHash: result.Messages[1].Arrival.TxHash, Source: 1, Sequence: 1, Origin: hash[:]}}, extra.Delivered)
	require.Equal(t, &rpcresult.Certificate{Members: 4, Signers: []uint32{0, 1, 2}}, extra.Certificate)
}

func TestAForkedShardIsNotAnsweredFor(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start()
	h := node.hold(0)
	h.commit()
	h.with(func() { h.fork = errors.New("two certified headers at height 1") })
	for _, path := range []string{"/header", "/health", `/abci_query?data="a"`, `/broadcast_tx_async?tx="a"`} {
		require.Contains(t, node.refusal(path), "two certified headers", path)
	}
	require.Contains(t, get[rpcresult.Shards](node, "/shards").Shards[0].Problem, "two certified headers")
	get[struct{}](node, "/shard/1/health")
}

func TestTheGenesisIsEncodedOnceForAllChunks(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start()
	for range 3 {
		for shard := range uint32(2) {
			chunk := must(node.client(shard).GenesisChunked(t.Context(), 0))(t)
			require.Contains(t, string(must(base64.StdEncoding.DecodeString(chunk.Data))(t)), fmt.Sprintf("shard%dof2", shard))
		}
		require.Contains(t, node.refusal("/genesis_chunked?chunk=1"), "1 is invalid")
	}
	require.EqualValues(t, 2, node.genesisDocs.Load())
}

func TestDialSeedsSaysWhenDiscoveryIsOff(t *testing.T) {
	t.Parallel()
	seed := newNetwork(t).start()
	for _, discovery := range []bool{false, true} {
		n := newNetwork(t)
		n.discovery = discovery
		node := n.start(func(c *rpc.Config) { c.Unsafe = true })
		answer := get[struct {
			Log string `json:"log"`
		}](node, fmt.Sprintf(`/dial_seeds?seeds=[%q]`, seed.host.Addrs()[0]))
		if discovery {
			require.Equal(t, "Connected. See /net_info for details", answer.Log)
		} else {
			require.Contains(t, answer.Log, "p2p.discovery")
		}
	}
}

func TestUnsafeRoutesExistOnlyWhenSwitchedOn(t *testing.T) {
	t.Parallel()
	stranger := newNetwork(t).start()
	require.Contains(t, stranger.refusal("/unsafe_flush_mempool"), "there is no method")
	require.Contains(t, stranger.refusal("/debug/pprof/"), "there is no method")
	_, routes := stranger.send("/shard/1", "")
	require.Contains(t, routes, "/shard/1/tx_search?query=_&prove=_")
	require.NotContains(t, routes, "dial_peers")

	node := newNetwork(t).start(func(c *rpc.Config) { c.Unsafe, c.Pprof = true, true })
	h := node.hold(0)
	get[struct{}](node, `/broadcast_tx_sync?tx="a"`)
	get[struct{}](node, "/unsafe_flush_mempool")
	require.Zero(t, h.pending())
	require.Contains(t, node.refusal(`/dial_peers?peers=["nonsense"]`), "nonsense")
	get[struct{}](node, fmt.Sprintf(`/dial_peers?peers=[%q]&persistent=true`, stranger.host.Addrs()[0]))
	require.Eventually(t, func() bool { return len(node.host.Connected()) == 1 }, patience, tick)
	_, profile := node.send("/debug/pprof/goroutine?debug=1", "")
	require.Contains(t, profile, "goroutine profile")
}
