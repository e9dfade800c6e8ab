package release_test

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/test/release"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/node"
)

// stored is a fresh copy of the released network.
type stored struct {
	release.Manifest
	t    *testing.T
	dir  string
	logs *nodetest.Logs
}

func unpack(t *testing.T) *stored {
	t.Parallel()
	s := &stored{t: t, dir: t.TempDir(), logs: nodetest.NewLogs(t)}
	archive, err := os.ReadFile(release.Archive)
	require.NoError(t, err)
	require.NoError(t, release.Unpack(archive, s.dir))
	text, err := os.ReadFile(filepath.Join(s.dir, release.ManifestFile))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(text, &s.Manifest))
	return s
}

func (s *stored) home(i int) config.Home { return testnet.HomeOf(s.dir, i) }

// start runs a node with its stored settings, but on free ports and dialling only the given peers.
func (s *stored) start(i int, peers ...*node.Node) *node.Node {
	s.t.Helper()
	settings, err := config.LoadFile(s.home(i))
	require.NoError(s.t, err)
	nodetest.Quicken(settings)
	settings.RPC.Listen, settings.P2P.Listen = "127.0.0.1:0", []string{"/ip4/127.0.0.1/tcp/0"}
	settings.P2P.Discovery, settings.P2P.Peers = false, nil
	for _, peer := range peers {
		settings.P2P.Peers = append(settings.P2P.Peers, peer.Addrs()[0])
	}
	n, err := node.Start(node.Config{Home: string(s.home(i)), Settings: settings, Logger: s.logs.Logger(i)})
	require.NoError(s.t, err)
	s.t.Cleanup(func() { require.NoError(s.t, n.Close()) })
	return n
}

// startAll starts nodes that all dial each other and the running ones, and returns them all.
func (s *stored) startAll(running []*node.Node, nodes ...int) []*node.Node {
	for _, i := range nodes {
		running = append(running, s.start(i, running...))
	}
	return running
}

// ask waits for an answer that will do, since a node's shards start in the background.
func ask[T any](t *testing.T, n *node.Node, path string, enough func(T) bool) (result T) {
	t.Helper()
	nodetest.Retry(t, path, func(context.Context) (err error) {
		if result, err = release.Ask[T](n.RPCURL() + path); err == nil && enough != nil && !enough(result) {
			err = fmt.Errorf("the answer is %+v", result)
		}
		return err
	})
	return result
}

func (s *stored) key(account string) (ed25519.PrivateKey, coin.Address) {
	key, err := s.home(0).AccountKey(account)
	require.NoError(s.t, err)
	return key, coin.AddressOf(key.Public().(ed25519.PublicKey))
}

func (s *stored) account(n *node.Node, name string) coin.Account {
	_, address := s.key(name)
	path := fmt.Sprintf(`/shard/%d/abci_query?path="/account"&data="%s"`, address.Shard(2), address)
	account, err := coin.DecodeAccount(ask[struct{ Response struct{ Value []byte } }](s.t, n, path, nil).Response.Value)
	require.NoError(s.t, err)
	return account
}

// send commits a transfer through a holder of the sender's shard, and returns its hash.
func (s *stored) send(n *node.Node, from, to string, amount uint64) string {
	key, sender := s.key(from)
	_, recipient := s.key(to)
	shard := sender.Shard(2)
	tx, err := coin.Tx{Kind: coin.KindTransfer, To: recipient, Amount: amount, Nonce: s.account(n, from).Nonce}.
		Sign(key, coin.NetworkOf(fmt.Sprintf("pinned.shard%dof2", shard)))
	require.NoError(s.t, err)
	sent := ask[struct{ Hash, Log string }](s.t, n, fmt.Sprintf("/shard/%d/broadcast_tx_sync?tx=0x%x", shard, tx), nil)
	require.Empty(s.t, sent.Log)
	return sent.Hash
}

func (s *stored) awaitDelivery(n *node.Node, hash string) {
	type fate struct{ Messages []struct{ Status string } }
	ask(s.t, n, "/message?hash=0x"+hash, func(f fate) bool { return len(f.Messages) == 1 && f.Messages[0].Status == "delivered" })
}

// requireHolds fails unless today's JSON has all that the released one had. It may have more
// fields, and a value where the release had null.
func requireHolds(t *testing.T, released, today any, where string) {
	switch released := released.(type) {
	case nil:
	case map[string]any:
		require.IsType(t, released, today, where)
		for key, value := range released {
			requireHolds(t, value, today.(map[string]any)[key], where+" "+key)
		}
	case []any:
		require.IsType(t, released, today, where)
		require.Len(t, today, len(released), where)
		for i, value := range released {
			requireHolds(t, value, today.([]any)[i], fmt.Sprint(where, " ", i))
		}
	default:
		require.Equal(t, released, today, where)
	}
}

func TestTheArchiveHasEveryKindOfFile(t *testing.T) {
	s := unpack(t)
	for _, pattern := range []string{
		"config/accounts/*", "data/FORMAT", "data/peers.json", "data/signer/*.signed", "data/headers/*.sst", "data/headers/*.mem",
		"data/shards/0/blocks/*.bulk", "data/shards/0/index/*.sst", "data/shards/0/app/snapshots/*", "data/shards/1/consensus/wal",
	} {
		found, err := filepath.Glob(filepath.Join(s.dir, "node*", pattern))
		require.NoError(t, err)
		require.NotEmpty(t, found, pattern)
	}
}

func TestEachNodeAloneAnswersAsTheReleaseDid(t *testing.T) {
	s := unpack(t)
	for i := range s.HeaderNode + 1 {
		// The second start reads whatever the first has migrated.
		for range 2 {
			n, asked := s.start(i), 0
			for shard, miners := range s.Miners {
				if slices.Contains(miners[:], i) {
					ask[release.Round](t, n, fmt.Sprintf("/shard/%d/consensus_state", shard), func(r release.Round) bool {
						return len(r.State.Shardmint.Tallies) > 0
					})
				}
			}
			for _, answer := range s.Answers {
				if slices.Contains(answer.Nodes, i) {
					var released any
					require.NoError(t, json.Unmarshal(answer.Result, &released))
					requireHolds(t, released, ask[any](t, n, answer.Path, nil), fmt.Sprintf("node %d: %s:", i, answer.Path))
					asked++
				}
			}
			require.Greater(t, asked, int(s.Snapshot))
			require.NoError(t, n.Close())
		}
	}
}

func TestTheSignerRefusesWhatContradictsItsStoredRecord(t *testing.T) {
	s := unpack(t)
	home := s.home(s.Miners[1][0])
	key, err := home.MinerKey()
	require.NoError(t, err)
	signer, err := consensus.OpenFileSigner(key, home.SignerDir())
	require.NoError(t, err)
	defer signer.Close()

	const chainID = "pinned"
	other, earlier := s.Voted, s.Voted
	other.Block, earlier.Height = crypto.Hash{1}, s.Voted.Height-1
	_, _, err = signer.SignVote(chainID, other)
	require.ErrorIs(t, err, consensus.ErrRefused)
	_, _, err = signer.SignVote(chainID, earlier)
	require.ErrorIs(t, err, consensus.ErrRefused)
	_, _, err = signer.SignVote(chainID, s.Voted)
	require.NoError(t, err)
}

func TestTheNetworkGoesOnFromWhereTheReleaseLeftIt(t *testing.T) {
	s := unpack(t)
	one := s.start(s.Miners[1][0])
	// Alone, a miner can have its proposal and its vote only from the consensus log.
	ask(t, one, "/shard/1/consensus_state", func(r release.Round) bool {
		block, _ := r.Vote("GC1")
		return block == fmt.Sprintf("%X", s.Voted.Block[:]) && r.State.Proposal == block
	})
	zero := s.start(s.Miners[0][0], one)
	dev0, dev1 := s.account(zero, "dev0").Balance, s.balanceAfterUnread(one)
	running := s.startAll([]*node.Node{zero, one}, s.Miners[0][1], s.Miners[1][1], s.HeaderNode)
	for _, transfer := range s.Unread {
		s.awaitDelivery(zero, transfer.Hash)
	}

	// A channel is read in order, so a message that came twice would have come before these.
	there, back := s.send(zero, "dev0", "dev1", 5), s.send(one, "dev1", "dev0", 9)
	s.awaitDelivery(zero, there)
	s.awaitDelivery(one, back)
	nodetest.Await(t, "the new balances", func() bool {
		return s.account(zero, "dev0").Balance == dev0-5+9 && s.account(one, "dev1").Balance == dev1+5-9
	})
	for shard, tip := range zero.Tips() {
		for _, n := range running {
			nodetest.Await(t, "a further header on every node", func() bool { return n.Tips()[shard].Height > tip.Height })
		}
	}
}

func TestANewNodeJoinsFromTheStoredSnapshot(t *testing.T) {
	s := unpack(t)
	// Shard 0 needs both of its miners, so it takes no new snapshot until the newcomer has joined.
	holder, newcomer := s.start(s.Miners[0][0]), s.Miners[0][1]
	// It has headers, as a miner that is drawn for a seat does. One of genesis without any would replay.
	require.NoError(t, os.RemoveAll(filepath.Join(s.home(newcomer).DataDir(), "shards")))
	ask[any](t, holder, "/shard/0/consensus_state", nil)
	joined := s.start(newcomer, holder)
	s.logs.Await(newcomer, "joined the shard from a snapshot", fmt.Sprint("height=", s.Snapshot))
	for _, account := range []string{"dev0", "dev2"} {
		require.Equal(t, s.account(holder, account), s.account(joined, account))
	}

	// Shard 1 can now get its messages only from what the snapshot carried.
	require.NoError(t, holder.Close())
	one := s.start(s.Miners[1][0], joined)
	want := s.balanceAfterUnread(one)
	s.start(s.Miners[1][1], joined, one)
	nodetest.Await(t, "the unread messages", func() bool { return s.account(one, "dev1").Balance == want })
}

// balanceAfterUnread asks a holder of shard 1, before that shard goes on, what dev1 is due.
func (s *stored) balanceAfterUnread(n *node.Node) uint64 {
	require.NotEmpty(s.t, s.Unread)
	balance := s.account(n, "dev1").Balance
	for _, transfer := range s.Unread {
		balance += transfer.Amount
	}
	return balance
}
