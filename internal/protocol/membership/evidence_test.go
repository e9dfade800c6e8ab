package membership

import (
	"slices"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/wire"
)

func TestEvidenceReachesShardZeroOnceWithRegistryPower(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 4, miners: 8})
	here, there := n.member(0), n.member(1)
	n.step(0, setPower(there.key, 33))
	n.run(3)
	n.evidence = []*wire.Evidence{there.doubleVote(1, 2, 0), there.doubleVote(1, 2, 0), there.doubleVote(1, 2, 1), here.doubleVote(0, 2, 0)}
	require.True(t, n.propose(0).Urgent())
	n.run(5)

	require.Equal(t, []abci.Misbehavior{{
		Type: abci.MisbehaviorType_DUPLICATE_VOTE, Validator: abci.Validator{Address: there.address[:], Power: 33},
		Height: 3, Time: n.chains[1].headers[2].Time, TotalVotingPower: 103,
	}, {
		Type: abci.MisbehaviorType_DUPLICATE_VOTE, Validator: abci.Validator{Address: here.address[:], Power: founderPower},
		Height: 2, Time: n.chains[0].headers[2].Time, TotalVotingPower: 103,
	}}, n.misbehavior)
}

func TestAMinerThatHasLeftAnswersWithItsLastPowerUntilItsEvidenceExpires(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 4, miners: 8, age: 32 * time.Second})
	cheat := n.member(1)
	n.step(0, setPower(cheat.key, 33))
	n.step(0, unstake(cheat))
	n.until(func() bool { return len(n.released) == 1 })
	last := n.Tip(1).Height
	for !isMember(n.chains[1].committees[last], cheat.address) {
		last--
	}

	c, e := n.chains[0], cheat.doubleVote(1, last, 0)
	require.NoError(t, c.Fresh(e))
	released := n.now
	for c.Fresh(e) == nil {
		require.EqualValues(t, 33, c.MisbehaviorAt(n.Tip(0).Height+1, []*wire.Evidence{e}, Intake{Occasions: []OffenceTime{{}}})[0].Validator.Power)
		n.run(1)
		require.LessOrEqual(t, n.now.Sub(released), n.age, "evidence outlives an unbonding period of its own age")
	}
	n.until(func() bool { return len(c.former) == 0 })
}

func TestAMinerThatHasLeftButStillSitsIsNotForgotten(t *testing.T) {
	n, leaver, newcomer := vacancy(t)
	n.age, newcomer.absent = 16*time.Second, true
	n.run(50)
	n.evidence = []*wire.Evidence{leaver.doubleVote(1, n.Tip(1).Height, 0)}
	n.run(1)
	require.EqualValues(t, founderPower, n.misbehavior[0].Validator.Power)
}

func TestFalseEvidenceIsRefused(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 4, miners: 8})
	n.run(3)
	cheat, outsider := n.member(1), n.member(0)
	n.evidence = []*wire.Evidence{cheat.doubleVote(1, 2, 0)}
	with := func(e *wire.Evidence) func(*proposal) { return func(p *proposal) { p.evidence[0] = e } }
	framed, agreeing := outsider.doubleVote(1, 2, 0), cheat.doubleVote(1, 2, 0)
	framed.Miner, agreeing.Second = cheat.key, agreeing.First
	n.refuses(t, 0, []fault{
		{"signed by another", wire.ErrBadSignature.Error(), with(framed)},
		{"one vote twice", "different blocks", with(agreeing)},
		{"no member", "had no seat in shard 1 at height 2", with(outsider.doubleVote(1, 2, 0))},
		{"no such shard", "names shard 2", with(cheat.doubleVote(2, 2, 0))},
		{"before the first block", "too old", with(cheat.doubleVote(1, 0, 0))},
		{"undated", "does not date", func(p *proposal) { p.Occasions = nil }},
		{"a date alone", "does not date", func(p *proposal) { p.evidence = nil }},
		{"another height", "wrongly dated", func(p *proposal) { p.Occasions[0].Height++ }},
		{"another time", "wrongly dated", func(p *proposal) { p.Occasions[0].Time = n.now }},
		{"twice in a block", "already committed", func(p *proposal) {
			p.evidence, p.Occasions = append(p.evidence, cheat.doubleVote(1, 2, 1)), slices.Repeat(p.Occasions, 2)
		}},
	})
	_, err := CheckOffence(n.chains[0].rules.ChainID, 2, n, cheat.doubleVote(2, 2, 0))
	require.ErrorContains(t, err, "names shard 2 of 2")

	committed := n.propose(0)
	n.run(1)
	committed.Checkpoints = nil
	require.ErrorIs(t, n.verify(0, committed), ErrCommitted)
}

func TestEvidenceWaitsForItsHeightToBeDecided(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 1, miners: 2})
	n.evidence = []*wire.Evidence{n.member(1).doubleVote(1, 1, 0)}
	require.ErrorIs(t, n.verify(0, proposal{evidence: n.evidence, Intake: Intake{Occasions: []OffenceTime{{}}}}), ErrWaiting)
	n.run(3, 0)
	require.Empty(t, n.misbehavior)
	n.run(2)
	require.Len(t, n.misbehavior, 1)
}

func TestEvidenceExpiresInTheLastSixteenthOfItsAge(t *testing.T) {
	const age = 64 * time.Second
	n := newNetwork(t, setup{shards: 2, size: 1, miners: 2, age: age})
	n.run(100)
	c := n.chains[0]
	for range 6 { // Each starts at another point of a period.
		n.run(1, 1)
		n.run(1, 0)
		covered, late := n.now, []*wire.Evidence{n.member(0).doubleVote(0, n.Tip(0).Height, 0), n.member(1).doubleVote(1, n.Tip(1).Height, 0)}
		n.until(func() bool { return c.Fresh(late[0]) != nil || c.Fresh(late[1]) != nil })
		require.Greater(t, n.now.Sub(covered), age-age/periodsPerAge)
		require.LessOrEqual(t, n.now.Sub(covered), age+time.Second, "the first block past the age ends it")
		for _, e := range late {
			require.ErrorIs(t, n.verify(0, proposal{evidence: []*wire.Evidence{e}, Intake: Intake{Occasions: []OffenceTime{{}}}}), ErrExpired)
		}
		n.run(int(n.Tip(0).Height % 3))
	}
}

func TestEvidenceDoesNotAgeBeforeACheckpointCoversIt(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 1, miners: 2, age: 16 * time.Second})
	n.run(2)
	for range 50 { // Shard 1's second header does not get through.
		require.NoError(t, n.commit(0, proposal{}))
	}
	require.ErrorIs(t, n.chains[0].Fresh(n.member(1).doubleVote(1, 1, 0)), ErrExpired)
	n.evidence = []*wire.Evidence{n.member(1).doubleVote(1, 2, 0)}
	n.run(50)
	require.Len(t, n.misbehavior, 1, "and it does not count again once it is forgotten")
	require.Empty(t, n.chains[0].offences)
}

func TestALongerAgeRevivesNoEvidence(t *testing.T) {
	n := newNetwork(t, setup{shards: 1, miners: 1, age: 4 * time.Second})
	n.evidence = []*wire.Evidence{n.member(0).doubleVote(0, 1, 0)}
	n.run(10)
	n.age = time.Hour
	n.run(10)
	require.Len(t, n.misbehavior, 1)
}

func TestEvidenceIsBoundedByMinerAndByBlock(t *testing.T) {
	n := newNetwork(t, setup{shards: 1, miners: 9})
	n.run(maxOffences + 1)
	for _, m := range n.miners {
		for height := range int64(maxOffences + 1) {
			n.evidence = append(n.evidence, m.doubleVote(0, 1+height, 0))
		}
	}
	n.run(1)
	require.Len(t, n.misbehavior, wire.MaxBlockEvidence)
	n.run(2)
	require.Len(t, n.misbehavior, 9*maxOffences)
}

func TestFormerMinersAreBounded(t *testing.T) {
	r := &Record{Registry: registryOf(7, 8)}
	for i := range MaxMiners {
		r.former = append(r.former, formerMiner{key: keyNumber(2 + i), power: 1})
	}
	next := &Record{Registry: r.Registry[1:], former: r.formerAfter(r.Registry[1:])}
	require.Len(t, next.former, MaxMiners)
	require.EqualValues(t, 7, next.lastPower(keyNumber(0)))
	require.Zero(t, next.lastPower(keyNumber(2)), "the oldest is forgotten")

	back := &Record{Registry: registryOf(9, 8), former: next.formerAfter(registryOf(9, 8))}
	require.EqualValues(t, 9, back.lastPower(keyNumber(0)))
}

func TestAnAnchorInTheFutureDoesNotShieldACommittee(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 1, miners: 2})
	n.run(3)
	n.chains[1].headers[2].Anchor.Height = 1 << 62
	n.evidence = []*wire.Evidence{n.member(1).doubleVote(1, 2, 0)}
	n.run(1, 0)
	require.Len(t, n.misbehavior, 1)
	require.Equal(t, n.Tip(0).Height-1, n.misbehavior[0].Height, "an application may fail a block for evidence from the future")
}
