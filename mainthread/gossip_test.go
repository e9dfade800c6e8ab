package mainthread

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/mainthread/internal/headergossip"
	"github.com/shardmint/shardmint/mainthread/internal/headertest"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// forgeries returns the next header of shard 0 under certificates that must not pass.
func forgeries(branches []*headertest.Branch) map[string]*wire.CertifiedHeader {
	own, other, rival := *branches[0], *branches[1], branches[0].Fork()
	h := own.Next()
	under := func(from *wire.CertifiedHeader) *wire.CertifiedHeader {
		return &wire.CertifiedHeader{BlockHeader: h.BlockHeader, Certificate: from.Certificate}
	}
	padded := headertest.Certify(h, own.Committee, 2)
	padded.Certificate.Signers.Set(2)
	return map[string]*wire.CertifiedHeader{
		"forged":            headertest.Certify(h, headertest.NewCommittee("outsiders", 4), 3),
		"short":             headertest.Certify(h, own.Committee, 2),
		"short and padded":  padded,
		"of another block":  under(rival.Next()),
		"of another height": under(own.Next()),
		"of another shard":  under(other.Next()),
	}
}

func TestVerdicts(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now())
	n, b := startNode(t, chain), branches[0]
	for name, h := range forgeries(branches) {
		require.Equal(t, network.Reject, n.judge(h), name)
	}
	require.Equal(t, network.Reject, n.relay.Judge(t.Context(), "", []byte("rubbish")))
	usurpers := b.Fork()
	usurpers.Committee = headertest.NewCommittee("outsiders", 4)
	require.Equal(t, network.Reject, n.judge(usurpers.Next()))
	_, more := headertest.NewChain(3, 4, time.Now())
	require.Equal(t, network.Reject, n.judge(more[2].Next()))

	h := b.Grow(headergossip.Window + 1)
	require.Equal(t, network.Ignore, n.judge(h[headergossip.Window]), "far ahead")
	require.Equal(t, network.Accept, n.judge(h[1]), "early, by the known committee")
	require.Equal(t, network.Accept, n.judge(h[0]))
	eventually(t, "both", func() bool { return n.Headers().Tip(0).Height == 2 })

	// Only a pairing could tell that this copy is forged, and so reject it.
	copied := headertest.Certify(h[1], usurpers.Committee, 3)
	require.Equal(t, network.Ignore, n.judge(copied))
	require.Equal(t, network.Ignore, n.start().judge(copied))

	branches[1].Handover(usurpers.Committee)
	require.Equal(t, network.Ignore, n.judge(branches[1].Next()), "early, by a committee not yet known")
}

func TestBadCertificateIsNeitherStoredNorRelayed(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now())
	n := startNode(t, chain)
	sender, behind := newEar(t, chain, n.addr()), newEar(t, chain, n.addr())
	valid := map[string]bool{}
	relayed := func() {
		before := len(behind.all())
		repeatUntil(t, "a relayed header", func() {
			data := wire.Encode(branches[1].Next())
			valid[string(data)] = true
			sender.Publish(data)
		}, func() bool { return len(behind.all()) > before })
	}
	relayed()
	bad := forgeries(branches)
	for _, h := range bad {
		sender.Publish(wire.Encode(h))
	}
	eventually(t, "the rejections", func() bool { return rejections(n) == uint64(len(bad)) })
	relayed()
	for _, data := range behind.all() {
		require.True(t, valid[string(data)])
	}
	require.Zero(t, n.Headers().Tip(0).Height)
}

// linkedEar returns an ear that is known to hear a node, which takes some headers of a branch.
func linkedEar(n *node, b *headertest.Branch) *ear {
	e := newEar(n.t, n.Chain, n.addr())
	repeatUntil(n.t, "a link", func() { n.decide(b.Next()) }, func() bool { return len(e.all()) > 0 })
	return e
}

func TestHeaderReachesANodeBehindASilentMember(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(2, 4, time.Now())
	member := startNode(t, chain)
	behind, e := startNode(t, chain, member.addr()), linkedEar(member, branches[1])

	// The member has each header under its own certificate, and hears another's before its turn.
	var own []*wire.CertifiedHeader
	var others []*wire.CertifiedHeader
	repeatUntil(t, "the member to speak up", func() {
		h := branches[0].Next()
		own, others = append(own, headertest.Certify(h, branches[0].Committee, 4)), append(others, h)
		member.relay.Fetched(own[len(own)-1])
		require.Equal(t, network.Ignore, member.judge(h))
		member.ref.Tell(verifiedHeader{own[len(own)-1]})
	}, func() bool { return len(own) > 0 && e.has(own[len(own)-1]) })
	behind.reaches(branches[0].Tip)
	require.False(t, e.has(own[0]), "it published before any peer needed it to")
	for _, h := range others {
		require.False(t, e.has(h), "it relayed a certificate that it had not verified")
	}
}

func rejections(n *node) uint64 {
	for _, drop := range n.Host.Stats().Drops {
		if drop.Cause == "rejected" {
			return drop.Count
		}
	}
	return 0
}
