package ledger_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// withTxs returns a copy of a block with other transactions.
func withTxs(block *wire.MsgBlock, txs ...wire.Tx) *wire.MsgBlock {
	changed := *block
	changed.Txs = txs
	changed.Seal()
	return &changed
}

func TestFaultyLeadersBlockIsRefused(t *testing.T) {
	pair := newShardPair(t)
	source, destination := pair.shards[0], pair.shards[1]

	// The destination has read one message, and an honest block brings the next three.
	source.decide(withTxs(source.propose(), wire.NewTx([]byte("a"))))
	source.decide(source.propose())
	earlier := destination.proposeMessages(1)
	destination.decide(earlier)
	source.decide(withTxs(source.propose(), wire.NewTx([]byte("bcd"))))
	source.decide(source.propose())
	honest := destination.proposeMessages(3)
	m, client := honest.Txs, wire.NewTx([]byte("client"))

	altered := func(change func(*crossshard.Message)) wire.Tx {
		message, _ := crossshard.Parse(slices.Clone(m[2].Bytes))
		change(&message)
		return wire.NewTx(message.Tx())
	}
	withProofs := func(proofs []byte, txs ...wire.Tx) *wire.MsgBlock {
		intake, err := state.DecodeIntake(honest.Intake)
		require.NoError(t, err)
		block := *honest
		intake.Proofs = proofs
		block.Intake = intake.Encode()
		return withTxs(&block, txs...)
	}
	old, err := state.DecodeIntake(earlier.Intake)
	require.NoError(t, err)
	invented := altered(func(m *crossshard.Message) { m.Sequence++ })
	release := wire.NewTx(crossshard.Released{Height: honest.Header.Height}.Tx())

	for name, c := range map[string]struct {
		block  *wire.MsgBlock
		reason string
	}{
		"replays a block's messages with their proof": {withProofs(old.Proofs, earlier.Txs...), "message"},
		"replays one before the new":                  {withTxs(honest, earlier.Txs[0], m[0], m[1], m[2]), "message"},
		"repeats one":                                 {withTxs(honest, m[0], m[1], m[1]), "message"},
		"skips the first":                             {withTxs(honest, m[1], m[2]), "message"},
		"skips one between":                           {withTxs(honest, m[0], m[2]), "message"},
		"reorders":                                    {withTxs(honest, m[1], m[0], m[2]), "message"},
		"alters a payload":                            {withTxs(honest, m[0], m[1], altered(func(m *crossshard.Message) { m.Payload = []byte("x") })), "shard 0"},
		"alters an origin":                            {withTxs(honest, m[0], m[1], altered(func(m *crossshard.Message) { m.Origin[0]++ })), "shard 0"},
		"invents one":                                 {withTxs(honest, m[0], m[1], m[2], invented), "message"},
		"gives no proof":                              {withProofs(nil, m...), "proof"},
		"puts a client's transaction first":           {withTxs(honest, client, m[0], m[1], m[2]), "reserved prefix"},
		"puts a message last":                         {withTxs(honest, m[0], m[1], m[2], client, invented), "reserved prefix"},
		"invents a release":                           {withTxs(honest, m[0], m[1], m[2], release), "reserved prefix"},
		"adds an unknown reserved kind":               {withTxs(honest, m[0], m[1], m[2], wire.NewTx(m[0].Bytes[:4])), "reserved prefix"},
		"is over the size limit":                      {withTxs(honest, m[0], m[1], m[2], wire.NewTx(make([]byte, pairBlockBytes))), "room"},
	} {
		require.ErrorContains(t, destination.validate(c.block), c.reason, "a leader that %s", name)
	}
	require.NoError(t, destination.validate(withTxs(honest, m[0], m[1], m[2], client)))
}

func TestProofCountsOnlyAgainstACertifiedHeader(t *testing.T) {
	for name, certified := range map[string]bool{"it is certified later": true, "another is certified": false} {
		t.Run(name, func(t *testing.T) {
			pair := newShardPair(t)
			source, destination := pair.shards[0], pair.shards[1]
			source.decide(withTxs(source.propose(), wire.NewTx([]byte("a"))))
			source.decide(source.propose())
			block := destination.proposeMessages(1)
			block.Header.Anchor = wire.Pointer{} // So that only the proof names the header.

			// The leader has seen a header that this voter has not, and the voter waits for it.
			cited := pair.headers.retract(0)
			answers := destination.ask(block)
			require.NoError(t, destination.validate(withTxs(&wire.MsgBlock{Header: block.Header})))
			require.Equal(t, cited.Height, pair.headers.sought.Load())

			if !certified {
				rival := *cited.BlockHeader
				rival.Round++
				cited = &wire.CertifiedHeader{BlockHeader: &rival, Certificate: certificateOf(&rival)}
			}
			pair.certify(cited)
			if verdict := answers(); certified {
				require.NoError(t, verdict)
			} else {
				require.ErrorContains(t, verdict, "but shard 0 certified")
			}
		})
	}
}

func TestRequestsOfARoundThatIsOverAreDropped(t *testing.T) {
	shard := newShardPair(t).shards[0]
	block, over := shard.propose(), make(chan struct{})
	close(over)

	shard.self.Tell(actors.VerifyBlock{Block: withTxs(block, wire.NewTx([]byte("late"))), Expiry: over})
	require.NoError(t, shard.validate(block))

	late := actors.Terms{Height: block.Header.Height, Round: 1, Time: time.Now, Expiry: over}
	next := late
	next.Round, next.Expiry = late.Round+1, nil
	shard.self.Tell(actors.ProposeBlockImmediately{Terms: late})
	shard.self.Tell(actors.ProposeBlockImmediately{Terms: next})
	require.Equal(t, next.Round, toldBy[actors.BlockProposed](shard).Round)
}

func TestReservedPrefixIsRefusedFromGossip(t *testing.T) {
	shard := newShardPair(t).shards[0]
	peer := loopbackHost(t)
	topic, err := peer.Join(network.TxsTopic(0), 1<<20, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Accept })
	require.NoError(t, err)
	require.NoError(t, peer.Dial(t.Context(), shard.host.Addrs()[0], false))

	// Transactions are checked in order, so once the honest one is in, the other has had its turn.
	honest := wire.NewTx([]byte("honest"))
	forged := wire.NewTx(crossshard.Message{Source: 1, Payload: []byte("forged")}.Tx())
	data, err := proto.Marshal(&pb.Gossip{Kind: &pb.Gossip_Txs{Txs: wire.EncodeTxs([]wire.Tx{forged, honest})}})
	require.NoError(t, err)
	require.Eventually(t, func() bool {
		if shard.Stats().MempoolTxs == 0 {
			topic.Publish(data)
		}
		return shard.Stats().MempoolTxs > 0
	}, pairPatience, 100*time.Millisecond)
	require.Equal(t, []wire.Tx{honest}, shard.propose().Txs)
}
