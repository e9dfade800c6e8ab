package consensus

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// In the other tests no mempool has what a leader proposes, so all transactions are fetched from peers.

func TestAProposalIsFilledFromTheMempool(t *testing.T) {
	t.Parallel()
	s := newShard(t, 4)
	nodes := s.members()
	for _, n := range nodes {
		t.Cleanup(n.cfg.Host.Serve(n.missingTxsService(), func(context.Context, network.PeerID, []byte) ([]byte, error) {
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

func TestAProposalIsSentWholeIfNobodyServesItsMissingTransactions(t *testing.T) {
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

// compactReceiver is a node at height 1, with two peers that answer for any compact block as the test says.
type compactReceiver struct {
	*node
	peers [2]*node
	asked atomic.Int64
}

func newCompactReceiver(t *testing.T, answers [2]func(context.Context) []wire.Tx) *compactReceiver {
	s := newShard(t, 1)
	o := &compactReceiver{node: s.add(nil), peers: [2]*node{s.add(nil), s.add(nil)}}
	for i, peer := range o.peers {
		t.Cleanup(peer.cfg.Host.Serve(peer.missingTxsService(), func(ctx context.Context, _ network.PeerID, _ []byte) ([]byte, error) {
			o.asked.Add(1)
			return wire.EncodeTxs(answers[i](ctx)), nil
		}))
	}
	s.start(o.node)
	eventually(t, "the start", func() bool { return o.Snapshot().Height == 1 })
	return o
}

func (o *compactReceiver) propose(txs ...wire.Tx) *wire.LeaderProposalMessage {
	c := o.shard.committee
	p := &wire.LeaderProposalMessage{PublicKey: c.Keys[0].PublicKey(), Block: c.Block(o.shard.chain.Origin(0))}
	p.Block.Txs = txs
	p.Block.Seal()
	p.Signature = c.Keys[0].Sign(p.Ballot().SignBytes(o.shard.chain.ID, crypto.BLSSignature{}))
	return p
}

// hear gives the node a compact block, as from the first peer.
func (o *compactReceiver) hear(p *wire.LeaderProposalMessage, padding ...byte) network.Verdict {
	data := append(wire.Encode(p.Compact(o.ledger.Spread(p.Block.Txs))), padding...)
	return o.handleProposal(o.shard.t.Context(), o.peers[0].cfg.Host.ID(), data)
}

func answer(txs ...wire.Tx) func(context.Context) []wire.Tx {
	return func(context.Context) []wire.Tx { return txs }
}

func TestAPeerThatLiesOrStallsDoesNotSpoilACompactBlock(t *testing.T) {
	t.Parallel()
	tx := wire.NewTx([]byte("lacking"))
	stall := func(ctx context.Context) []wire.Tx { <-ctx.Done(); return nil }
	for _, sender := range []func(context.Context) []wire.Tx{answer(wire.NewTx([]byte("another"))), answer(), stall} {
		o := newCompactReceiver(t, [2]func(context.Context) []wire.Tx{sender, answer(tx)})
		require.Equal(t, network.Accept, o.hear(o.propose(tx)))
	}
}

func TestOnlyALeadersCompactBlockMakesANodeAskAndNotOften(t *testing.T) {
	t.Parallel()
	o := newCompactReceiver(t, [2]func(context.Context) []wire.Tx{answer(), answer()})
	tx, other := wire.NewTx([]byte("lacking")), wire.NewTx([]byte("other"))
	unsigned, swapped := o.propose(tx), o.propose(tx)
	unsigned.Signature[0]++
	swapped.Block.Txs = []wire.Tx{other}
	require.Equal(t, network.Reject, o.hear(unsigned))
	require.Equal(t, network.Reject, o.hear(swapped))
	require.Zero(t, o.asked.Load())

	for range 5 {
		require.Equal(t, network.Ignore, o.hear(o.propose(tx)), "an honest peer may have let go of the block")
	}
	require.EqualValues(t, 2*len(o.peers), o.asked.Load())
}

func TestACompactBlockIsHeldToTheSizeOfItsProposal(t *testing.T) {
	t.Parallel()
	o := newCompactReceiver(t, [2]func(context.Context) []wire.Tx{answer(), answer()})
	large, small := wire.NewTx(make([]byte, 3<<20)), wire.NewTx(make([]byte, 100))
	o.ledger.pending = []wire.Tx{large, small}
	require.Equal(t, network.Reject, o.hear(o.propose(large, large, large)), "a few hashes stand for more than a block holds")

	p := o.propose(small)
	require.Equal(t, network.Accept, o.hear(p))
	padding := protowire.AppendBytes(protowire.AppendTag(nil, 99, protowire.BytesType), make([]byte, 1<<10))
	time.Sleep(250 * time.Millisecond) // Any repeat that comes sooner is ignored.
	require.Equal(t, network.Ignore, o.hear(p, padding...))
}
