package gate

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/consensus/internal/fake"
	"github.com/shardmint/shardmint/consensus/internal/sortition"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// fixture is a gate that is open for height 2.
type fixture struct {
	*Gate
	scheme fake.Scheme
	tip    wire.Tip
	now    time.Time
	// ranked is the members by their credentials, best first.
	ranked []int
}

func newFixture(size int) *fixture {
	origin := fake.Origin(0, slices.Repeat([]int64{1}, size)...)
	first := fake.Block(origin, 0, 0, origin.Time.Add(time.Second), "first")
	f := &fixture{now: first.Header.Time.Add(time.Second)}
	for member := range size {
		f.ranked = append(f.ranked, member)
	}
	decision := fake.Certificate(origin.Next, wire.Ballot{Height: 1, Step: wire.StepGC2, Block: first.Hash()}, f.ranked...)
	f.tip = wire.TipAt(first.Certified(decision), origin.Next)
	slices.SortFunc(f.ranked, func(a, b int) int {
		return sortition.Draw(f.entry(a).Proof, 1).Compare(sortition.Draw(f.entry(b).Proof, 1))
	})
	f.Gate = New(0, &f.scheme)
	f.Open(f.tip, origin.Next)
	return f
}

func (f *fixture) entry(member int) *wire.Credential {
	return fake.Credential(member, wire.Sortition{Height: 2}, f.tip.Seed)
}

func (f *fixture) pass(message wire.Message) Result { return f.Admit(f.now, message, 0) }

func (f *fixture) proposal(member int, tx string, changes ...func(*wire.BlockHeader)) *wire.LeaderProposalMessage {
	block := fake.Block(f.tip, member, 0, f.now, tx)
	for _, change := range changes {
		change(&block.Header)
	}
	return fake.Proposal(f.tip.Next, block)
}

func ballot(round uint32, step wire.Step, block byte) wire.Ballot {
	return wire.Ballot{Height: 2, Round: round, Step: step, Block: crypto.Hash{block}}
}

func TestWhatNoHonestPeerSendsIsRejected(t *testing.T) {
	f := newFixture(31)
	best, worst := f.ranked[0], f.ranked[30]
	forgedVote := fake.Vote(0, ballot(0, wire.StepGC1, 1))
	forgedVote.Member = 1
	forgedCredential := f.entry(best)
	forgedCredential.Member = worst
	unsigned, swapped := f.proposal(best, "tx"), f.proposal(best, "tx")
	unsigned.Signature[0]++
	swapped.Block.Txs[0] = wire.NewTx([]byte("other"))
	stranger := f.proposal(best, "tx")
	stranger.Block.Header.Proposer[0]++

	// A credential is checked only if it would take the lead, so this comes before any true one.
	require.Equal(t, Reject, f.pass(forgedCredential).Verdict)

	for name, message := range map[string]wire.Message{
		"a forged vote":            forgedVote,
		"a vote of no member":      fake.Vote(31, ballot(0, wire.StepGC1, 1)),
		"another shard's vote":     fake.Vote(0, wire.Ballot{Shard: 1, Height: 2, Step: wire.StepBA}),
		"a short certificate":      fake.Certificate(f.tip.Next, ballot(900, wire.StepBA, 0), f.ranked[:20]...),
		"a poor credential":        f.entry(worst),
		"no member's credential":   f.entry(31),
		"an unsigned proposal":     unsigned,
		"another body":             swapped,
		"a stranger's proposal":    stranger,
		"a poor leader's proposal": f.proposal(worst, "tx"),
		"a borrowed credential":    f.proposal(worst, "tx", func(h *wire.BlockHeader) { h.Credential = f.entry(best).Proof }),
		"another parent":           f.proposal(best, "tx", func(h *wire.BlockHeader) { h.Parent[0]++ }),
		"a time that stands still": f.proposal(best, "tx", func(h *wire.BlockHeader) { h.Time = f.tip.Time }),
		"a short last commit": f.proposal(best, "tx", func(h *wire.BlockHeader) {
			h.ParentCertificate = fake.Certificate(f.tip.Next, f.tip.Certificate.Ballot, 0)
		}),
		"evidence": &wire.Evidence{First: *forgedVote},
	} {
		result := f.pass(message)
		require.Equal(t, Reject, result.Verdict, name)
		require.Error(t, result.Err, name)
		require.Nil(t, result.Message, name)
	}
	require.Equal(t, Relay, f.pass(f.proposal(best, "tx")).Verdict, "the forgeries took nothing from the real one")
	require.Equal(t, Reject, f.pass(swapped).Verdict, "a known header does not vouch for a body")
}

func TestOnlyNearbyHeightsAndRoundsAreKept(t *testing.T) {
	f := newFixture(4)
	require.Equal(t, Early, f.pass(fake.Vote(0, wire.Ballot{Height: 3, Step: wire.StepBA})).Verdict)
	require.Zero(t, f.pass(fake.Vote(0, wire.Ballot{Height: 1, Step: wire.StepBA})))
	relayed := 0
	for round := range uint32(1000) {
		for block := range byte(20) {
			for _, step := range []wire.Step{wire.StepGC1, wire.StepGC2, wire.StepBA} {
				if f.pass(fake.Vote(0, ballot(round, step, block+1))).Verdict == Relay {
					relayed++
				}
			}
		}
	}
	require.Equal(t, 2*(2*maxValues+maxBAValues), relayed)
	require.Len(t, f.heights[2].rounds, 2)

	certificate := func(round uint32, step wire.Step) Verdict {
		return f.pass(fake.Certificate(f.tip.Next, ballot(round, step, 1), 0, 1, 2)).Verdict
	}
	require.Equal(t, Relay, certificate(500, wire.StepBA))
	f.Follow(2, 501)
	require.Empty(t, f.heights[2].rounds)
	require.Equal(t, Ignore, certificate(499, wire.StepBA))
	require.Equal(t, Relay, certificate(0, wire.StepGC2))
	f.Follow(4, 0)
	require.Empty(t, f.heights)
}

func TestARepeatPassesUncheckedButNotAtOnce(t *testing.T) {
	f := newFixture(4)
	certificate := fake.Certificate(f.tip.Next, ballot(0, wire.StepBA, 0), 0, 1, 2)
	for _, message := range []wire.Message{fake.Vote(0, ballot(0, wire.StepGC1, 1)), f.entry(0), f.proposal(0, "tx"), certificate} {
		first := f.pass(message)
		require.Equal(t, Relay, first.Verdict)
		pairings := f.scheme.Pairings
		require.Zero(t, f.pass(message))
		f.now = f.now.Add(repeatAfter)
		require.Equal(t, first, f.pass(message))
		require.Equal(t, pairings, f.scheme.Pairings)
	}
	f.now = f.now.Add(repeatAfter)
	unchecked := fake.Certificate(f.tip.Next, certificate.Ballot, 3)
	require.Equal(t, Result{Verdict: Ignore, Message: Certificate{certificate}}, f.pass(unchecked))
}

func TestOnlyACredentialThatWouldLeadCostsAPairing(t *testing.T) {
	f := newFixture(4)
	require.IsType(t, Credential{}, f.pass(f.entry(f.ranked[1])).Message)
	worse := f.pass(f.entry(f.ranked[2]))
	require.IsType(t, UnverifiedCredential{}, worse.Message)
	require.Equal(t, Ignore, worse.Verdict)
	require.IsType(t, Credential{}, f.pass(f.entry(f.ranked[0])).Message)
	require.Equal(t, Relay, f.pass(f.proposal(f.ranked[0], "tx")).Verdict)
	require.Equal(t, 2, f.scheme.Pairings)
}

func TestSigningTwiceMakesEvidenceOnce(t *testing.T) {
	f := newFixture(4)
	f.Follow(3, 0) // Even when the height has just been decided.
	for _, sign := range []func(block byte) wire.Message{
		func(block byte) wire.Message { return f.proposal(1, fmt.Sprint(block)) },
		func(block byte) wire.Message { return fake.Vote(1, ballot(0, wire.StepGC1, block)) },
		func(block byte) wire.Message { return fake.Vote(1, ballot(0, wire.StepGC2, block)) },
	} {
		require.Nil(t, f.pass(sign(1)).Evidence)
		second := f.pass(sign(2))
		require.Equal(t, Relay, second.Verdict, "so that others see it too")
		require.Equal(t, f.tip.Next.Member(1).Key, second.Evidence.Miner)
		require.NotEqual(t, second.Evidence.First.Block, second.Evidence.Second.Block)
		require.Zero(t, f.pass(sign(3)))
	}
	for block := range byte(3) {
		require.Nil(t, f.pass(fake.Vote(1, ballot(0, wire.StepBA, block))).Evidence)
	}
}

func TestAFullRoundStillTakesABetterProposal(t *testing.T) {
	f := newFixture(8)
	for _, member := range f.ranked[1 : 1+maxProposals] {
		require.Equal(t, Relay, f.pass(f.proposal(member, "tx")).Verdict)
	}
	require.Zero(t, f.pass(f.proposal(f.ranked[7], "tx")))
	require.Equal(t, Relay, f.pass(f.proposal(f.ranked[0], "tx")).Verdict)
}

func TestAPeerCannotKeepABlockGoingRound(t *testing.T) {
	const size = 1000
	f := newFixture(4)
	proposal := f.proposal(0, "tx")
	repeat := func(size int) Verdict {
		f.now = f.now.Add(repeatAfter)
		result := f.Admit(f.now, proposal, size)
		require.NotNil(t, result.Message, "the mailbox may have lost the first")
		return result.Verdict
	}
	require.Equal(t, Relay, repeat(size))
	require.Equal(t, Ignore, repeat(size+1), "it is padded")
	for range maxProposalRepeats {
		require.Equal(t, Relay, repeat(size))
	}
	require.Equal(t, Ignore, repeat(size))
}
