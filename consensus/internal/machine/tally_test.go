package machine

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/consensus/internal/fake"
	"github.com/shardmint/shardmint/crypto"
)

func TestBadSharesCostFewPairings(t *testing.T) {
	const size, faulty = 31, 10
	s := &story{T: t, tip: fake.Origin(0, slices.Repeat([]int64{1}, size)...), self: Observer}
	s.now = s.tip.Time
	s.restart()
	v := crypto.Hash{1}

	// One vote short of a quorum, each faulty member in turn seems to complete it.
	for member := faulty; member < size-1; member++ {
		s.votes(0, gc1, v, member)
	}
	for member := range faulty {
		s.hear(fake.SpoiltVote(member, s.ballot(0, gc1, v)))
	}
	s.votes(0, gc1, v, size-1)
	require.Equal(t, v, s.machine.Status().Graded)
	require.LessOrEqual(t, s.scheme.Pairings, size+faulty+1, "no share is checked twice")

	s.scheme.Pairings = 0
	for member := range faulty {
		for value := range byte(8) {
			s.hear(fake.SpoiltVote(member, s.ballot(1, ba, crypto.Hash{value})))
		}
	}
	require.Zero(t, s.scheme.Pairings, "votes that can make no certificate are not worth a pairing")
}
