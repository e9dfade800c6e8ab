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

// received is the outline as a peer decodes it.
func received(t *testing.T, p *wire.LeaderProposalMessage, byHash wire.Bitmap) *wire.Outline {
	outline, err := wire.DecodeAs[*wire.Outline](wire.Encode(p.Outline(byHash)))
	require.NoError(t, err)
	return outline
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

func TestAnOutlineBecomesTheSameProposal(t *testing.T) {
	p := proposalOf("sent whole", "held", "lacking", "", "lacking too")
	p.Block.Txs[3].Bytes = nil
	outline := received(t, p, wire.Bitmap{0b10110})
	require.Equal(t, p.Block.Hash(), outline.Hash())

	lacking := outline.Fill(holding(p.Block.Txs[1]))
	require.Equal(t, wire.Bitmap{0b10100}, lacking)
	require.Nil(t, outline.Proposal())

	supplied, err := p.Block.Pick(lacking)
	require.NoError(t, err)
	require.NoError(t, outline.Supply(lacking, supplied))
	require.Nil(t, outline.Fill(holding()))
	require.Equal(t, wire.Encode(p), wire.Encode(outline.Proposal()))
	require.Len(t, wire.Encode(p), outline.Proposal().Size())
}

func TestAnOutlineTakesNothingButWhatItLacks(t *testing.T) {
	p := proposalOf("a", "b")
	a, b := p.Block.Txs[0], p.Block.Txs[1]
	for _, wrong := range [][]wire.Tx{nil, {a}, {b, a}, {a, wire.NewTx([]byte("c"))}, {a, b, b}} {
		require.Error(t, received(t, p, wire.Bitmap{0b11}).Supply(wire.Bitmap{0b11}, wrong))
	}
	for _, set := range []wire.Bitmap{nil, {0b100}, {1, 0}} {
		_, err := p.Block.Pick(set)
		require.Error(t, err)
	}
}

func TestMalformedOutlines(t *testing.T) {
	field := func(b []byte, number protowire.Number, value []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(b, number, protowire.BytesType), value)
	}
	outline := func(frame, txs []byte) []byte { return field(nil, 7, field(field(nil, 1, frame), 2, txs)) }
	bare := wire.Encode(proposalOf())
	_, err := wire.Decode(outline(bare, []byte{2, 0, 'x'}))
	require.NoError(t, err)
	for name, data := range map[string][]byte{
		"no frame":                  outline(nil, nil),
		"an outline in an outline":  outline(outline(bare, nil), nil),
		"transactions in the frame": outline(wire.Encode(proposalOf("tx")), nil),
		"an empty item":             outline(bare, []byte{0}),
		"a short hash":              outline(bare, []byte{2, 1, 'x'}),
		"an item of no kind":        outline(bare, []byte{2, 2, 'x'}),
	} {
		_, err := wire.Decode(data)
		require.ErrorContains(t, err, "malformed", name)
	}
}
