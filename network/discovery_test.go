package network

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protodelim"
)

func TestOneSeedFindsTheNetworkWhichThenGoesOnWithoutIt(t *testing.T) {
	t.Parallel()
	seed := start(t, Config{SeedOnly: true})
	_, err := seed.Join(HeadersTopic(), 0, new(inbox).handle)
	require.ErrorContains(t, err, "a seed takes no part in gossip")

	var nodes []*node
	var votes []*inbox
	for i := range 6 {
		n := start(t, Config{Seeds: []string{seed.addr()}})
		nodes, votes = append(nodes, n), append(votes, join(t, n, ConsensusTopic(uint32(i/3)), 0))
	}
	for i, n := range nodes {
		own := uint32(i / 3)
		eventually(t, "holders of both shards", func() bool { return len(n.Holders(own)) == 2 && len(n.Holders(1-own)) == 3 })
		require.NotContains(t, n.Connected(), seed.ID())
	}

	require.NoError(t, seed.Close())
	votes[0].reach(t, votes[2], "vote")
	late := start(t, Config{Seeds: []string{nodes[0].addr()}})
	eventually(t, "holders found through an ordinary node", func() bool { return len(late.Holders(1)) == 3 })
}

// In a network this small, lookups alone would meet every node. This holder is
// in no routing table, so only its record can lead to it.
func TestAskingForHoldersFindsOneByItsRecord(t *testing.T) {
	t.Parallel()
	seed := start(t, Config{SeedOnly: true})
	holder := dhtClient(t, seed)
	join(t, holder.node, ConsensusTopic(200), 0)
	record := pb.NewMessage(pb.Message_ADD_PROVIDER, []byte{0, 4, 0, 0, 0, 200}, 0)
	record.ProviderPeers = pb.RawPeerInfosToPBPeers([]peer.AddrInfo{{ID: holder.ID(), Addrs: holder.libp2p.Network().ListenAddresses()}})
	require.NoError(t, holder.send(seed, record).Close())

	n := start(t, Config{Seeds: []string{seed.addr()}})
	eventually(t, "the holder", func() bool { return slices.Contains(n.Holders(200), holder.ID()) })
}

// stranger sends single DHT queries, as anyone could.
type stranger struct {
	t *testing.T
	*node
}

func dhtClient(t *testing.T, via *node) stranger {
	n := start(t, Config{})
	require.NoError(t, n.Dial(t.Context(), via.addr(), false))
	return stranger{t, n}
}

func (s stranger) send(n *node, m *pb.Message) io.ReadCloser {
	stream, err := s.libp2p.NewStream(s.t.Context(), n.ID(), "/shardmint/kad/1.0.0")
	require.NoError(s.t, err)
	_, err = protodelim.MarshalTo(stream, m)
	require.NoError(s.t, err)
	return stream
}

func (s stranger) ask(n *node, kind pb.Message_MessageType, key []byte) *pb.Message {
	stream := s.send(n, pb.NewMessage(kind, key, 0))
	defer stream.Close()
	reply := new(pb.Message)
	require.NoError(s.t, protodelim.UnmarshalFrom(bufio.NewReader(stream), reply))
	return reply
}

func (s stranger) closest(n *node, to PeerID) []PeerID {
	return idsOf(s.ask(n, pb.Message_FIND_NODE, []byte(to)).GetCloserPeers())
}

func (s stranger) holders(n *node, shard byte) []PeerID {
	return idsOf(s.ask(n, pb.Message_GET_PROVIDERS, []byte{0, 4, 0, 0, 0, shard}).GetProviderPeers())
}

func idsOf(peers []*pb.Message_Peer) (ids []PeerID) {
	for _, p := range peers {
		ids = append(ids, PeerID(p.GetId()))
	}
	return ids
}

func TestPeersAreRememberedAcrossARestart(t *testing.T) {
	t.Parallel()
	seed := start(t, Config{SeedOnly: true})
	other := start(t, Config{Seeds: []string{seed.addr()}})
	book := filepath.Join(t.TempDir(), "data", "addrbook.json")
	n := start(t, Config{Seeds: []string{seed.addr()}, AddressBook: book})
	eventually(t, "the other node in the book", func() bool { return fileContains(book, other.ID().String()) })
	require.NoError(t, n.Close())

	// With a new key and port, nobody can be dialling it from memory.
	n = start(t, Config{Discovery: true, AddressBook: book})
	eventually(t, "the remembered peer", func() bool { return n.has(other) })
}

func fileContains(path, text string) bool {
	data, _ := os.ReadFile(path)
	return bytes.Contains(data, []byte(text))
}

func TestSentryRelaysForItsMinersAndNeverAdvertisesThem(t *testing.T) {
	t.Parallel()
	// The private miner has discovery on by mistake. The other is only a
	// persistent peer, and has it off.
	private, quiet := start(t, Config{Discovery: true}), start(t, Config{})
	book := filepath.Join(t.TempDir(), "addrbook.json")
	sentry := start(t, Config{
		Discovery: true, AddressBook: book,
		Peers: []string{private.addr(), quiet.addr()}, PrivatePeers: []string{private.ID().String()},
	})
	public := start(t, Config{Seeds: []string{sentry.addr()}, Filter: func(_ context.Context, _, id string) error {
		if id == private.ID().String() {
			return errors.New("it would make itself known")
		}
		return nil
	}})
	inside, outside := join(t, private, ConsensusTopic(0), 0), join(t, public, ConsensusTopic(0), 0)
	join(t, sentry, ConsensusTopic(0), 0)
	inside.reach(t, outside, "vote")
	outside.reach(t, inside, "proposal")
	eventually(t, "the public node in the book", func() bool { return fileContains(book, public.ID().String()) })

	stranger := dhtClient(t, sentry)
	for _, miner := range []*node{private, quiet} {
		require.True(t, sentry.has(miner))
		require.False(t, fileContains(book, miner.ID().String()))
		told := stranger.closest(sentry, miner.ID())
		require.Contains(t, told, public.ID())
		require.NotContains(t, told, miner.ID())
	}
	eventually(t, "the public holder's record", func() bool { return slices.Contains(stranger.holders(sentry, 0), public.ID()) })
	require.NotContains(t, stranger.holders(sentry, 0), private.ID())
}

func TestFullSeedMakesRoomForNewcomers(t *testing.T) {
	t.Parallel()
	seed := start(t, Config{SeedOnly: true, MaxInbound: 2})
	var guests []*node
	for range 3 {
		guest := start(t, Config{})
		require.NoError(t, guest.Dial(t.Context(), seed.addr(), false))
		eventually(t, "the guest", func() bool { return seed.has(guest) })
		guests = append(guests, guest)
	}
	eventually(t, "the first guest's departure", func() bool { return !guests[0].has(seed) })
	require.Len(t, seed.Peers(), 2)
}

func TestAdvertisedAddressReplacesTheListenAddress(t *testing.T) {
	t.Parallel()
	const advertised = "/dns4/localhost/tcp/26656"
	cfg, err := Config{Discovery: true, Advertise: []string{advertised}}.parse()
	require.NoError(t, err)
	require.Equal(t, []ma.Multiaddr{ma.StringCast(advertised)}, cfg.announced(cfg.listen))
	n := start(t, Config{Advertise: []string{advertised}})
	require.Equal(t, []string{advertised + "/p2p/" + n.ID().String()}, n.Addrs())
	require.Empty(t, n.libp2p.Addrs(), "without discovery peers are told nothing")
}

// Nothing is dialled here: the test asks the two checks that precede any dial.
func TestAdvertisedAddressesOutOfScopeAreNotDialled(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	stranger := idOf(newKey(t))
	inside := ma.StringCast("/ip4/127.0.0.1/tcp/1")
	outside := []ma.Multiaddr{ma.StringCast("/ip4/10.0.0.1/tcp/1"), ma.StringCast("/ip4/192.0.2.1/tcp/1"), ma.StringCast("/dns4/node.example.org/tcp/1")}
	store := n.libp2p.Peerstore()
	store.AddAddrs(stranger, append(slices.Clone(outside), inside), peerstore.PermanentAddrTTL)
	require.Equal(t, []ma.Multiaddr{inside}, store.Addrs(stranger))
	require.True(t, n.gater.InterceptAddrDial(stranger, inside))
	for _, addr := range outside {
		require.False(t, n.gater.InterceptAddrDial(stranger, addr), addr)
	}

	// The operator's word is taken, and lends nothing to what the peer advertises.
	forget := n.targets.name(peer.AddrInfo{ID: stranger, Addrs: outside[:1]})
	require.Equal(t, outside[:1], store.Addrs(stranger))
	require.True(t, n.gater.InterceptAddrDial(stranger, outside[0]))
	forget()
	require.False(t, n.gater.InterceptAddrDial(stranger, outside[0]))
}

func TestANewcomerSaysWhyItFindsNobody(t *testing.T) {
	t.Parallel()
	quiet, gone, seed := start(t, Config{}), start(t, Config{}), start(t, Config{SeedOnly: true})
	require.NoError(t, gone.Close())
	key := newKey(t)
	for want, cfg := range map[string]Config{
		"a seed has discovery off":        {Seeds: []string{quiet.addr()}},
		"every connected peer has it off": {Discovery: true, Peers: []string{quiet.addr()}},
		"cannot reach a seed":             {Seeds: []string{gone.addr()}, Peers: []string{quiet.addr()}},
		"its own only seed":               {Key: key, Seeds: []string{"/ip4/127.0.0.1/tcp/1/p2p/" + idOf(key).String()}},
		"no address in this node's scope": {Seeds: []string{seed.addr()}, Scope: "public"},
	} {
		n := start(t, cfg)
		eventually(t, want, func() bool { return n.logged(want) })
	}
}

func TestAWorkingSeedDrawsNoWarning(t *testing.T) {
	t.Parallel()
	seed := start(t, Config{SeedOnly: true})
	first := start(t, Config{Seeds: []string{seed.addr()}})
	n := start(t, Config{Seeds: []string{seed.addr()}})
	eventually(t, "the other node", func() bool { return n.has(first) })
	require.False(t, n.logged("level=WARN"))
}
