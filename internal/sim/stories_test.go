package sim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/internal/tools/audit"
)

// tell runs a story, which must reach these rare paths.
func tell(t *testing.T, s shape, story func(*world), paths ...string) {
	if *firstSeed > 0 || *seedCount > 0 {
		t.Skip("only seeds were asked for")
	}
	t.Parallel()
	s.link = lan
	tr, _ := simulate(t, 1, s, story)
	for _, path := range paths {
		require.Positive(t, tr.marks[path], "the story did not reach this path: %s", path)
	}
}

// awaitMark waits until a rare path has been reached that many times.
func (w *world) awaitMark(path string, times int) {
	w.check(audit.Await(w.ctx, audit.Patience, func() error {
		if w.trace.count(path) < times {
			return fmt.Errorf("the story did not reach this path %d times: %s", times, path)
		}
		return nil
	}))
}

func TestALoneMinerLosesPowerAtEachWriteOfABlock(t *testing.T) {
	tell(t, shape{shards: 1, miners: 1, committee: 1}, func(w *world) {
		for change := 1; change <= 60; change++ {
			w.awaitLevel(w.machines)
			end := w.loseAt(w.machines, "", change)
			w.awaitMark(powerAtWrite, change)
			end()
		}
	}, writesLost, writeTorn, signedAgain, blocksReplayed)
}

func TestAllLosePowerAfterALargeBlock(t *testing.T) {
	tell(t, shape{shards: 1, miners: 4, committee: 4}, func(w *world) {
		w.awaitArchived(0, 2)
		end := w.loseAfterBulk(w.machines, 40)
		w.awaitMark(powerAtWrite, 1)
		end()
	})
}

func TestATwinIsConvicted(t *testing.T) {
	tell(t, shape{shards: 1, miners: 4, committee: 4, lie: twin}, func(w *world) { w.awaitMark(voteConflicts, 1); w.sleep(5 * time.Second) }, evidenceLanded)
}

func TestAMinerThatWasAwayTooLongJoinsAgain(t *testing.T) {
	tell(t, shape{shards: 1, miners: 4, committee: 4, prunes: true}, func(w *world) {
		w.awaitArchived(0, 2)
		// The archive keeps every block, so the miner must not find it.
		away := w.machines[:1]
		defer w.setBothWays(away, []*machine{w.archive}, cut)()
		end := shutDown(w, away)
		w.awaitArchived(0, 85)
		end()
		w.awaitMark(joinedBySnapshot, 1)
	}, behindAllThatIsKept)
}

func TestAFullNodeWaitsForAPeerWithTheBlocksThatItMissed(t *testing.T) {
	tell(t, shape{shards: 1, miners: 1, committee: 1, prunes: true, extra: fullNode}, func(w *world) {
		w.admitExtra()
		w.awaitArchived(0, 2)
		w.awaitLevel(w.machines)
		comeBack := shutDown(w, []*machine{w.extra})
		w.awaitArchived(0, 85)
		defer shutDown(w, []*machine{w.archive})()
		comeBack()
		w.check(audit.Await(w.ctx, audit.Patience, func() error {
			shards, err := w.extra.client.Shards(w.ctx)
			if err == nil && !strings.Contains(shards[0].Problem, "have pruned") {
				err = fmt.Errorf("the full node's problem is %q", shards[0].Problem)
			}
			return err
		}))
	})
}

func TestAJoinerOutlastsACorruptSnapshot(t *testing.T) {
	tell(t, shape{shards: 1, miners: 4, committee: 4, lie: badApp}, func(w *world) {
		w.awaitArchived(0, 25)
		joiner := w.machines[1]
		// At first it reaches only the liar, and the shard waits for it.
		end := w.setBothWays([]*machine{joiner}, w.machines[2:], cut)
		w.wipe(joiner, "shards")
		w.awaitMark(snapshotCorrupt, 1)
		end()
	})
}

func TestALightNodeSkipsToTheTip(t *testing.T) {
	tell(t, shape{shards: 2, miners: 2, committee: 1, epoch: 25, extra: lightNode}, func(w *world) {
		w.awaitArchived(0, 80)
		w.admitExtra()
	}, lightSkips, seatsHandedOn)
}

func TestMinersChangeShardsUnderTraffic(t *testing.T) {
	tell(t, shape{shards: 2, miners: 4, committee: 2, epoch: 15, extra: newMiner}, func(w *world) {
		w.extra.start()
		w.stake(false)
		w.awaitMark(joinedBySnapshot, 1)
		w.awaitMark(folderDeleted, 1)
	}, seatsHandedOn, stakeLanded, leftShard)
}

// While shard 1 is down, each of shard 0's miners loses its data and joins by snapshot. With the
// archive down too, only those snapshots can have brought them the messages that shard 1 then reads.
func TestUnreadMessagesOutliveEveryHolder(t *testing.T) {
	tell(t, shape{shards: 2, miners: 8, committee: 4}, func(w *world) {
		senders, receivers := w.machines[:4], w.machines[4:8]
		w.awaitArchived(1, 2)
		resume := shutDown(w, receivers)
		w.check(w.load.AwaitMore(w.ctx, 3))
		w.stopLoad()
		w.awaitArchived(0, w.archived[0].Load()+25)
		for i, m := range senders {
			w.awaitLevel(senders)
			w.wipe(m, "shards")
			w.awaitMark(joinedBySnapshot, i+1)
		}
		w.awaitLevel(senders)
		defer shutDown(w, []*machine{w.archive})()
		resume()
		w.check(audit.Await(w.ctx, audit.Patience, func() error { return allArrived(w.ctx, slices.Concat(senders[:1], receivers[:1])) }))
		w.startLoad()
	})
}

// allArrived asks one holder of each shard whether any coins are under way.
func allArrived(ctx context.Context, holders []*machine) error {
	var underWay uint64
	for shard, m := range holders {
		value, err := m.client.Query(ctx, uint32(shard), 0, coin.QuerySupply, []byte{0})
		if err != nil {
			return err
		}
		supply, err := coin.DecodeSupply(value)
		if err != nil {
			return err
		}
		underWay += supply.Sent - supply.Received
	}
	if underWay != 0 {
		return fmt.Errorf("%w: %d never arrive", audit.ErrSupply, int64(underWay))
	}
	return nil
}
