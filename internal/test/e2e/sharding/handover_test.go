package sharding

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/shard"
)

func TestEverySeatChangesHandsUnderLoad(t *testing.T) {
	t.Parallel()
	o := layout(2, 4)
	o.EpochLength = 6
	o.Config = func(i int, settings *config.Config) {
		measured(i, settings)
		settings.Storage.ReleaseAfter = 0
	}
	b := newBank(t, o)
	b.startAll()
	blocks := b.subscribe(0, 0, "tm.event='NewBlock'")

	// Each client keeps to one miner's URL, and no call may fail. Two start at a holder of their shard.
	gateways := []int{0, 1, 6, 7}
	l := b.startLoad(func(ctx context.Context, account int, tx []byte) error {
		return outcome(b.Client(gateways[account], b.shardOf(account)).BroadcastTxCommit(ctx, tx))
	})

	// A seat is drawn every fourth epoch, and goes to another miner every second time.
	founders := []int{0, 1, 2, 3, 4, 5, 6, 7}
	for last := int64(0); len(founders) > 0 && !t.Failed(); {
		height := receive(t, "a block", blocks).Data.(cmttypes.EventDataNewBlock).Block.Height
		require.True(t, last == 0 || height == last+1, "the subscriber got block %d after %d", height, last)
		require.Less(t, height, 200*o.EpochLength, "nodes %v never left their seats", founders)
		last = height
		founders = slices.DeleteFunc(founders, func(i int) bool { return !b.sits(0, i, uint32(i/4)) })
	}
	l.awaitMore(2)
	l.audit(0)
}

func TestClientsOfALeavingMinerLoseNothingAndItsDiskIsFreed(t *testing.T) {
	t.Parallel()
	const leaver, grace = 1, time.Second
	o := layout(2, 1)
	o.Config = func(_ int, settings *config.Config) { settings.Storage.ReleaseAfter = grace }
	// The leaver proposes no transaction, so each is still pending when it goes. Its successor
	// proposes none until the leaver has dropped the shard.
	var left atomic.Bool
	n := probes(t, o, quirks{prepare: func(p *probe, txs [][]byte) [][]byte {
		if p.shard == 1 && !left.Load() {
			return nil
		}
		return txs
	}})
	n.startAll()
	events := n.subscribe(leaver, 1, "tm.event='Tx'")
	client := n.Client(leaver, 1)
	_, err := client.BroadcastTxSync(t.Context(), []byte("pending=kept"))
	require.NoError(t, err)
	answered := make(chan error, 1)
	go func() { answered <- outcome(client.BroadcastTxCommit(t.Context(), []byte("waiting=answered"))) }()
	nodetest.Await(t, "two pending transactions", func() bool {
		pending, err := client.NumUnconfirmedTxs(t.Context())
		return err == nil && pending.Total == 2
	})

	successor := n.replace(leaver)
	dir, before := shard.Dir(n.Nodes[leaver].Home.DataDir(), 1), time.Now()
	require.DirExists(t, dir)
	n.Start(successor)
	nodetest.Await(t, "the leaver to drop the shard", func() bool { return len(n.Node(leaver).Held()) == 0 })
	require.True(t, n.sits(leaver, successor, 1))
	left.Store(true)

	require.NoError(t, receive(t, "broadcast_tx_commit", answered))
	var heard []string
	for range 2 {
		heard = append(heard, string(receive(t, "an event", events).Data.(cmttypes.EventDataTx).Tx))
	}
	require.ElementsMatch(t, []string{"pending=kept", "waiting=answered"}, heard)
	n.awaitValue(leaver, 1, "pending", "kept")

	n.Logs().Await(leaver, "freed the disk")
	require.Greater(t, time.Since(before), grace)
	remains, err := os.ReadDir(dir + "/..")
	if !os.IsNotExist(err) {
		require.NoError(t, err)
	}
	require.Empty(t, remains)
}

func TestDrawnMinerThatIsOfflineNeverTakesTheSeat(t *testing.T) {
	t.Parallel()
	o := layout(2, 1)
	o.Config = brisk
	n := probes(t, o, quirks{})
	n.startAll()
	successor := n.replace(1)
	n.AwaitBlocks(0, 0, 2)
	n.AwaitBlocks(0, 1, 20)
	n.commit(0, 1, []byte("still=served"))

	var plan rpcresult.Plan
	require.NoError(t, n.get(t.Context(), 0, "/plan", &plan))
	require.Equal(t, n.Nodes[successor].MinerKey.PublicKey().Address(), plan.Seats[1][0].Miner)
	require.False(t, plan.Seats[1][0].Taken)
	require.True(t, n.sits(0, 1, 1))

	n.Start(successor)
	n.awaitSeat(0, successor, 1)
}

func TestMinerThatCrashesInAHandoverTakesItsSeatOnRestart(t *testing.T) {
	t.Parallel()
	const successor = 2
	var crash once
	var founders []byte
	// The first block to name the next committee is the last that the old one decides.
	n := probes(t, layout(2, 1), quirks{committed: func(p *probe, block *abci.RequestFinalizeBlock) (int64, error) {
		if p.node == successor && !bytes.Equal(block.NextValidatorsHash, founders) && crash.first("") {
			return 0, errCrash
		}
		return 0, nil
	}})
	founders = n.Genesis.Chain().Committees[1].Hash().Bytes()
	n.startAll()
	n.Start(n.replace(1))
	n.Logs().Await(successor, errCrash.Error())
	n.Stop(successor)

	n.awaitSeat(0, successor, 1)
	n.AwaitBlocks(1, 0, 12) // Longer than a miner lingers.
	require.Contains(t, n.Node(1).Held(), uint32(1), "the old member left before a block without it")
	n.Stop(1)
	n.Start(1)
	require.Contains(t, n.Node(1).Held(), uint32(1), "the old member forgot the shard in a restart")
	n.Start(successor)
	n.commit(successor, 1, []byte("after=crash"))
}

func TestApplicationThatWillNotOpenForANewSeatStopsNoOtherShard(t *testing.T) {
	t.Parallel()
	var broken atomic.Bool
	n := probes(t, layout(2, 1), quirks{opens: func(int) error {
		if broken.Load() {
			return errCrash
		}
		return nil
	}})
	n.startAll()
	broken.Store(true)
	n.setPower(1, 0) // Its seat can only go to node 0.
	n.Logs().Await(0, "shard=1", errCrash.Error())
	n.commit(0, 0, []byte("still=going"))

	broken.Store(false)
	n.awaitSeat(0, 0, 1)
}

func TestShardThatWasStoppedForEpochsCatchesUp(t *testing.T) {
	t.Parallel()
	o := layout(2, 1)
	o.EpochLength, o.Config = 10, brisk
	n := probes(t, o, quirks{})
	// The two never run together until the end, so no seat changes hands before.
	n.Start(1)
	n.commit(1, 1, []byte("before=stop"))
	n.Stop(1)
	n.Start(0)
	n.commit(0, 0, sending(3, 8, 1))
	n.AwaitBlocks(0, 0, 4*o.EpochLength)

	n.Start(1)
	n.awaitSeat(0, 0, 1)
	n.awaitValue(0, 1, "before", "stop")
	nodetest.Retry(t, "the last message", func(ctx context.Context) error {
		value, err := n.query(ctx, 0, 1, "", []byte("message 2 from 0"))
		if err == nil && value == nil {
			err = fmt.Errorf("shard 1 has not read it by height %d", n.Height(0, 1))
		}
		return err
	})
}
