package machine

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/consensus/internal/fake"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

const gc1, gc2, ba = wire.StepGC1, wire.StepGC2, wire.StepBA

func TestTwoStepsDecideAndEachVoteFollowsItsRecords(t *testing.T) {
	s := newStory(t, 3)
	v := s.bestProposes()
	s.signs(s.ballot(0, gc1, v))
	s.votes(0, gc1, v, s.others[0])
	s.signs()
	s.votes(0, gc1, v, s.others[1])
	s.signs(s.ballot(0, gc2, v))
	s.votes(0, gc2, v, s.others[:2]...)

	commit := one[Commit](s)
	require.True(t, commit.Certificate.Decides(0, 1, commit.Block.Hash()))
	require.Len(t, s.log, 4)
	require.Equal(t, v, s.log[0].Block.Hash())
	require.Equal(t, s.ballot(0, gc1, v), *s.log[1].Intent)
	require.Equal(t, s.ballot(0, gc1, v), s.log[2].Certificate.Ballot)
	require.Equal(t, s.ballot(0, gc2, v), *s.log[3].Intent)
	require.Zero(t, s.machine.Wake())
}

func TestAnObserverDecidesAndDoesNothingElse(t *testing.T) {
	s := newStory(t, Observer)
	v := s.bestProposes()
	s.votes(0, gc2, v, s.others[:3]...)
	require.Equal(t, v, one[Commit](s).Certificate.Block)
	take[Observed](s)
	require.Empty(t, s.actions)
}

func TestNoTimerEndsARound(t *testing.T) {
	s := newStory(t, 3)
	s.wait(time.Hour)
	s.signs(s.ballot(0, ba, drop()))
	require.Zero(t, s.machine.Position().Round)
	s.votes(0, ba, drop(), s.others[:2]...)
	require.EqualValues(t, 1, s.machine.Position().Round)
}

func TestAfterBAOnlyTheBAVoteChanges(t *testing.T) {
	s := newStory(t, 3)
	s.wait(pastDeadline)
	s.signs(s.ballot(0, ba, drop()))
	v := s.bestProposes()
	s.certify(0, gc1, v)
	s.signs(s.ballot(0, ba, v))
}

func TestAGC2VoteBindsAcrossARestart(t *testing.T) {
	s := newStory(t, 3)
	v := s.bestProposes()
	s.certify(0, gc1, v)
	s.restart()
	s.signs(s.ballot(0, gc1, v), s.ballot(0, gc2, v))
	require.NotNil(t, s.machine.Block(v))
	s.wait(pastDeadline)
	s.signs(s.ballot(0, ba, v))
}

func TestAKeptBlockIsVotedForUnjudgedUntilADropCertificateComes(t *testing.T) {
	s := newStory(t, 3)
	v := s.block(s.others[0], 0, "kept").Hash()
	s.actions = nil
	s.certify(0, ba, v)
	s.offer(s.block(s.others[1], 1, "fresh"))
	s.wait(pastDeadline)
	s.signs(s.ballot(1, gc1, v), s.ballot(1, ba, v))
	require.Empty(t, take[Validate](s))
	require.Empty(t, take[SignCredential](s))
	require.Equal(t, v, take[Fetch](s)[0].Block)

	s.restart()
	s.signs(s.ballot(1, gc1, v), s.ballot(1, ba, v))
	s.certify(0, ba, drop())
	s.signs(s.ballot(1, ba, drop()))
}

func TestOfTwoKeptBlocksAllChooseTheLower(t *testing.T) {
	for _, order := range [][]crypto.Hash{{{1}, {2}}, {{2}, {1}}} {
		s := newStory(t, 3)
		s.certify(6, ba, order[0])
		s.certify(6, ba, order[1])
		require.EqualValues(t, 7, s.machine.Position().Round)
		require.Equal(t, crypto.Hash{1}, s.machine.Status().Kept)
	}
}

func TestAGradedBlockIsFetchedBeforeItIsVouchedFor(t *testing.T) {
	s := newStory(t, 3)
	block := s.block(s.others[0], 0, "hidden")
	v := block.Hash()
	s.certify(0, gc1, v)
	s.signs(s.ballot(0, gc1, v))
	require.Empty(t, take[Fetch](s), "the proposal may be on its way")
	s.wait(100 * ms)
	require.Equal(t, v, one[Fetch](s).Block)
	require.Contains(t, s.machine.Status().Waiting, "which has a certificate")

	s.handle(Fetched{block})
	s.signs(s.ballot(0, gc2, v))
	require.Empty(t, take[Validate](s))

	s.certify(5, ba, drop())
	require.NotNil(t, s.machine.Block(v), "it is kept until the height is decided")
}

func TestAGradedBlockThatCannotBeHadIsDropped(t *testing.T) {
	s := newStory(t, 3)
	s.certify(0, gc1, crypto.Hash{1})
	s.wait(pastDeadline)
	s.signs(s.ballot(0, gc1, crypto.Hash{1}), s.ballot(0, ba, drop()))
}

func TestAGC2CertificateOfAnyRoundDecides(t *testing.T) {
	s := newStory(t, 3)
	block := s.block(s.others[0], 0, "old")
	s.certify(4, ba, drop())
	s.certify(0, gc2, block.Hash())
	require.True(t, s.machine.Position().Decided)
	require.Empty(t, take[Commit](s))
	s.handle(Fetched{block})
	require.Equal(t, block, one[Commit](s).Block)
}

func TestAStuckMemberSaysEverythingAgain(t *testing.T) {
	s := newStory(t, 3)
	block := s.block(s.others[0], 0, "tx")
	v := block.Hash()
	s.certify(0, ba, v)
	s.certify(0, ba, drop())
	s.handle(Fetched{block})
	s.certify(1, gc1, v)
	s.wait(400 * ms)
	var votes, certificates []wire.Ballot
	for _, send := range take[Send](s) {
		switch m := send.Message.(type) {
		case *wire.Vote:
			votes = append(votes, m.Ballot)
		case *wire.Certificate:
			certificates = append(certificates, m.Ballot)
		}
	}
	require.Equal(t, []wire.Ballot{s.ballot(1, gc1, v), s.ballot(1, gc2, v)}, votes)
	require.Equal(t, []wire.Ballot{s.ballot(0, ba, v), s.ballot(0, ba, drop()), s.ballot(1, gc1, v)}, certificates)
}

func TestABadShareIsLeftOutAndItsSenderWatched(t *testing.T) {
	s := newStory(t, 3)
	v, culprit := s.bestProposes(), s.others[0]
	s.hear(fake.SpoiltVote(culprit, s.ballot(0, gc1, v)))
	s.votes(0, gc1, v, s.others[1])
	s.signs(s.ballot(0, gc1, v))
	s.votes(0, gc1, v, s.others[2])
	s.signs(s.ballot(0, gc2, v))

	s.scheme.Pairings = 0
	s.hear(fake.SpoiltVote(culprit, s.ballot(0, gc2, v)))
	s.votes(0, gc2, v, s.others[1:]...)
	require.False(t, one[Commit](s).Certificate.Signers.Has(culprit))
	require.Equal(t, 2, s.scheme.Pairings, "one for the culprit's share and one for the aggregate")
}

func TestMessagesOfTheNextHeightWaitForExecution(t *testing.T) {
	s := newStory(t, Observer)
	block := s.block(s.others[0], 0, "first")
	s.certify(0, gc2, s.offer(block))
	next := wire.TipAt(block.Certified(s.machine.decision), s.tip.Next)
	s.gate.Open(next, s.tip.Next)

	child := fake.Block(next, 0, 0, next.Time.Add(ms), "second")
	s.hear(fake.Proposal(next.Next, child))
	s.hear(fake.Certificate(next.Next, wire.Ballot{Height: 2, Step: gc2, Block: child.Hash()}, 0, 1, 2))
	s.execute()
	require.Equal(t, child, one[Commit](s).Block)
}

func TestLostRequestsToTheLedgerAreRepeated(t *testing.T) {
	s := newStory(t, 3)
	block := s.block(s.others[0], 0, "tx")
	s.hear(fake.Proposal(s.tip.Next, block))
	one[Validate](s)
	s.handle(LedgerReset{})
	one[Validate](s)
	s.handle(Validated{block.Hash(), errors.New("no")})
	s.handle(LedgerReset{})
	require.Empty(t, take[Validate](s), "a block is judged once")

	s.certify(0, gc2, block.Hash())
	require.False(t, one[Commit](s).Again)
	s.handle(LedgerReset{})
	require.True(t, one[Commit](s).Again)
}

func TestASplitVoteStartsBABeforeTheDeadline(t *testing.T) {
	s := newStory(t, 3)
	v, rival := s.bestProposes(), crypto.Hash{1}
	s.signs(s.ballot(0, gc1, v))

	// One member alone cannot do it, whatever it signs.
	s.votes(0, gc1, rival, s.others[0])
	s.votes(0, gc1, crypto.Hash{2}, s.others[0])
	s.votes(0, gc1, v, s.others[1])
	s.signs()

	s.votes(0, gc1, rival, s.others[2])
	s.signs(s.ballot(0, ba, drop()))
}
