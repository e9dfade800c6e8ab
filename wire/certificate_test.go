package wire_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

const chainID = wiretest.ChainID

func ballotFor(step wire.Step, block byte) wire.Ballot {
	return wire.Ballot{Shard: 1, Height: 2, Round: 3, Step: step, Block: hashOf(block)}
}

// weighted gives a committee's members these weights, which must descend.
func weighted(t *testing.T, weights ...int64) wiretest.Committee {
	c := wiretest.NewCommittee("weighted", len(weights))
	members := c.Members()
	for i := range members {
		members[i].Weight = weights[i]
	}
	var err error
	c.Committee, err = wire.NewCommittee(members)
	require.NoError(t, err)
	return c
}

func TestCertificateNeedsMoreThanTwoThirdsOfTheWeight(t *testing.T) {
	const third = wire.MaxTotalWeight / 3
	for _, c := range []struct {
		weights []int64
		least   int
	}{
		{[]int64{1}, 1}, {[]int64{1, 1, 1}, 3}, {[]int64{1, 1, 1, 1}, 3}, {slices.Repeat([]int64{1}, 8), 6},
		{slices.Repeat([]int64{1}, 9), 7}, {[]int64{6, 2, 1}, 2}, {[]int64{7, 2, 1}, 1}, {[]int64{third, third, third}, 3},
	} {
		committee := weighted(t, c.weights...)
		for signers := max(c.least-1, 1); signers <= len(c.weights); signers++ {
			err := committee.Certify(ballotFor(wire.StepGC2, 1), signers).Verify(chainID, committee.Committee)
			if signers < c.least {
				require.ErrorContains(t, err, "it needs", "%d of %v", signers, c.weights)
			} else {
				require.NoError(t, err, "%d of %v", signers, c.weights)
			}
		}
	}
}

func TestAlteredCertificateIsRefused(t *testing.T) {
	committee, strangers := wiretest.NewCommittee("a", 4), wiretest.NewCommittee("b", 4)
	ballot := ballotFor(wire.StepGC2, 1)
	genuine := committee.Certify(ballot, 3)
	const forged, misfit = "does not verify", "does not fit a committee of 4"
	for name, c := range map[string]struct {
		alter func(*wire.Certificate)
		fault string
	}{
		"another shard":             {func(c *wire.Certificate) { c.Shard++ }, forged},
		"another height":            {func(c *wire.Certificate) { c.Height++ }, forged},
		"another round":             {func(c *wire.Certificate) { c.Round++ }, forged},
		"another step":              {func(c *wire.Certificate) { c.Step = wire.StepGC1 }, forged},
		"another block":             {func(c *wire.Certificate) { c.Block[0]++ }, forged},
		"another committee's":       {func(c *wire.Certificate) { *c = *strangers.Certify(ballot, 3) }, forged},
		"two shares for three":      {func(c *wire.Certificate) { c.Signature = committee.Certify(ballot, 2).Signature }, forged},
		"no signature":              {func(c *wire.Certificate) { c.Signature = crypto.BLSSignature{} }, forged},
		"a signer that did not":     {func(c *wire.Certificate) { c.Signers = wire.Bitmap{0b1111} }, forged},
		"other signers":             {func(c *wire.Certificate) { c.Signers = wire.Bitmap{0b1110} }, forged},
		"no signers":                {func(c *wire.Certificate) { c.Signers = wire.Bitmap{0} }, "weight 0 of 4; it needs 3"},
		"the first stray bit":       {func(c *wire.Certificate) { c.Signers = wire.Bitmap{0b1_0111} }, misfit},
		"the last stray bit":        {func(c *wire.Certificate) { c.Signers = wire.Bitmap{0b1000_0111} }, misfit},
		"a bitmap that is too long": {func(c *wire.Certificate) { c.Signers = wire.Bitmap{0b0111, 0} }, misfit},
		"no bitmap":                 {func(c *wire.Certificate) { c.Signers = nil }, misfit},
	} {
		altered := *genuine
		c.alter(&altered)
		require.ErrorContains(t, altered.Verify(chainID, committee.Committee), c.fault, name)
	}
	require.ErrorIs(t, genuine.Verify("another-chain", committee.Committee), wire.ErrBadSignature)
	require.NoError(t, genuine.Verify(chainID, committee.Committee))
}

func TestAggregateTakesOneVoteAMemberForOneBallot(t *testing.T) {
	committee, ballot := wiretest.NewCommittee("a", 4), ballotFor(wire.StepGC1, 1)
	first := committee.Vote(0, ballot)
	for i, second := range []*wire.Vote{
		first, committee.Vote(1, ballotFor(wire.StepGC1, 2)),
		{Ballot: ballot, Member: 4, Share: first.Share}, {Ballot: ballot, Member: -1, Share: first.Share}, {Ballot: ballot, Member: 1},
	} {
		_, err := wire.Aggregate(committee.Committee, []*wire.Vote{first, second})
		require.Error(t, err, i)
	}
	_, err := wire.Aggregate(committee.Committee, nil)
	require.ErrorContains(t, err, "no votes")
}

func TestCommitteeHasOneOrder(t *testing.T) {
	members := []wire.Member{member(1, 1), member(2, 1), member(3, 9), member(4, 1)}
	committee, err := wire.NewCommittee(members)
	require.NoError(t, err)
	require.Equal(t, member(1, 1), members[0], "the caller's slice is its own")
	require.Equal(t, member(3, 9), committee.Member(0))
	require.EqualValues(t, 12, committee.TotalWeight())
	for i := 2; i < committee.Size(); i++ {
		before, address := committee.Address(i-1), committee.Address(i)
		require.Negative(t, bytes.Compare(before[:], address[:]))
		index, ok := committee.IndexOf(committee.Member(i).Key.Address())
		require.True(t, ok)
		require.Equal(t, i, index)
	}
	_, ok := committee.IndexOf(crypto.Address{})
	require.False(t, ok)

	slices.Reverse(members)
	reversed, err := wire.NewCommittee(members)
	require.NoError(t, err)
	require.Equal(t, committee.Hash(), reversed.Hash())
}

func TestBadCommitteeIsRefused(t *testing.T) {
	for fault, members := range map[string][]wire.Member{
		"not 0":          nil,
		"not 1025":       make([]wire.Member, wire.MaxMembers+1),
		"twice":          {member(1, 1), member(1, 2)},
		"has weight 0":   {member(1, 0)},
		"has weight -1":  {member(1, 2), member(2, -1)},
		"over the limit": {member(1, wire.MaxTotalWeight), member(2, 1)},
	} {
		_, err := wire.NewCommittee(members)
		require.ErrorContains(t, err, fault)
	}
	committee, err := wire.NewCommittee([]wire.Member{member(1, 1)})
	require.NoError(t, err)
	require.ErrorContains(t, (&wire.Certificate{Signers: wire.Bitmap{1}}).Verify(chainID, committee), "not a valid point")
}
