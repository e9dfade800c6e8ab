package machine

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/wire"
)

// beforeGenesis casts a member that starts an hour before the genesis time.
func beforeGenesis(t *testing.T, rank int) *story {
	s := newStory(t, rank)
	s.now = s.tip.Time.Add(-time.Hour)
	s.restart()
	return s
}

func TestTheFirstRoundBeginsAtTheGenesisTime(t *testing.T) {
	s := beforeGenesis(t, 0)
	s.allEnter()
	s.wait(time.Hour - ms)
	require.Empty(t, s.actions)
	require.Equal(t, "the genesis time, 2026-01-01T00:00:00Z", s.machine.Status().Waiting)
	require.Equal(t, s.tip.Time, s.machine.Status().Start)

	s.wait(ms)
	one[SignCredential](s)
	s.wait(100 * ms)
	require.False(t, one[Build](s).Immediately)
	s.wait(2399 * ms)
	s.signs()
	s.wait(ms)
	s.signs(s.ballot(0, ba, drop()))
	require.Zero(t, s.machine.lateness, "the wait must not lengthen later sortitions")
}

func TestNoVoteComesBeforeTheGenesisTime(t *testing.T) {
	s := beforeGenesis(t, 3)
	v := s.bestProposes()
	s.certify(0, gc1, v)
	s.wait(time.Hour - ms)
	s.signs()
	s.wait(ms)
	s.signs(s.ballot(0, gc1, v), s.ballot(0, gc2, v))
}

func TestVotesInTheLogWaitForTheGenesisTimeToo(t *testing.T) {
	s := newStory(t, 3)
	v := s.bestProposes()
	s.now = s.tip.Time.Add(-time.Minute)
	s.restart()
	s.wait(time.Minute - ms)
	s.signs()
	s.wait(time.Second)
	s.signs(s.ballot(0, gc1, v))
}

func TestAClockThatIsSetForwardEndsTheWait(t *testing.T) {
	s := beforeGenesis(t, 0)
	require.LessOrEqual(t, s.machine.Wake().Sub(s.now), time.Second, "a timer does not notice that the clock is set")
	s.now = s.tip.Time.Add(time.Hour)
	s.handle(Tick{})
	one[SignCredential](s)
	s.signs()
}

func TestAnObserverStaysAtTheFirstStepUntilTheGenesisTime(t *testing.T) {
	s := beforeGenesis(t, Observer)
	s.wait(time.Minute)
	require.Equal(t, wire.StepPropose, s.machine.Position().Step)
	require.Empty(t, s.machine.Status().Missing)
}

func TestAChainThatOthersBeganEarlyGoesOn(t *testing.T) {
	s := beforeGenesis(t, 3)
	s.certify(0, gc2, s.bestProposes())
	s.signs()
	s.execute()
	s.allEnter()
	v := s.offer(s.block(s.others[0], 0, "second"))
	s.votes(0, gc1, v, s.others[:2]...)
	s.handle(Validated{Block: v})
	s.signs(s.ballot(0, gc1, v), s.ballot(0, gc2, v))
}
