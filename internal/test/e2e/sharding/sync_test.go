package sharding

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/shard"
)

const joined = "joined the shard from a snapshot"

func briskLayout(shards, seats int) testnet.Options {
	o := layout(shards, seats)
	o.Config = brisk
	return o
}

// awaitPruned waits until a node has deleted a height, and returns the earliest that it has.
func (n network) awaitPruned(i int, shard uint32, height int64) (earliest int64) {
	n.t.Helper()
	nodetest.Await(n.t, fmt.Sprintf("node %d to prune height %d", i, height), func() bool {
		earliest = n.earliest(i, shard)
		return earliest > height
	})
	return earliest
}

func TestMinerThatJoinedBySnapshotServesOlderUnreadMessages(t *testing.T) {
	t.Parallel()
	var offers offering
	n := probes(t, briskLayout(3, 1), quirks{offers: func(p *probe, snapshots []*abci.Snapshot) []*abci.Snapshot {
		if p.shard != 1 {
			return nil
		}
		return offers.filter(p, snapshots)
	}})
	n.Start(0, 1)
	sent := n.commit(1, 1, sending(30, 50<<10, 2)).Height
	offers.await(t, sent)
	successor := n.replace(1)
	n.Start(successor)
	n.Logs().Await(successor, joined)
	n.awaitSeat(successor, successor, 1)
	n.Stop(1)
	require.Greater(t, n.earliest(successor, 1), sent)

	n.Start(2)
	n.requireDelivered(2, 2, 30, 50<<10)
}

func TestMinerThatCrashesInASyncResumesIt(t *testing.T) {
	t.Parallel()
	var offers offering
	var crash, served once
	var repeated atomic.Int64
	n := probes(t, briskLayout(1, 1), quirks{
		offers: offers.filter,
		serves: func(_ *probe, request *abci.RequestLoadSnapshotChunk, _ []byte) {
			if !served.first(request.String()) {
				repeated.Add(1)
			}
		},
		applies: func(_ *probe, index uint32) error {
			if index == 1 && crash.first("") {
				return errCrash
			}
			return nil
		},
	})
	n.startAll()
	for i := range 8 {
		n.commit(0, 0, fmt.Appendf(nil, "key%d=%s", i, bytes.Repeat([]byte("x"), 300<<10)))
	}
	offers.await(t, n.commit(0, 0, []byte("last=one")).Height)

	miner := n.Add(config.RoleMiner, nil)
	n.setPower(miner, 100)
	n.Start(miner)
	n.Logs().Await(miner, errCrash.Error())
	n.Stop(miner)
	n.Start(miner)
	n.Logs().Await(miner, joined)
	n.awaitSeat(0, miner, 0)
	n.commit(miner, 0, []byte("it=votes"))
	n.awaitValue(miner, 0, "last", "one")
	require.Zero(t, repeated.Load(), "chunks that were on disk were fetched again")
}

func TestPeerWithACorruptSnapshotIsDroppedForAnother(t *testing.T) {
	t.Parallel()
	var liar atomic.Pointer[probe] // Whichever is asked first.
	n := probes(t, briskLayout(1, 2), quirks{
		committed: retainNothing,
		serves: func(p *probe, _ *abci.RequestLoadSnapshotChunk, chunk []byte) {
			if liar.CompareAndSwap(nil, p); liar.Load() == p {
				chunk[bytes.Index(chunk, []byte("true"))] ^= 1
			}
		},
	})
	n.startAll()
	height := n.commit(0, 0, []byte("state=true")).Height
	n.awaitPruned(0, 0, height)
	n.awaitPruned(1, 0, height)

	full := n.addFull(0)
	n.Start(full)
	n.Logs().Await(full, joined)
	require.True(t, n.Logs().Has(full, "dropping a peer", n.Nodes[liar.Load().node].ID.String()))
	require.False(t, n.Logs().Has(full, "dropping a peer", n.Nodes[1-liar.Load().node].ID.String()))
	n.awaitExecuted(full, 0, n.Height(0, 0))
	n.awaitValue(full, 0, "state", "true")
}

func TestMinerPrunesOnlyBelowASnapshotAndAFullNodeKeepsHistory(t *testing.T) {
	t.Parallel()
	var offers offering
	var asked atomic.Int64
	offers.from.Store(math.MaxInt64)
	n := probes(t, briskLayout(1, 1), quirks{committed: retainNothing, offers: func(p *probe, snapshots []*abci.Snapshot) []*abci.Snapshot {
		if p.node == 0 && len(snapshots) > 0 {
			asked.Add(1)
		}
		return offers.filter(p, snapshots)
	}})
	n.startAll()
	first := n.commit(0, 0, []byte("first=block"))
	nodetest.Await(t, "the miner to consider pruning", func() bool { return asked.Load() >= 2 })
	require.EqualValues(t, 1, n.earliest(0, 0), "blocks were pruned with no snapshot on offer")

	full := n.addFull(0)
	n.Start(full)
	n.awaitExecuted(full, 0, n.Height(0, 0))
	offers.from.Store(0)
	earliest := n.awaitPruned(0, 0, first.Height)
	require.EqualValues(t, 1, earliest%20, "the blocks do not begin right after a snapshot")

	// Any node finds the history while a full node has it.
	n.AwaitBlocks(full, 0, 30)
	require.EqualValues(t, 1, n.earliest(full, 0))
	for _, via := range []int{full, 0} {
		block, err := n.Client(via, 0).Block(t.Context(), &first.Height)
		require.NoError(t, err)
		require.Equal(t, "first=block", string(block.Block.Txs[0]))
	}

	n.Stop(full)
	earliest = n.earliest(0, 0)
	_, err := n.Client(0, 0).Block(t.Context(), &first.Height)
	require.Error(t, err)
	require.Regexp(t, fmt.Sprintf(`lowest height is (%d|%d)\b`, earliest, n.earliest(0, 0)), err.Error())
}

// Two are behind at once: neither has the other's block, and neither has pruned it.
func TestMinersWhoseNextBlockIsPrunedEverywhereResync(t *testing.T) {
	t.Parallel()
	o := briskLayout(1, 3)
	o.Genesis = func(g *config.Genesis) { g.Miners[0].Power = 100 }
	var offers offering
	n := probes(t, o, quirks{committed: retainNothing, offers: offers.filter})
	n.startAll()
	n.Stop(1, 2)
	height := n.commit(0, 0, []byte("while=away")).Height
	offers.await(t, height+1)
	n.awaitPruned(0, 0, height)

	n.Start(1, 2)
	for _, i := range []int{1, 2} {
		n.Logs().Await(i, joined)
		n.awaitExecuted(i, 0, height)
		n.awaitValue(i, 0, "while", "away")
		stale := shard.Dir(n.Nodes[i].Home.DataDir(), 0) + ".stale"
		nodetest.Await(t, "the old data to be deleted", func() bool { _, err := os.Stat(stale); return os.IsNotExist(err) })
	}
	n.setPower(0, 1)
	n.AwaitBlocks(1, 0, 5)
}
