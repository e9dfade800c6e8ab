package network

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	ma "github.com/multiformats/go-multiaddr"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/network/internal/reputation"
)

func TestListensOnLoopbackOverTCPOnly(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	require.Equal(t, idOf(n.config.Key), n.ID())
	require.Len(t, n.Addrs(), 1)
	require.Regexp(t, `^/ip4/127\.0\.0\.1/tcp/\d+/p2p/`+n.ID().String()+`$`, n.Addrs()[0])
	var protocols []string
	for _, p := range n.libp2p.Mux().Protocols() {
		protocols = append(protocols, string(p))
	}
	require.ElementsMatch(t, []string{
		"/ipfs/id/1.0.0", "/ipfs/id/push/1.0.0", "/shardmint/request/1", "/shardmint/gossip/chain/1", "/shardmint/gossip/txs/1",
	}, protocols, "no relay, no NAT service, and no DHT without discovery")
}

func TestPortInUseIsNamed(t *testing.T) {
	t.Parallel()
	taken := start(t, Config{}).config.Listen[0]
	_, err := New(Config{Key: newKey(t), Listen: []string{"/ip4/127.0.0.1/tcp/0", taken}})
	require.ErrorIs(t, err, syscall.EADDRINUSE)
	require.ErrorContains(t, err, "port "+taken[strings.LastIndex(taken, "/")+1:]+" is in use")
}

func TestBadConfigNamesTheCause(t *testing.T) {
	t.Parallel()
	for want, cfg := range map[string]Config{
		`listen address "127.0.0.1:26656"`:        {Listen: []string{"127.0.0.1:26656"}},
		`listen address "/ip4/127.0.0.1/udp/1"`:   {Listen: []string{"/ip4/127.0.0.1/udp/1"}},
		`peer address "/ip4/127.0.0.1/tcp/1"`:     {Peers: []string{"/ip4/127.0.0.1/tcp/1"}},
		`seed address "abc@127.0.0.1:1"`:          {Seeds: []string{"abc@127.0.0.1:1"}},
		`advertised address "/ip4/0.0.0.0/tcp/1"`: {Advertise: []string{"/ip4/0.0.0.0/tcp/1"}},
		`private peer "abc"`:                      {PrivatePeers: []string{"abc"}},
		`unknown address scope "world"`:           {Scope: "world"},
		`negative`:                                {MaxInbound: -1},
	} {
		require.ErrorContains(t, cfg.Validate(), want)
	}
	_, err := New(Config{})
	require.ErrorContains(t, err, "the node key has 0 bytes")
}

func TestPeersAreDescribed(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Moniker: "alpha\x1b[2J\n"})
	b := start(t, Config{Moniker: "beta", Peers: []string{strings.Replace(a.addr(), "/ip4/127.0.0.1", "/dns4/localhost", 1)}})
	join(t, a, ConsensusTopic(7), 0)
	join(t, a, ConsensusTopic(2), 0)
	join(t, a, TxsTopic(3), 0)
	eventually(t, "both shards", func() bool { return len(b.Holders(2)) == 1 && len(b.Holders(7)) == 1 && a.has(b) })

	info := b.Peers()[0]
	require.Equal(t, a.ID(), info.ID)
	require.Equal(t, "alpha[2J ", info.Moniker)
	require.Equal(t, a.config.Listen[0], info.RemoteAddr)
	require.Equal(t, []uint32{2, 7}, info.Shards)
	require.True(t, info.Outbound && info.Persistent)
	require.Positive(t, min(info.BytesIn, info.BytesOut))
	require.GreaterOrEqual(t, b.Stats().BytesIn, info.BytesIn)
	require.Empty(t, b.Holders(3))
	require.False(t, a.Peers()[0].Outbound)
}

func TestAnotherChainIsRefusedAndBothSidesSayWhy(t *testing.T) {
	t.Parallel()
	ours, theirs := start(t, Config{Genesis: [32]byte{0xAA}}), start(t, Config{Genesis: [32]byte{0xBB}})
	require.ErrorContains(t, theirs.Dial(t.Context(), ours.addr(), false), "another chain")
	eventually(t, "our log line", func() bool { return ours.logged("another chain: its genesis hash is BB00") })
	require.True(t, theirs.logged("another chain: its genesis hash is AA00"))
	require.Empty(t, ours.libp2p.Network().Conns())
	require.EqualValues(t, 1, ours.Stats().RefusedPeers)
	_, err := theirs.Request(t.Context(), ours.ID(), echo, nil)
	require.ErrorIs(t, err, ErrNotConnected)
}

func TestDialExplainsAWrongID(t *testing.T) {
	t.Parallel()
	a, b := start(t, Config{}), start(t, Config{})
	err := b.Dial(t.Context(), a.config.Listen[0]+"/p2p/"+idOf(newKey(t)).String(), false)
	require.ErrorContains(t, err, "the node there has the ID "+a.ID().String())
	require.ErrorContains(t, b.Dial(t.Context(), b.addr(), true), "own address")
}

// ownIP returns a loopback address for a node that is restarted. No other
// socket takes its port in between, as could happen on 127.0.0.1.
func ownIP(t *testing.T, last int) []string {
	ip := fmt.Sprintf("127.0.77.%d", last)
	probe, err := net.Listen("tcp", ip+":0")
	if err != nil {
		return nil // this system has one loopback address only
	}
	require.NoError(t, probe.Close())
	return []string{"/ip4/" + ip + "/tcp/0"}
}

func TestRestartedPeerIsRedialled(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Listen: ownIP(t, 1)})
	b := start(t, Config{Peers: []string{a.addr()}})
	votes, txs := join(t, b, ConsensusTopic(0), 0), join(t, b, TxsTopic(0), 0)
	// More rounds than gossipsub has attempts to reopen a peer's stream.
	for round := range 6 {
		message := fmt.Sprint("round ", round)
		theirVotes := join(t, a, ConsensusTopic(0), 0)
		votes.reach(t, theirVotes, message)
		theirVotes.reach(t, votes, "back in "+message)
		txs.reach(t, join(t, a, TxsTopic(0), 0), message)
		require.NoError(t, a.Close())
		a = start(t, a.config)
	}
}

func TestRestartedPeerReplacesItsSilentConnection(t *testing.T) {
	t.Parallel()
	a, before := start(t, Config{}), start(t, Config{})
	ours := join(t, a, HeadersTopic(), 0)
	require.NoError(t, before.Dial(t.Context(), a.addr(), false))
	ours.reach(t, join(t, before, HeadersTopic(), 0), "one")

	// The earlier run never closes its connection, as after a power cut.
	after := start(t, Config{Key: before.config.Key, Peers: []string{a.addr()}})
	ours.reach(t, join(t, after, HeadersTopic(), 0), "two")
	eventually(t, "the old connection's end", func() bool { return !before.has(a) })
}

func TestNineNodesThatDialEachOtherAtOnce(t *testing.T) {
	t.Parallel()
	var nodes []*node
	var inboxes []*inbox
	for range 9 {
		n := start(t, Config{MaxPerIP: 1})
		nodes, inboxes = append(nodes, n), append(inboxes, join(t, n, HeadersTopic(), 0))
	}
	var dials sync.WaitGroup
	for _, from := range nodes {
		for _, to := range nodes {
			if from != to {
				dials.Go(func() { _ = from.Dial(t.Context(), to.addr(), true) })
			}
		}
	}
	dials.Wait()
	for i, n := range nodes {
		awaitSubscribers(t, n, HeadersTopic(), 8)
		for _, to := range inboxes {
			if to != inboxes[i] {
				inboxes[i].reach(t, to, fmt.Sprint("from ", i))
			}
		}
	}
}

func TestInboundLimitSparesConfiguredPeers(t *testing.T) {
	t.Parallel()
	miner := start(t, Config{})
	sentry := start(t, Config{MaxInbound: 2, PrivatePeers: []string{miner.ID().String()}})
	for range 2 {
		guest := start(t, Config{})
		require.NoError(t, guest.Dial(t.Context(), sentry.addr(), false))
		eventually(t, "the guest", func() bool { return sentry.has(guest) })
	}
	require.ErrorContains(t, start(t, Config{}).Dial(t.Context(), sentry.addr(), false), "no room: the limit is 2 inbound peers")
	require.NoError(t, miner.Dial(t.Context(), sentry.addr(), false))
	eventually(t, "the miner", func() bool { return sentry.has(miner) })
}

func TestFilterIsAskedInBothDirections(t *testing.T) {
	t.Parallel()
	welcome, unwelcome := start(t, Config{}), start(t, Config{})
	var lastAddr atomic.Value
	n := start(t, Config{Filter: func(_ context.Context, addr, id string) error {
		lastAddr.Store(addr)
		if id != welcome.ID().String() {
			return errors.New("not on the list")
		}
		return nil
	}})
	require.ErrorContains(t, unwelcome.Dial(t.Context(), n.addr(), false), "the peer refused this node: turned down by the peer filter: not on the list")
	require.ErrorContains(t, n.Dial(t.Context(), unwelcome.addr(), false), "refused the peer: turned down by the peer filter")
	require.NoError(t, n.Dial(t.Context(), welcome.addr(), false))
	require.Equal(t, "127.0.0.1:"+ma.StringCast(welcome.config.Listen[0])[1].Value(), lastAddr.Load())
	require.Equal(t, []PeerID{welcome.ID()}, n.Connected())
}

func TestRejectedMessagesEarnABan(t *testing.T) {
	t.Parallel()
	judge, liar := start(t, Config{}), start(t, Config{})
	require.NoError(t, liar.Dial(t.Context(), judge.addr(), false))
	eventually(t, "the liar", func() bool { return judge.has(liar) })
	inboxes := joinAll(t, []*node{judge, liar}, HeadersTopic())
	for i := range 10 * reputation.Limit {
		inboxes[1].Publish(fmt.Append(nil, "early ", i))
	}
	eventually(t, "ignoring", func() bool { return judge.dropped(HeadersTopic(), "ignored") == 10*reputation.Limit })
	require.Zero(t, judge.gater.record.Offences(liar.ID(), time.Now()), "a message from the future is no offence")

	for i := range 2 * reputation.Limit {
		inboxes[1].Publish(fmt.Append(nil, "forged ", i))
	}
	eventually(t, "the ban", func() bool { return !judge.has(liar) && !liar.has(judge) })
	require.EqualValues(t, 1, judge.Stats().Bans)
	require.ErrorContains(t, liar.Dial(t.Context(), judge.addr(), false), "banned for another")
	require.ErrorContains(t, judge.Dial(t.Context(), liar.addr(), false), "banned for another")
	require.NoError(t, start(t, Config{}).Dial(t.Context(), judge.addr(), false), "the ban is not on the address")
}

func TestPersistentPeerIsBannedOnlyBriefly(t *testing.T) {
	t.Parallel()
	offender, judge := pair(t)
	inboxes := joinAll(t, []*node{offender, judge}, HeadersTopic())
	since := judge.Peers()[0].Since
	for judge.Stats().Bans == 0 {
		judge.Penalize(offender.ID(), "a bad block")
	}
	eventually(t, "a new connection", func() bool {
		peers := judge.Peers()
		return len(peers) == 1 && peers[0].Since.After(since)
	})
	inboxes[0].reach(t, inboxes[1], "heard again")
}
