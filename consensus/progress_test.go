package consensus

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestANodeThatIsBehindDoesNotBlameTheShard(t *testing.T) {
	t.Parallel()
	s := newShard(t, 4)
	n := s.add(s.committee.Keys[0])
	n.ledger.lead.Store(500)
	n.start()
	n.awaitLog("height=1 ")
	n.locked(func() {
		require.NotContains(t, n.logs.String(), "not advancing")
		require.Regexp(t, `INFO msg="this node is behind the shard" shard=0 height=1 shard_height=500`, n.logs.String())
	})
}
