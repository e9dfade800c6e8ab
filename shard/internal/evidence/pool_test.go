package evidence

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// nth is a shard's nth piece of evidence, against as few miners as the pool allows.
func nth(shard uint32, n int) *wire.Evidence {
	return &wire.Evidence{
		Miner: crypto.PublicKey{byte(shard), byte(n / maxPerMiner), byte(n / maxPerMiner >> 8)},
		First: wire.Vote{Ballot: wire.Ballot{Shard: shard, Height: int64(n)}},
	}
}

func TestOneShardsEvidenceDoesNotHideAnothers(t *testing.T) {
	for _, flood := range []int{wire.MaxBlockEvidence, maxPooled} {
		var p Pool
		for n := range flood {
			require.NoError(t, p.add(nth(1, n), false))
		}
		require.NoError(t, p.add(nth(2, 0), false))
		require.NoError(t, p.add(nth(2, 1), false))
		pending := p.Pending()
		require.Len(t, pending, wire.MaxBlockEvidence)
		require.True(t, slices.EqualFunc(pending[:5], []*wire.Evidence{nth(1, 0), nth(2, 0), nth(1, 1), nth(2, 1), nth(1, 2)}, sameOffence))
		require.LessOrEqual(t, len(p.entries), maxPooled)
		require.Equal(t, flood == maxPooled, p.add(nth(1, flood), false) != nil, "only a full pool refuses the largest share more")
	}
}
