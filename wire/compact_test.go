package wire_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

func proposalOf(txs ...string) *wire.LeaderProposalMessage {
	c := wiretest.NewCommittee("a", 1)
	return &wire.LeaderProposalMessage{PublicKey: c.Keys[0].PublicKey(), Block: c.Block(wiretest.NewChain(c).Origin(0), txs...)}
}

// received is the compact block as a peer decodes it.
func received(t *testing.T, p *wire.LeaderProposalMessage, byHash wire.Bitmap) *wire.CompactBlock {
	compact, err := wire.DecodeAs[*wire.CompactBlock](wire.Encode(p.Compact(byHash)))
	require.NoError(t, err)
	return compact
}

func holding(known ...wire.Tx) func([]wire.Tx) {
	return func(txs []wire.Tx) {
		for i, tx := range txs {
			if at := slices.IndexFunc(known, func(k wire.Tx) bool { return k.Hash == tx.Hash }); at >= 0 {
				txs[i] = known[at]
			}
		}
	}
}

func TestACompactBlockBecomesTheSameProposal(t *testing.T) {
	p := proposalOf("sent whole", "held", "lacking", "", "lacking too")
	p.Block.Txs[3].Bytes = nil
	compact := received(t, p, wire.Bitmap{0b10110})
	require.Equal(t, p.Block.Hash(), compact.Hash())

	missing := compact.Fill(holding(p.Block.Txs[1]))
	require.Equal(t, wire.Bitmap{0b10100}, missing)
	require.Nil(t, compact.Proposal())

	picked, err := p.Block.Pick(missing)
	require.NoError(t, err)
	require.NoError(t, compact.AddMissing(missing, picked))
	require.Nil(t, compact.Fill(holding()))
	require.Equal(t, wire.Encode(p), wire.Encode(compact.Proposal()))
	require.Len(t, wire.Encode(p), compact.Proposal().Size())
}

func TestACompactBlockTakesNothingButWhatItLacks(t *testing.T) {
	p := proposalOf("a", "b")
	a, b := p.Block.Txs[0], p.Block.Txs[1]
	for _, wrong := range [][]wire.Tx{nil, {a}, {b, a}, {a, wire.NewTx([]byte("c"))}, {a, b, b}} {
		require.Error(t, received(t, p, wire.Bitmap{0b11}).AddMissing(wire.Bitmap{0b11}, wrong))
	}
	for _, set := range []wire.Bitmap{nil, {0b100}, {1, 0}} {
		_, err := p.Block.Pick(set)
		require.Error(t, err)
	}
}

func TestMalformedCompactBlocks(t *testing.T) {
	field := func(b []byte, number protowire.Number, value []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(b, number, protowire.BytesType), value)
	}
	compact := func(frame, txs []byte) []byte { return field(nil, 7, field(field(nil, 1, frame), 2, txs)) }
	bare := wire.Encode(proposalOf())
	_, err := wire.Decode(compact(bare, []byte{2, 0, 'x'}))
	require.NoError(t, err)
	for name, data := range map[string][]byte{
		"no frame":                  compact(nil, nil),
		"one inside another":        compact(compact(bare, nil), nil),
		"transactions in the frame": compact(wire.Encode(proposalOf("tx")), nil),
		"an empty item":             compact(bare, []byte{0}),
		"a short hash":              compact(bare, []byte{2, 1, 'x'}),
		"an item of no kind":        compact(bare, []byte{2, 2, 'x'}),
	} {
		_, err := wire.Decode(data)
		require.ErrorContains(t, err, "malformed", name)
	}
}
