package wire_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

func extend(t testing.TB, tip wire.Tip, h *wire.CertifiedHeader) wire.Tip {
	t.Helper()
	tip, err := tip.Extend(h)
	require.NoError(t, err)
	require.Equal(t, h.Hash(), tip.Hash)
	return tip
}

func handOver(from, to wiretest.Committee, tip wire.Tip) *wire.MsgBlock {
	block := from.Block(tip)
	block.Header.NextCommittee, block.Next = to.Hash(), to.Committee
	return block
}

func TestChainIsFollowedThroughAChangeOfCommittee(t *testing.T) {
	old, next := wiretest.NewCommittee("old", 4), wiretest.NewCommittee("next", 3)
	tip := wiretest.NewChain(old).Origin(0)
	tip = extend(t, tip, old.Decide(old.Block(tip, "a")))

	change := old.Decide(handOver(old, next, tip))
	for _, wrong := range []*wire.Committee{nil, old.Committee} {
		_, err := tip.Extend(&wire.CertifiedHeader{BlockHeader: change.BlockHeader, Certificate: change.Certificate, Next: wrong})
		require.ErrorContains(t, err, "does not come with the one that it names")
	}
	tip = extend(t, tip, change)

	retired := old.Decide(old.Block(tip))
	_, err := tip.Extend(retired)
	require.ErrorContains(t, err, "names committee")
	require.ErrorContains(t, retired.Verify(chainID, next.Committee), "names committee")
	require.ErrorContains(t, retired.Verify("another-chain", old.Committee), "is of chain")
	require.EqualValues(t, 3, extend(t, tip, next.Decide(next.Block(tip))).Height)
}

func TestCertifiedHeaderMustStillFollowItsParent(t *testing.T) {
	c := wiretest.NewCommittee("a", 1)
	origin := wiretest.NewChain(c).Origin(0)
	first := c.Block(origin)
	first.Header.Anchor.Height = 5
	tip := extend(t, origin, c.Decide(first))
	for fault, alter := range map[string]func(*wire.BlockHeader){
		"upgrade it":        func(h *wire.BlockHeader) { h.Format++ },
		`is for "other"`:    func(h *wire.BlockHeader) { h.ChainID = "other" },
		"shard 1":           func(h *wire.BlockHeader) { h.Shard = 1 },
		"height 3":          func(h *wire.BlockHeader) { h.Height++ },
		"parent is":         func(h *wire.BlockHeader) { h.Parent[0]++ },
		"time is not after": func(h *wire.BlockHeader) { h.Time = tip.Time },
		"anchor moves back": func(h *wire.BlockHeader) { h.Anchor.Height-- },
		"lacks its parent":  func(h *wire.BlockHeader) { h.ParentCertificate = nil },
		"parent's certificate": func(h *wire.BlockHeader) {
			h.ParentCertificate = c.Decide(c.Block(origin, "a sibling")).Certificate
		},
	} {
		block := c.Block(tip)
		block.Header.Anchor = tip.Anchor
		require.NoError(t, tip.CheckChild(&block.Header))
		alter(&block.Header)
		_, err := tip.Extend(c.Decide(block))
		require.ErrorContains(t, err, fault)
	}
	first.Header.ParentCertificate = tip.Certificate
	require.ErrorContains(t, origin.CheckChild(&first.Header), "first header")
}

func TestOnlyItsOwnGC2CertificateDecidesAHeader(t *testing.T) {
	c := wiretest.NewCommittee("a", 4)
	origin := wiretest.NewChain(c).Origin(0)
	block := c.Block(origin)
	decision := c.Decide(block).Certificate.Ballot
	signedFor := func(alter func(*wire.Ballot)) *wire.CertifiedHeader {
		ballot := decision
		alter(&ballot)
		return block.Certified(c.Certify(ballot, 4))
	}
	extend(t, origin, signedFor(func(b *wire.Ballot) { b.Round = 7 }))
	for name, h := range map[string]*wire.CertifiedHeader{
		"GC1":            signedFor(func(b *wire.Ballot) { b.Step = wire.StepGC1 }),
		"Keep":           signedFor(func(b *wire.Ballot) { b.Step = wire.StepBA }),
		"another shard":  signedFor(func(b *wire.Ballot) { b.Shard++ }),
		"another height": signedFor(func(b *wire.Ballot) { b.Height++ }),
		"another block":  signedFor(func(b *wire.Ballot) { b.Block[0]++ }),
		"short":          block.Certified(c.Certify(decision, 2)),
		"forged":         wiretest.NewCommittee("b", 4).Decide(block),
	} {
		_, err := origin.Extend(h)
		require.Error(t, err, name)
		// The encoding leaves the ballot out, so a peer sees a GC2 certificate with a false signature.
		received, err := wire.DecodeAs[*wire.CertifiedHeader](wire.Encode(h))
		require.NoError(t, err)
		_, err = origin.Extend(received)
		require.Error(t, err, name)
	}
	_, err := origin.Extend(block.Certified(nil))
	require.ErrorContains(t, err, "not a GC2 certificate")
}
