package ledger_test

import (
	"context"
	"crypto/ed25519"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/ledger/internal/blockstore"
	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/shard"
	"github.com/shardmint/shardmint/wire"
)

// certifyAs has the one member of a committee certify a block of shard 1.
func certifyAs(t *testing.T, n *nodetest.Network, miner int, block *wire.MsgBlock) *wire.CertifiedHeader {
	block.Seal()
	vote := &wire.Vote{Ballot: wire.Ballot{Shard: 1, Height: block.Header.Height, Step: wire.StepGC2, Block: block.Hash()}}
	vote.Share = n.Nodes[miner].MinerKey.SignBLS(vote.ShareBytes(n.Genesis.ChainID))
	certificate, err := wire.Aggregate(n.Genesis.Chain().Committees[1], []*wire.Vote{vote})
	require.NoError(t, err)
	return block.Certified(certificate)
}

// serveAsHolder returns the topic of headers, on a host that gives every peer one first block of shard 1.
func serveAsHolder(t *testing.T, n *nodetest.Network, first blockstore.Decided, peers ...string) *network.Subscription {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	host, err := network.New(network.Config{Key: key, Genesis: n.Genesis.Chain().Genesis, Peers: peers})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, host.Close()) })
	for name, answer := range map[string]proto.Message{
		"snapshots/1": &pb.Offers{Earliest: 1},
		"blocks/1":    &pb.BlocksResponse{Earliest: 1, Blocks: list.Append(nil, first.Encode())},
	} {
		service := network.Service{Name: name, MaxRequestBytes: 128, MaxResponseBytes: 1 << 20}
		host.Serve(service, func(context.Context, network.PeerID, []byte) ([]byte, error) { return proto.Marshal(answer) })
	}
	var joined *network.Subscription
	for _, topic := range []network.Topic{network.ConsensusTopic(1), network.HeadersTopic()} {
		joined, err = host.Join(topic, wire.MaxHeaderBytes, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Ignore })
		require.NoError(t, err)
	}
	return joined
}

func TestACapturedShardHaltsAloneAndCannotDraftMiners(t *testing.T) {
	t.Parallel()
	const honest, captor = 0, 1
	n := nodetest.New(t, nodetest.Options{Options: testnet.Options{Shards: 2, Miners: 2}})
	n.Start(captor)
	n.AwaitBlocks(captor, 1, 2)
	n.Stop(captor)
	limits := n.Genesis.CrossShard
	store, err := blockstore.Open(vfs.OS{}, filepath.Join(shard.Dir(n.Nodes[captor].Home.DataDir(), 1), "blocks"), channel.Params{
		Shard: 1, Shards: 2, MaxPayloadBytes: limits.MaxPayloadBytes, MaxBacklogMessages: limits.MaxBacklogMessages, MaxBacklogBytes: limits.MaxBacklogBytes,
	}, nil)
	require.NoError(t, err)
	bad, err := store.Block(1)
	require.NoError(t, err)
	require.NoError(t, store.Close())

	// The first block cannot be executed, and the second hands the shard to shard 0's miner.
	bad.Block.Intake = []byte("nonsense")
	first := certifyAs(t, n, captor, bad.Block)
	bad.Certificate = first.Certificate
	child := &wire.MsgBlock{Header: bad.Block.Header, Next: n.Genesis.Chain().Committees[0]}
	h := &child.Header
	h.Height, h.Time, h.Parent, h.ParentCertificate, h.NextCommittee = 2, h.Time.Add(time.Millisecond), first.Hash(), first.Certificate, child.Next.Hash()
	second := certifyAs(t, n, captor, child)

	full := n.Add(config.RoleFull, nil)
	n.Start(honest, full)
	headers := serveAsHolder(t, n, bad, n.Nodes[honest].Address(), n.Nodes[full].Address())
	nodetest.Await(t, "the headers to arrive", func() bool {
		headers.Publish(wire.Encode(first))
		headers.Publish(wire.Encode(second))
		return n.Height(honest, 1) == 2 && n.Height(full, 1) == 2
	})
	n.Logs().Await(honest, "not joining a shard", "shard=1")
	for range 2 {
		nodetest.Await(t, "shard 1 to halt", func() bool {
			require.NoError(t, n.Node(full).Err())
			answer, err := http.Get(n.Nodes[full].URL() + "/shards")
			require.NoError(t, err)
			defer answer.Body.Close()
			shards, err := io.ReadAll(answer.Body)
			require.NoError(t, err)
			return strings.Contains(string(shards), "height 1 cannot be executed: malformed intake")
		})
		n.AwaitBlocks(full, 0, 2)
		require.NoError(t, n.Node(full).Err())
		require.Equal(t, []uint32{0}, n.Node(honest).Held())
		n.Stop(full)
		n.Start(full)
	}
}
