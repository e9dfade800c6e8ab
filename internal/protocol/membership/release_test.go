package membership

import (
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
)

// holds checks that no leader has released the miner, and that none may.
func (n *network) holds(m *miner) {
	n.t.Helper()
	require.NotContains(n.t, n.released, m.address)
	require.ErrorContains(n.t, n.verify(0, proposal{Intake: Intake{Released: []crypto.Address{m.address}}}), "may still have a seat")
}

func (n *network) releases(m *miner) {
	n.t.Helper()
	n.run(8)
	require.Equal(n.t, []crypto.Address{m.address}, n.released)
}

func TestAMemberOfAStalledShardIsNotReleased(t *testing.T) {
	n, leaver, _ := vacancy(t)
	n.run(50, 0)
	n.holds(leaver)
	n.releases(leaver)
}

func TestAMemberIsNotReleasedWhileItsSuccessorIsAbsent(t *testing.T) {
	n, leaver, newcomer := vacancy(t)
	newcomer.absent = true
	n.run(20)
	n.holds(leaver)
	newcomer.absent = false
	n.releases(leaver)
}

func TestAMinerThatALaggingShardMayStillSeatIsNotReleased(t *testing.T) {
	n, _, newcomer := vacancy(t)
	late := n.propose(1)
	n.step(0, unstake(newcomer))
	n.run(10, 0)
	require.False(t, n.chains[1].Serves(newcomer.address))
	n.holds(newcomer)

	// Shard 1 wakes under the old plan and seats it. Its next header has the newest anchor and a
	// committee without the miner, which shows only in the committee that comes next.
	require.NoError(t, n.commit(1, late))
	for range 2 {
		n.run(3, 0)
		n.holds(newcomer)
		n.step(1)
	}
	require.True(t, isMember(n.chains[1].Last, newcomer.address))
	n.run(8)
	require.Contains(t, n.released, newcomer.address)
}

func TestTheWaitStartsWhenTheMinerLeavesAndNotWhenTheApplicationAsks(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 1, miners: 2})
	m := n.newMiner()
	n.step(0, setPower(m.key, 1), askRelease(m))
	n.run(5)
	n.holds(m)

	// The header of the block that removes it still has the plan from before.
	n.step(0, setPower(m.key, 0))
	n.step(1)
	n.run(5, 0)
	n.holds(m)
	n.releases(m)
}

func TestNobodyIsReleasedBeforeEveryShardHasACheckpoint(t *testing.T) {
	n := newNetwork(t, setup{shards: 3, size: 1, miners: 3})
	m := n.member(2)
	n.step(0, unstake(m))
	n.run(10, 0, 1)
	n.holds(m)
	n.releases(m)
}

func TestWithOneShardAMinerIsReleasedOnceAHeaderIsCertifiedWithoutIt(t *testing.T) {
	n := newNetwork(t, setup{shards: 1, miners: 2})
	m := n.miners[0]
	n.step(0, unstake(m))
	n.step(0)
	n.holds(m)
	n.step(0)
	n.refuses(t, 0, []fault{
		{"twice", "not waiting", func(p *proposal) { p.Released = append(p.Released, m.address) }},
		{"unasked", "not waiting", func(p *proposal) { p.Released[0] = crypto.Address{1} }},
	})
	n.releases(m)
	n.refuses(t, 0, []fault{{"again", "not waiting", func(p *proposal) { p.Released = []crypto.Address{m.address} }}})
}

func TestAskingAgainDoesNotPutAReleaseOff(t *testing.T) {
	n, leaver, _ := vacancy(t)
	for round := 0; len(n.released) == 0; round++ {
		require.Less(t, round, 10)
		n.step(1)
		n.step(0, askRelease(leaver))
	}
}

func TestOnlyWellFormedEventsOfTheBlockOrOfSuccessfulTransactionsAsk(t *testing.T) {
	n := newNetwork(t, setup{shards: 1, miners: 1})
	failed, asked := crypto.Address{1}, crypto.Address{2}
	n.step(0, func(r *abci.ResponseFinalizeBlock) {
		r.TxResults = []*abci.ExecTxResult{{Code: 1, Events: []abci.Event{crossshard.Release(failed[:])}}}
		r.Events = []abci.Event{{Type: "other"}, crossshard.Release([]byte("short")), crossshard.Release(asked[:]), crossshard.Release(asked[:])}
	})
	n.run(3)
	require.Equal(t, []crypto.Address{asked}, n.released)
}

func TestManyReleasesAreSpreadOverBlocks(t *testing.T) {
	n := newNetwork(t, setup{shards: 1, miners: 1})
	var asks []effect
	for i := range byte(MaxReleases + 1) {
		asks = append(asks, askRelease(&miner{address: crypto.Address{i}}))
	}
	n.step(0, asks...)
	n.run(1)
	require.Len(t, n.released, MaxReleases)
	n.run(1)
	require.Len(t, n.released, MaxReleases+1)
}
