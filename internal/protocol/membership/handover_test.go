package membership

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/wiretest"
)

// vacancy returns a network in which a newcomer is due the seat of a leaver in shard 1, which takes
// in that plan with its next block.
func vacancy(t *testing.T) (n *network, leaver, newcomer *miner) {
	n = newNetwork(t, setup{shards: 2, size: 4, miners: 8})
	leaver, newcomer = n.member(1), n.newMiner()
	n.step(0, setPower(newcomer.key, founderPower))
	n.run(2)
	n.step(0, unstake(leaver))
	n.step(0)
	return n, leaver, newcomer
}

func TestEverySeatChangesHands(t *testing.T) {
	for _, firstHeight := range []int64{1, 1000} {
		n := newNetwork(t, setup{shards: 2, size: 4, miners: 8, epoch: 4, firstHeight: firstHeight})
		unchanged := [][]crypto.PublicKey{slices.Clone(n.chains[0].Sitting), slices.Clone(n.chains[1].Sitting)}
		n.until(func() bool {
			for shard, c := range n.chains {
				for i, key := range c.Sitting {
					if unchanged[shard][i] != key {
						unchanged[shard][i] = crypto.PublicKey{}
					}
				}
			}
			return slices.Equal(slices.Concat(unchanged...), make([]crypto.PublicKey, 8))
		})
	}
}

func TestAMinerVotesFromTwoBlocksAfterItsAnnouncement(t *testing.T) {
	n, leaver, newcomer := vacancy(t)
	c := n.chains[1]
	require.True(t, n.propose(1).Urgent())
	n.step(1)
	announced := c.tip.Height
	require.True(t, c.Serves(newcomer.address))
	n.step(1)
	require.True(t, c.Serves(leaver.address), "no header is certified without it yet")
	n.step(1)
	require.False(t, c.Serves(leaver.address))

	require.True(t, isMember(c.committees[announced+1], leaver.address))
	require.False(t, isMember(c.committees[announced+1], newcomer.address))
	require.True(t, isMember(c.committees[announced+2], newcomer.address))
}

func TestAnAbsentMinerNeverTakesASeat(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 4, miners: 8, epoch: 3})
	whale := n.newMiner()
	whale.absent = true
	n.step(0, setPower(whale.key, 1_000_000))
	n.run(40)
	for _, c := range n.chains {
		require.Len(t, c.Claims(c.rules, whale.key), 4)
		require.False(t, c.Serves(whale.address))
		require.EqualValues(t, 4, c.Current.TotalWeight())
	}

	whale.absent = false
	n.run(2)
	require.EqualValues(t, 4, weightIn(n.chains[1].Current, whale))
}

func TestAShardThatWasStoppedForSeveralEpochsCatchesUp(t *testing.T) {
	n := newNetwork(t, setup{shards: 3, size: 4, miners: 20, epoch: 5})
	n.run(2)
	stopped := n.chains[2]
	before := stopped.Current.Hash()
	n.run(29, 0, 1)
	require.EqualValues(t, 6, n.chains[0].Plan.Epoch)

	n.run(2, 2)
	require.Equal(t, n.pointer(0, 31), stopped.Anchor)
	require.Equal(t, n.chains[0].Plan.Seats[2], stopped.Planned)
	require.True(t, stopped.settled())
	require.NotEqual(t, before, stopped.Current.Hash())
}

func TestWithShardZeroStoppedTheOthersGoOn(t *testing.T) {
	n, _, newcomer := vacancy(t)
	n.run(50, 1)
	require.EqualValues(t, 52, n.Tip(1).Height)
	require.True(t, isMember(n.chains[1].Current, newcomer.address), "the handover needs no block of shard 0")
	require.Nil(t, n.propose(1).Encode())
}

func TestALeaderWithoutThePlanKeepsItsAnchor(t *testing.T) {
	n, _, _ := vacancy(t)
	another := firstPlan(registryOf(1, 1), 2, 4, seedOf(0))
	for _, fetched := range []*Plan{nil, another, {}} {
		offer := n.offer(1)
		offer.Plan = func(crypto.Hash) *Plan { return fetched }
		require.Equal(t, proposal{anchor: n.chains[1].Anchor}, n.gather(1, offer))
	}
}

func TestManyHandoversAreSpreadOverBlocks(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: MaxAnnouncements + 2, miners: 1})
	n.step(0, setPower(n.miners[0].key, 0), setPower(n.newMiner().key, 1))
	offer := n.offer(0)
	offer.Announcements = slices.Insert(offer.Announcements, 0, offer.Announcements[0])
	p := n.gather(0, offer)
	require.Len(t, p.Announcements, MaxAnnouncements)
	require.ErrorContains(t, n.verify(0, proposal{Intake: Intake{Announcements: offer.Announcements[1:]}}), "at most")
	require.NoError(t, n.commit(0, p))
	require.Len(t, n.propose(0).Announcements, 2)
}

func TestTheFirstBindingIsFinal(t *testing.T) {
	n := newNetwork(t, setup{shards: 1, miners: 2})
	founder, newcomer := n.miners[0], n.newMiner()
	n.step(0, setPower(newcomer.key, 1))
	n.run(3)
	for _, m := range []*miner{founder, newcomer} {
		n.step(0, setPower(m.key, 0))
		n.run(3)
		n.step(0, setPower(m.key, 1))

		seed, _ := m.Secrets()
		_, scalar := wiretest.Key("another").Secrets()
		rekeyed, err := crypto.ParseMinerKey(seed, scalar)
		require.NoError(t, err)
		p := n.propose(0)
		p.Announcements[0].Binding = rekeyed.Binding()
		require.NoError(t, rekeyed.Binding().Verify(m.key))
		require.ErrorContains(t, n.verify(0, p), "first binding is final")

		n.run(2)
		require.True(t, isMember(n.chains[0].Current, m.address), "its first binding still serves")
	}
}

func TestAnAnnouncementIsVoidOnceTheMinerHasRegisteredAgain(t *testing.T) {
	n := newNetwork(t, setup{shards: 1, miners: 2})
	m := n.newMiner()
	n.step(0, setPower(m.key, 1))
	old := n.propose(0)
	n.step(0, setPower(m.key, 0))
	n.step(0, setPower(m.key, 1))
	require.ErrorIs(t, n.verify(0, old), ErrNotDue)
}
