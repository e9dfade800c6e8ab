package consensus

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

func TestBlocksKeepComingThroughAFlood(t *testing.T) {
	t.Parallel()
	s := newShard(t, 4)
	nodes := s.members()
	s.start(nodes...)
	s.decide(1, nodes...)

	flooder := s.host()
	topic, err := flooder.Join(network.ConsensusTopic(0), 0, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Ignore })
	require.NoError(t, err)
	defer topic.Leave()
	victim, random := nodes[0], rand.New(rand.NewPCG(1, 1))
	dropped := func(cause string) (sum uint64) {
		for _, d := range victim.cfg.Host.Stats().Drops {
			if d.Topic == network.ConsensusTopic(0).String() && d.Cause == cause {
				sum += d.Count
			}
		}
		return sum
	}

	// Votes from the far future prove nothing against their sender, so it can go on.
	goal := victim.decisions() + 3
	eventually(t, "blocks during the flood", func() bool {
		for range 2 {
			ballot := wire.Ballot{Height: victim.Snapshot().Height, Round: 1000 + random.Uint32N(1000), Step: wire.StepBA}
			topic.Publish(wire.Encode(&wire.Vote{Ballot: ballot}))
			ballot.Height += 1000 + random.Int64N(1<<40)
			topic.Publish(wire.Encode(&wire.Vote{Ballot: ballot}))
		}
		return dropped("ignored") > 300 && victim.decisions() >= goal
	})
	require.Zero(t, dropped("rejected"))
	early := victim.running.Load().early
	early.mu.Lock()
	kept := early.costs[flooder.ID()]
	early.mu.Unlock()
	require.Zero(t, kept)

	eventually(t, "the rejection of garbage", func() bool {
		topic.Publish(fmt.Append(nil, "garbage", random.Uint64()))
		return dropped("rejected") > 0
	})
	s.decide(2, nodes...)
}

func TestTheEarlyBufferIsBoundedAndFair(t *testing.T) {
	b := newEarlyBuffer(1 << 20)
	b.opened(10)
	vote := func(peer string, height int64) arrival {
		return arrival{network.PeerID(peer), &wire.Vote{Ballot: wire.Ballot{Height: height}}, 200}
	}
	for range 10_000 {
		b.add(vote("flooder", 12))
		b.add(vote("prophet", 10+earlyHeights+1))
	}
	require.Len(t, b.arrivals, b.share/minCost)

	b.add(vote("honest", 11))
	require.Empty(t, b.take())
	b.opened(11)
	require.Equal(t, []arrival{vote("honest", 11)}, b.take())

	for peer := range 100_000 {
		b.add(vote(fmt.Sprint(peer), 12))
	}
	require.LessOrEqual(t, b.total, earlyShares*b.share)
	b.opened(12)
	require.NotEmpty(t, b.take())
	require.Zero(t, b.total)
	require.Empty(t, b.costs)
}

func TestTheBlockServiceRefusesWhatIsNoHash(t *testing.T) {
	t.Parallel()
	n := newShard(t, 1).members()[0]
	_, err := n.serveBlock(t.Context(), "", []byte("short"))
	require.ErrorContains(t, err, "not a block's hash")
	answer, err := n.serveBlock(t.Context(), "", make([]byte, 32))
	require.NoError(t, err)
	require.Empty(t, answer)
}
