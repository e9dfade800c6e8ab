package wire_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

func TestVoteBindsItsMemberBallotAndShare(t *testing.T) {
	c := wiretest.NewCommittee("a", 4)
	vote := c.Vote(1, ballotFor(wire.StepGC1, 1))
	require.NoError(t, vote.Verify(chainID, c.Committee))
	require.NoError(t, vote.VerifyShare(chainID, c.Committee))
	require.ErrorIs(t, vote.Verify("another-chain", c.Committee), wire.ErrBadSignature)
	for name, alter := range map[string]func(*wire.Vote){
		"member":          func(v *wire.Vote) { v.Member = 2 },
		"no such member":  func(v *wire.Vote) { v.Member = 4 },
		"negative member": func(v *wire.Vote) { v.Member = -1 },
		"step":            func(v *wire.Vote) { v.Step = wire.StepGC2 },
		"share":           func(v *wire.Vote) { v.Share = c.Vote(2, v.Ballot).Share },
	} {
		altered := *vote
		alter(&altered)
		require.Error(t, altered.Verify(chainID, c.Committee), name)
		require.Error(t, altered.VerifyShare(chainID, c.Committee), name)
	}

	vote.Share = c.Keys[1].SignBLS([]byte("something else"))
	vote.Signature = c.Keys[1].Sign(vote.SignBytes(chainID, vote.Share))
	require.NoError(t, vote.Verify(chainID, c.Committee))
	require.ErrorIs(t, vote.VerifyShare(chainID, c.Committee), wire.ErrBadSignature, "a member can sign for a false share")
}

func TestCredentialIsForOneMemberSortitionAndSeed(t *testing.T) {
	c, sortition, seed := wiretest.NewCommittee("a", 2), wire.Sortition{Shard: 1, Height: 2}, hashOf(1)
	credential := wire.Credential{Race: sortition, Member: 1, Proof: c.Keys[1].SignBLS(sortition.SignBytes(chainID, seed))}
	require.NoError(t, credential.Verify(chainID, seed, c.Committee))
	require.ErrorIs(t, credential.Verify(chainID, hashOf(2), c.Committee), wire.ErrBadSignature)
	for _, other := range []wire.Credential{{Race: sortition}, {Race: sortition, Member: 2}, {Race: wire.Sortition{Shard: 1, Height: 2, Round: 1}, Member: 1}} {
		other.Proof = credential.Proof
		require.Error(t, other.Verify(chainID, seed, c.Committee))
	}
}

func propose(key *crypto.MinerKey, block *wire.MsgBlock) *wire.LeaderProposalMessage {
	p := &wire.LeaderProposalMessage{PublicKey: key.PublicKey(), Block: block}
	p.Signature = key.Sign(p.Ballot().SignBytes(chainID, crypto.BLSSignature{}))
	return p
}

func TestProposalIsItsProposersAndCoversTheBody(t *testing.T) {
	c := wiretest.NewCommittee("a", 2)
	origin := wiretest.NewChain(c).Origin(0)
	require.NoError(t, propose(c.Keys[0], c.Block(origin, "a", "b")).Verify(chainID))
	require.ErrorContains(t, propose(c.Keys[1], c.Block(origin)).Verify(chainID), "not that of the block's proposer")
	for fault, alter := range map[string]func(*wire.MsgBlock){
		"does not verify":    func(b *wire.MsgBlock) { b.Header.Round++ },
		"transactions":       func(b *wire.MsgBlock) { b.Txs[0], b.Txs[1] = b.Txs[1], b.Txs[0] },
		"evidence":           func(b *wire.MsgBlock) { b.Evidence = []*wire.Evidence{{}} },
		"intake":             func(b *wire.MsgBlock) { b.Intake = []byte{0} },
		"does not change it": func(b *wire.MsgBlock) { b.Next = c.Committee },
	} {
		p := propose(c.Keys[0], c.Block(origin, "a", "b"))
		alter(p.Block)
		require.ErrorContains(t, p.Verify(chainID), fault)
	}
}

func TestEvidenceNeedsTwoValuesWhereOneIsAllowed(t *testing.T) {
	c := wiretest.NewCommittee("a", 2)
	miner, origin := c.Keys[1].PublicKey(), wiretest.NewChain(c).Origin(0)
	of := func(a, b wire.Ballot) *wire.Evidence { return wire.NewEvidence(miner, *c.Vote(1, a), *c.Vote(1, b)) }
	low, high := ballotFor(wire.StepGC1, 1), ballotFor(wire.StepGC1, 2)
	gc1, gc2 := of(low, high), of(ballotFor(wire.StepGC2, 1), ballotFor(wire.StepGC2, 2))
	proposals := wire.NewEvidence(c.Keys[0].PublicKey(), propose(c.Keys[0], c.Block(origin, "a")).Vote(), propose(c.Keys[0], c.Block(origin, "b")).Vote())
	for _, e := range []*wire.Evidence{gc1, gc2, proposals} {
		require.NoError(t, e.Verify(chainID))
		require.ErrorIs(t, e.Verify("another-chain"), wire.ErrBadSignature)
	}
	require.Equal(t, gc1, of(high, low))
	require.Equal(t, gc1.Offence(), gc2.Offence())

	nextRound := high
	nextRound.Round++
	for i, bad := range []struct {
		evidence *wire.Evidence
		fault    string
	}{
		{of(low, low), "different blocks"},
		{of(low, nextRound), "not for the same"},
		{of(low, ballotFor(wire.StepGC2, 2)), "not for the same"},
		{of(ballotFor(wire.StepBA, 0), ballotFor(wire.StepBA, 1)), "several BA values"},
		{&wire.Evidence{Miner: miner, First: gc1.Second, Second: gc1.First}, "lower hash first"},
		{&wire.Evidence{Miner: miner, First: *c.Vote(1, low), Second: gc1.Second}, "name no member"},
		{wire.NewEvidence(miner, *c.Vote(0, low), gc1.Second), "does not verify"},
		{wire.NewEvidence(miner, gc1.First, *c.Vote(0, high)), "does not verify"},
	} {
		require.ErrorContains(t, bad.evidence.Verify(chainID), bad.fault, i)
	}
}
