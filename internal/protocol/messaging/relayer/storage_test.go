package relayer

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
)

// sweepOnce lets a sweep's worth of empty blocks pass, and waits for the sweep.
func (n *node) sweepOnce() {
	for range sweepBlocks {
		n.world.headers.add(n.params.Shard, n.state)
		n.execute(&block{})
	}
	eventually(n.world.t, "the sweep", func() bool {
		n.mu.Lock()
		defer n.mu.Unlock()
		return !n.sweeping
	})
}

func TestOnlyAcknowledgedMessagesThatNoSnapshotNeedsAreDeleted(t *testing.T) {
	a, b := pair(t)
	a.send(1, "read")
	snapshot := a.state
	a.oldestSnapshot.Store(a.height)
	b.expect(roomy, "read")
	b.step()
	a.awaitMessages()
	a.send(1, "unread")
	require.EqualValues(t, 1, a.state.Counts(1).Acknowledged)

	a.sweepOnce()
	a.sweepOnce()
	require.Len(t, a.keys(segmentTable), 2)
	require.NoError(t, a.world.prepare(0).Import(snapshot, exporter(a, snapshot)))

	a.oldestSnapshot.Store(0)
	a.sweepOnce()
	require.Equal(t, []string{string(runKey(segmentTable, 1, 2))}, a.keys(segmentTable))
	b.restart()
	b.expect(roomy, "unread")
}

func TestPruningDropsRecordsAndNoMessage(t *testing.T) {
	a, b := pair(t)
	old := a.send(1, "old")[0].txs[0].Hash
	recent := a.send(1, "recent")[0].txs[0].Hash
	require.NoError(t, a.Prune(3))
	height, messages := a.sent(old)
	require.Zero(t, height)
	require.Empty(t, messages)
	height, _ = a.sent(recent)
	require.EqualValues(t, 3, height)

	// Nor is any state left to prove from but the newest.
	require.NoError(t, a.Prune(a.height+1))
	require.Empty(t, append(a.keys(sentTable), a.keys(journalTable)...))
	a.states.Clear()
	a.restart()
	b.restart()
	a.step()
	b.expect(roomy, "old", "recent")

	a.send(1, "newest")
	b.expect(roomy, "newest")
	require.NoError(t, b.Prune(b.height))
	require.Equal(t, &receipt.Receipt{}, b.receipt(0, 1), "it was read, and that is all that is known")
	require.Equal(t, b.height, b.receipt(0, 2).Height)
}

func TestRestartsOfBothEndsLoseAndRepeatNothing(t *testing.T) {
	a, b := pair(t)
	payloads := numbered(30, 1000)
	a.step(sends(1, payloads...)...)
	a.restart()
	require.True(t, a.Pending(a.state))
	a.step()

	b.awaitMessages()
	first := b.commit(b.propose(10_000))
	require.NotZero(t, first.messages)
	a.stop()
	b.restart()
	a.restart()
	b.expect(10_000, payloads[first.messages:]...)
	require.Equal(t, first.txs[0].Hash, b.receipt(0, 0).Tx)
}

func TestCrashAroundTheBatchLosesNothing(t *testing.T) {
	// Each takes a block as far as the node came.
	for name, crash := range map[string]func(*node, *block){
		"before": func(*node, *block) {},
		"after":  func(n *node, b *block) { n.store(b) },
		"midway": func(n *node, b *block) {
			n.store(b)
			for _, table := range []string{receiptTable, sentTable} {
				require.NoError(n.world.t, n.erase([]byte(table), []byte(table), nil, nil))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := pair(t)
			commit := func(n *node, block *block) {
				n.decide()
				crash(n, block)
				n.restart()
				n.execute(block)
				n.step()
			}
			sending := a.propose(roomy, sends(1, "one", "!two")...)
			commit(a, sending)
			b.awaitMessages()
			commit(b, b.propose(roomy))
			a.expect(roomy, "!two")

			require.Len(t, b.read, 2)
			require.EqualValues(t, 7, b.receipt(0, 1).Code)
			_, messages := a.sent(sending.txs[1].Hash)
			require.Len(t, messages, 1)
		})
	}
}

func TestHeightAppliedAgainWithOtherResultsLeavesNoTrace(t *testing.T) {
	a, b := pair(t)
	a.step(sends(1, "earlier")...)
	wrong := a.propose(roomy, append(sends(1, "wrong"), sends(2, "wrong", "wrong", "wrong")...)...)
	a.store(wrong)
	a.restart()
	a.send(1, "right", "also right")

	require.Equal(t, []string{string(runKey(segmentTable, 1, 1)), string(runKey(segmentTable, 1, 3))}, a.keys(segmentTable))
	height, _ := a.sent(wrong.txs[3].Hash)
	require.Zero(t, height)
	b.expect(roomy, "earlier", "right", "also right")
}

func TestDamagedRecordIsAnError(t *testing.T) {
	t.Parallel()
	n := newWorld(t).start(0)
	tx := n.step(sends(1, "a")...).txs[0].Hash
	for _, value := range [][]byte{[]byte("\xffrot"), nil} {
		require.NoError(t, n.db.Set(sentKey(tx, 1), value))
		_, _, err := n.Sent(tx)
		require.ErrorIs(t, err, store.ErrDamaged)
		require.ErrorContains(t, err, n.dir)
		require.NoError(t, n.db.Set(runKey(receiptTable, 1, 1), value))
		require.NoError(t, n.db.Set(runKey(segmentTable, 1, 1), value))
		require.ErrorIs(t, n.readOutbox(1, func(outbox channel.Outbox) error {
			_, err := outbox(0)
			return err
		}), store.ErrDamaged)
		_, err = n.Received(1, 0)
		require.ErrorIs(t, err, store.ErrDamaged)
		require.ErrorContains(t, err, n.dir)
	}
	require.NoError(t, n.db.Set(journalKey(1), []byte("\xffrot")))
	require.ErrorIs(t, n.Prune(2), store.ErrDamaged)
}
