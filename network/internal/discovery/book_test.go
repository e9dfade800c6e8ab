package discovery

import (
	"crypto/sha256"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

const storedBook = `{
  "version": 1,
  "genesis": "0100000000000000000000000000000000000000000000000000000000000000",
  "peers": [
    {
      "id": "QmUo6yRfuCzKY9tJDCLEH8ytTh3Y9jbCG5RbbYgnt1JFWQ",
      "addrs": [
        "/ip4/127.0.0.1/tcp/26656"
      ],
      "last_seen": "2001-09-09T01:46:40Z"
    }
  ]
}
`

func open(t *testing.T, content string, genesis byte) (*book, error) {
	path := filepath.Join(t.TempDir(), "addrbook.json")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return openBook(vfs.OS{}, path, [32]byte{genesis}, slog.New(slog.DiscardHandler))
}

func TestBookFormat(t *testing.T) {
	b, err := open(t, storedBook, 1)
	require.NoError(t, err)
	require.Len(t, b.sample(8), 1)
	require.NoError(t, os.Remove(b.path))
	require.NoError(t, b.save())
	saved, err := os.ReadFile(b.path)
	require.NoError(t, err)
	require.Equal(t, storedBook, string(saved))
}

func TestUnusableBooks(t *testing.T) {
	for content, genesis := range map[string]byte{storedBook[:100]: 1, "": 1, storedBook: 2} {
		b, err := open(t, content, genesis)
		require.NoError(t, err)
		require.Empty(t, b.peers)
	}
	_, err := open(t, `{"version": 2, "peers": "anything"}`, 1)
	require.ErrorContains(t, err, "written by a newer version of Shardmint (format 2; this one reads 1); upgrade, or delete the file")
}

func TestBookKeepsTheNewest(t *testing.T) {
	b := &book{peers: make(map[peer.ID]bookEntry)}
	var entries []bookEntry
	for i := range bookPeers + 10 {
		sum := sha256.Sum256(fmt.Append(nil, i))
		entries = append(entries, bookEntry{peer.ID(sum[:]), []ma.Multiaddr{ma.StringCast("/ip4/127.0.0.1/tcp/1")}, time.Unix(int64(i), 0)})
	}
	b.add(entries)
	require.Len(t, b.peers, bookPeers)
	require.NotContains(t, b.peers, entries[9].ID)
	require.Equal(t, entries[len(entries)-1].ID, b.sample(4)[0].ID)
}

func FuzzBook(f *testing.F) {
	f.Add([]byte(storedBook))
	f.Add([]byte(`{"version":1,"peers":[{"addrs":[null]},null]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := decodeBook(data)
		if err != nil {
			return
		}
		b := &book{peers: make(map[peer.ID]bookEntry)}
		b.add(file.Peers)
		for _, p := range b.sample(bookPeers) {
			require.NoError(t, p.ID.Validate())
			require.NotEmpty(t, p.Addrs[0])
		}
	})
}
