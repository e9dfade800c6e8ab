package machine

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/consensus/internal/fake"
	"github.com/shardmint/shardmint/wire"
)

func (s *story) build() {
	s.handle(Built{Height: s.tip.Height + 1, Block: fake.Body(s.tip.Next, "own"), Time: BlockTime(s.now, s.tip.Time)})
}

func TestTheLeaderKeepsThePace(t *testing.T) {
	s := newStory(t, 0)
	s.allEnter()
	s.wait(99 * ms)
	require.Empty(t, take[Build](s))
	s.wait(ms)
	require.False(t, one[Build](s).Immediately)
	s.wait(899 * ms)
	require.Empty(t, take[Build](s))
	s.wait(ms)
	require.True(t, one[Build](s).Immediately)

	s.build()
	s.build()
	proposal := one[Sign](s)
	require.NoError(t, s.tip.CheckChild(&proposal.Block.Header))
	require.Equal(t, proposal.Block, one[Validate](s).Block, "its own application judges it too")

	s.restart()
	require.Equal(t, proposal, one[Sign](s))
	s.wait(pastDeadline)
	require.Empty(t, take[Build](s))
}

func TestALeaderThatHearsOfABetterOneKeepsItsBlock(t *testing.T) {
	s := newStory(t, 1)
	s.wait(500 * ms)
	one[Build](s)
	s.hear(s.credential(s.ranked[0]))
	s.build()
	s.signs()
}

func TestBeingFirstDoesNotMakeALeader(t *testing.T) {
	s := newStory(t, 3)
	s.offer(s.block(s.ranked[1], 0, "hasty"))
	s.signs()
	s.allEnter()
	s.wait(time.Second)
	s.signs()
	v := s.offer(s.block(s.ranked[0], 0, "best"))
	s.signs(s.ballot(0, gc1, v))
}

func TestMembersDoNotWaitForEverForTheBestCredentialsBlock(t *testing.T) {
	s := newStory(t, 3)
	s.allEnter()
	v := s.offer(s.block(s.ranked[1], 0, "second best"))
	s.wait(1750 * ms)
	s.handle(Validated{Block: v})
	s.signs(s.ballot(0, gc1, v))
}

func TestEvenTheBestFollowsABlockThatAloneCanWin(t *testing.T) {
	s := newStory(t, 0)
	v := s.offer(s.block(s.ranked[1], 0, "ahead"))
	s.votes(0, gc1, v, s.others[:2]...)
	s.handle(Validated{Block: v})
	s.signs(s.ballot(0, gc1, v), s.ballot(0, gc2, v))
	s.wait(time.Second)
	require.Empty(t, take[Build](s))
}

func TestAnInvalidBlockGivesWayToTheNextBest(t *testing.T) {
	s := newStory(t, 3)
	s.allEnter()
	invalid := s.block(s.ranked[0], 0, "invalid")
	s.hear(fake.Proposal(s.tip.Next, invalid))
	s.handle(Validated{invalid.Hash(), errors.New("wrong application hash")})
	require.Contains(t, s.machine.Status().Waiting, "wrong application hash")
	v := s.offer(s.block(s.ranked[1], 0, "valid"))
	s.signs(s.ballot(0, gc1, v))
}

func TestTheBoundsOnTimeAndSize(t *testing.T) {
	for name, c := range map[string]struct {
		round        uint32
		clock, block time.Duration // After the parent.
		tx           string
		refusal      string
	}{
		"within the drift":                 {0, 0, maxDrift, "", ""},
		"past the drift":                   {0, 0, maxDrift + ms, "", "dated after"},
		"the drift does not widen":         {20, 0, 2 * maxDrift, "", "dated after"},
		"a step after a parent from ahead": {0, -time.Hour, ms, "", ""},
		"more than a step after it":        {0, -time.Hour, 2 * ms, "", "dated after"},
		"old":                              {0, 10 * time.Second, ms, "", "before this node's clock"},
		"the past widens":                  {20, 10 * time.Second, ms, "", ""},
		"too large":                        {0, 0, ms, strings.Repeat("x", 1000), "over the limit"},
		"only its envelope is too large":   {0, 0, ms, strings.Repeat("x", 650), ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStory(t, 3)
			s.now = s.tip.Time.Add(c.clock)
			s.restart()
			s.allEnter()
			if c.round > 0 {
				s.certify(c.round-1, ba, drop())
			}
			block := fake.Block(s.tip, s.ranked[0], c.round, s.tip.Time.Add(c.block), c.tx)
			s.hear(fake.Proposal(s.tip.Next, block))
			if objection := s.machine.objection(s.machine.round.candidates[0]); c.refusal == "" {
				require.NoError(t, objection)
			} else {
				require.ErrorContains(t, objection, c.refusal)
				require.Empty(t, take[Validate](s))
			}
		})
	}
}

// decideUntilLeader runs heights in which only voters take part, until the member has the best credential.
func (s *story) decideUntilLeader(voters ...int) {
	for {
		v := s.offer(s.block(voters[0], 0, "tx"))
		s.votes(0, gc1, v, voters...)
		s.handle(Validated{Block: v})
		s.votes(0, gc2, v, voters...)
		if s.execute(); s.ranked[0] == s.self {
			return
		}
	}
}

func TestSortitionDoesNotWaitForAMemberThatIsOffline(t *testing.T) {
	s := newStory(t, 3)
	s.decideUntilLeader(s.others[:2]...)
	s.hear(s.credential(s.others[0]))
	require.False(t, s.machine.sortitionOver())
	s.hear(s.credential(s.others[1]))
	require.True(t, s.machine.sortitionOver())
}

func TestAForgedCredentialEndsOnlyOneSortitionEarly(t *testing.T) {
	s := newStory(t, 1)
	s.hear(s.credential(s.ranked[2]))
	s.hear(s.credential(s.ranked[3]))
	forged := s.credential(s.ranked[3])
	forged.Member = s.ranked[0]
	s.hear(forged)
	require.True(t, s.machine.sortitionOver())
	s.hear(s.credential(s.ranked[0]))
	require.False(t, s.machine.allHeard())
}

func TestTheLengthOfSortitionFollowsTheWinnersLateness(t *testing.T) {
	h := newHistory(Timing{RoundTimeout: 1500 * ms})
	h.add(time.Minute)
	require.Equal(t, 500*ms, h.sortitionLength())
	for range historyHeights {
		h.add(100 * ms)
	}
	require.Equal(t, 170*ms, h.sortitionLength())
}

func TestTheLeaderAddsLateVotesButNoBadShare(t *testing.T) {
	for _, good := range []bool{true, false} {
		s := newStory(t, 3)
		s.decideUntilLeader(s.others[:2]...)
		late := s.others[2]
		require.False(t, s.tip.Certificate.Signers.Has(late))
		s.hear(map[bool]func(int, wire.Ballot) *wire.Vote{true: fake.Vote, false: fake.SpoiltVote}[good](late, s.tip.Certificate.Ballot))
		s.wait(500 * ms)
		lastCommit := one[Build](s).LastCommit
		require.Equal(t, good, lastCommit.Signers.Has(late))
		require.NoError(t, s.scheme.Certificate(lastCommit, s.tip.Next))
	}
}
