package wire_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/wire"
)

func TestDeprecatedNamesStillWork(t *testing.T) {
	credential := wire.Credential{Race: wire.Race{Shard: 1, Height: 2, Round: 3}}
	require.Equal(t, wire.Sortition{Shard: 1, Height: 2, Round: 3}, credential.Race)

	p, byHash := proposalOf("whole", "by hash"), wire.Bitmap{0b10}
	compact, err := wire.DecodeAs[*wire.Outline](wire.Encode(p.Outline(byHash)))
	require.NoError(t, err)
	require.Nil(t, compact.Proposal())
	require.NoError(t, compact.Supply(byHash, p.Block.Txs[1:]))
	require.Equal(t, wire.Encode(p), wire.Encode(compact.Proposal()))
}
