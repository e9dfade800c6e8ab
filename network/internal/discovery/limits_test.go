package discovery

import (
	"fmt"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"
)

func TestSurplusSparesHoldersAndLookups(t *testing.T) {
	now := time.Unix(1e9, 0)
	dialled := map[peer.ID]*outbound{
		"oldest": {since: now.Add(-3 * time.Hour)},
		"newer":  {since: now.Add(-2 * time.Hour)},
		"holder": {since: now.Add(-time.Hour), needed: true},
		"lookup": {since: now},
	}
	require.Empty(t, surplus(dialled, 3, now))
	require.Equal(t, []peer.ID{"newer"}, surplus(dialled, 2, now))
	require.Equal(t, []peer.ID{"newer", "oldest"}, surplus(dialled, 0, now))
}

func TestRecordsAreBounded(t *testing.T) {
	q, now := newQuota(func(p peer.ID) bool { return p == "private" }), time.Unix(1e9, 0)
	key := shardKey(3).Hash()
	require.False(t, q.admit("private", key, now))
	require.False(t, q.admit("p", []byte("no shard's key"), now))
	require.False(t, q.admit("p", shardKey(maxShards).Hash(), now))
	for i := range maxRecords {
		require.True(t, q.admit(peer.ID(fmt.Sprint(i)), key, now))
	}
	require.False(t, q.admit("p", key, now))
	require.True(t, q.admit("0", key, now), "a renewal takes no room")
	require.True(t, q.admit("p", key, now.Add(recordLifetime+time.Second)))
}

func FuzzShardOfKey(f *testing.F) {
	f.Add([]byte(shardKey(3).Hash()))
	f.Add([]byte{0, 4})
	f.Fuzz(func(t *testing.T, key []byte) {
		if shard, ok := shardOfKey(key); ok {
			require.Equal(t, []byte{0, 4, 0, 0, 0, byte(shard)}, key)
		}
	})
}
