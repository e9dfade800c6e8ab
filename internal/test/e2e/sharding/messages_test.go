package sharding

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
)

func smallBlocks(g *config.Genesis) {
	g.CrossShard.MaxPayloadBytes = 4 << 10
	g.ConsensusParams.Block.MaxBytes, g.ConsensusParams.Evidence.MaxBytes = 32<<10, 4<<10
}

func TestOneBlocksMessagesFillSeveralAndReplayNeedsNoSource(t *testing.T) {
	t.Parallel()
	const count, size = 60, 3 << 10
	o := layout(2, 1)
	o.Genesis = smallBlocks
	n := probes(t, o, quirks{})
	n.startAll()
	n.commit(0, 0, sending(count, size, 1))
	require.Greater(t, n.requireDelivered(1, 1, count, size), count*size/(32<<10))

	// No node holds shard 0 from here on. The replay halts at any hash that differs from a header's.
	n.Stop(0)
	n.commit(1, 1, []byte("last=block"))
	full := n.addFull(1)
	n.Start(full)
	n.AwaitBlocks(1, 1, 1)
	n.awaitExecuted(full, 1, n.Height(1, 1))
	n.Stop(1)
	n.awaitValue(full, 1, "last", "block")
	require.Equal(t, []uint32{1}, n.Node(full).Held())
	require.EqualValues(t, 1, n.earliest(full, 1))
}

func TestReservedPrefixIsRefusedFromClientsAndFromPrepareProposal(t *testing.T) {
	t.Parallel()
	forged := crossshard.Message{Source: 1, Payload: []byte("forged")}.Tx()
	n := probes(t, layout(2, 1), quirks{prepare: func(_ *probe, txs [][]byte) [][]byte {
		return append([][]byte{forged}, txs...)
	}})
	n.startAll()

	// Node 0 holds the shard, and node 1 relays to it.
	for via := range 2 {
		for _, tx := range [][]byte{forged, forged[:4], crossshard.Released{Height: 1}.Tx()} {
			client := n.Client(via, 0)
			_, err := client.BroadcastTxAsync(t.Context(), tx)
			require.ErrorContains(t, err, "reserved")
			_, err = client.BroadcastTxSync(t.Context(), tx)
			require.ErrorContains(t, err, "reserved")
			_, err = client.BroadcastTxCommit(t.Context(), tx)
			require.ErrorContains(t, err, "reserved")
			_, err = client.CheckTx(t.Context(), tx)
			require.ErrorContains(t, err, "reserved")
		}
	}

	height := n.commit(0, 0, []byte("honest=yes")).Height
	block, err := n.Client(0, 0).Block(t.Context(), &height)
	require.NoError(t, err)
	require.Equal(t, [][]byte{[]byte("honest=yes")}, block.Block.Txs.ToSliceOfBytes())
	n.Logs().Await(0, "PrepareProposal returned transactions with the reserved prefix")
}

func TestApplicationThatRejectsMessagesMakesBlocksAndSaysSo(t *testing.T) {
	t.Parallel()
	var rejecting atomic.Bool
	rejecting.Store(true)
	n := probes(t, layout(2, 2), quirks{rejects: rejectReserved(&rejecting)})
	n.startAll()
	hash := n.commit(0, 0, sending(1, 8, 1)).Hash
	n.Logs().Await(-1, "shard=1", "ProcessProposal rejects cross-shard messages")
	n.commit(2, 1, []byte("still=going"))
	require.Nil(t, n.awaitMessage(0, hash, rpcresult.Pending).Arrival)

	rejecting.Store(false)
	n.requireDelivered(2, 1, 1, 8)
}

// Each shard has one miner, so no peer can make up for what a crash loses.
func TestCrashJustAfterCommitLosesAndRepeatsNoMessage(t *testing.T) {
	t.Parallel()
	var crash once
	n := probes(t, layout(2, 1), quirks{committed: func(p *probe, block *abci.RequestFinalizeBlock) (int64, error) {
		if len(block.Txs) > 0 && crash.first(fmt.Sprint(p.shard)) {
			return 0, errCrash
		}
		return 0, nil
	}})
	n.startAll()
	_, err := n.Client(0, 0).BroadcastTxSync(t.Context(), sending(5, 8, 1))
	require.NoError(t, err)
	for sourceThenDestination := range 2 {
		n.Logs().Await(sourceThenDestination, errCrash.Error())
		n.Stop(sourceThenDestination)
		n.Start(sourceThenDestination)
	}
	n.requireDelivered(1, 1, 5, 8)
}

func TestMessageRouteFollowsEachOutcome(t *testing.T) {
	t.Parallel()
	const via = 2 // It holds no shard.
	var rejecting atomic.Bool
	o := layout(2, 1)
	o.HeaderNodes, o.Genesis = 1, smallBlocks
	n := probes(t, o, quirks{rejects: rejectReserved(&rejecting)})
	n.startAll()
	requireRead := func(at *rpcresult.Arrival, shard uint32, want crossshard.Bounce) {
		t.Helper()
		require.Equal(t, shard, at.Shard)
		block, err := n.Client(int(shard), shard).Block(t.Context(), &at.Height)
		require.NoError(t, err)
		i := block.Block.Txs.IndexByHash(at.TxHash)
		require.GreaterOrEqual(t, i, 0)
		m, ok := crossshard.Parse(block.Block.Txs[i])
		require.True(t, ok)
		require.Equal(t, want, m.Bounce)
	}

	var result rpcresult.Messages
	require.ErrorContains(t, n.get(t.Context(), via, fmt.Sprintf("/message?hash=0x%X", bytes.Repeat([]byte{1}, 32)), &result), "not found")
	plain := n.commit(1, 1, []byte("sends=nothing"))
	require.NoError(t, n.get(t.Context(), via, "/message?hash=0x"+plain.Hash.String(), &result))
	require.Equal(t, rpcresult.Messages{Hash: plain.Hash, Shard: 1, Height: plain.Height, Messages: []rpcresult.Message{}}, result)

	rejecting.Store(true)
	sent := n.commit(1, 1, sending(1, 8, 0))
	require.Equal(t, rpcresult.Message{Source: 1, Height: sent.Height, Status: rpcresult.Pending},
		n.awaitMessage(via, sent.Hash, rpcresult.Pending))
	n.Stop(0)
	require.NotEmpty(t, n.awaitMessage(via, sent.Hash, rpcresult.Unknown).Problem)
	rejecting.Store(false)
	n.Start(0)
	requireRead(n.awaitMessage(via, sent.Hash, rpcresult.Delivered).Arrival, 0, 0)

	m := n.awaitMessage(via, n.commit(1, 1, sending(1, refusedBytes, 0)).Hash, rpcresult.Bounced)
	require.Equal(t, "refused", m.Reason)
	require.NotZero(t, m.Arrival.Code)
	require.NotEmpty(t, m.Arrival.Log)
	requireRead(m.Arrival, 0, 0)
	requireRead(m.Refund, 1, 1)

	for i, c := range []struct {
		size   int
		to     uint32
		reason string
	}{{8, 7, "no such shard"}, {5 << 10, 0, "too large"}} {
		m := n.awaitMessage(via, n.commit(1, 1, sending(1, c.size, c.to)).Hash, rpcresult.Bounced)
		require.Equal(t, c.reason, m.Reason)
		require.Equal(t, c.to, m.Destination)
		require.Nil(t, m.Arrival)
		requireRead(m.Refund, 1, crossshard.Bounce(2+i))
	}
}

func TestOtherShardsGoOnWhileShardZeroIsStopped(t *testing.T) {
	t.Parallel()
	n := probes(t, layout(3, 1), quirks{})
	n.startAll()
	n.Stop(0)
	toZero := n.commit(1, 1, sending(1, 8, 0)).Hash
	n.awaitMessage(1, n.commit(1, 1, sending(1, 8, 2)).Hash, rpcresult.Delivered)
	n.awaitMessage(2, n.commit(2, 2, sending(1, 8, 1)).Hash, rpcresult.Delivered)

	n.Start(0)
	n.awaitMessage(1, toZero, rpcresult.Delivered)
}
