package consensus

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// In the other tests no mempool has what a leader proposes, so every block is supplied on request.

func TestAProposalIsFilledFromTheMempool(t *testing.T) {
	t.Parallel()
	s := newShard(t, 4)
	s.timing.RoundTimeout = 4 * patience // No block is sent a second time.
	nodes := s.members()
	for _, n := range nodes {
		t.Cleanup(n.cfg.Host.Serve(n.supplyService(), func(context.Context, network.PeerID, []byte) ([]byte, error) {
			t.Error("a peer asked for what it holds")
			return nil, nil
		}))
		for _, leader := range nodes {
			n.ledger.pending = append(n.ledger.pending, wire.NewTx([]byte(leader.ledger.name)))
		}
	}
	s.start(nodes...)
	s.decide(5, nodes...)
}

func TestAProposalIsSentWholeIfNobodySuppliesItsTransactions(t *testing.T) {
	t.Parallel()
	s := newShard(t, 4)
	nodes := s.members()
	for _, n := range nodes {
		for _, stop := range n.unserve {
			stop()
		}
	}
	s.start(nodes...)
	s.decide(3, nodes...)
}

func TestAnOutlineThatCannotBeTrueIsRejected(t *testing.T) {
	t.Parallel()
	s := newShard(t, 1)
	n, peer := s.members()[0], s.add(nil)
	eventually(t, "a link", func() bool { return len(n.cfg.Host.Holders(0)) == 1 })
	judge := func(txs ...wire.Tx) network.Verdict {
		block := s.committee.Block(s.chain.Origin(0))
		block.Txs = txs
		outline := (&wire.LeaderProposalMessage{Block: block}).Outline(peer.ledger.Spread(txs))
		return n.handleProposal(t.Context(), n.cfg.Host.Holders(0)[0], wire.Encode(outline))
	}
	large := wire.NewTx(make([]byte, 3<<20))
	n.ledger.pending = []wire.Tx{large}
	require.Equal(t, network.Ignore, judge(large, large), "it fits, and consensus is not running")
	require.Equal(t, network.Reject, judge(large, large, large), "a few hashes stand for more than a block holds")

	unknown := wire.NewTx([]byte("unknown"))
	require.Equal(t, network.Ignore, judge(unknown), "an honest peer may have let go of the block")
	t.Cleanup(peer.cfg.Host.Serve(peer.supplyService(), func(context.Context, network.PeerID, []byte) ([]byte, error) {
		return wire.EncodeTxs([]wire.Tx{wire.NewTx([]byte("another"))}), nil
	}))
	require.Equal(t, network.Reject, judge(unknown))
}
