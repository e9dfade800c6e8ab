package statesync

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/network"
)

// holderOf returns a host that says that it holds the shards.
func holderOf(t *testing.T, shards ...uint32) *network.Host {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	host, err := network.New(network.Config{Key: key, Listen: []string{"/ip4/127.0.0.1/tcp/0"}})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, host.Close()) })
	for _, shard := range shards {
		_, err := host.Join(network.ConsensusTopic(shard), 1024, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Ignore })
		require.NoError(t, err)
	}
	return host
}

// joinerIn is as Join leaves it before it first discovers snapshots.
func joinerIn(t *testing.T, dir string, host *network.Host) *Joiner {
	j := &Joiner{Host: host, Disk: vfs.OS{}, Dir: filepath.Join(dir, "snapshot"), Logger: slog.New(slog.DiscardHandler), Progress: func(string) {}}
	j.BlameFile = filepath.Join(dir, "shunned")
	require.NoError(t, j.reset())
	return j
}

func offerAt(height uint64, peers ...network.PeerID) *offer {
	return &offer{&pb.Snapshot{Height: height, Chunks: 1}, peers}
}

func TestAPeerOfTwoShardsIsExcludedAndNotBanned(t *testing.T) {
	host, alone, both := holderOf(t, 0, 1), holderOf(t, 0), holderOf(t, 0, 1)
	for _, peer := range []*network.Host{alone, both} {
		require.NoError(t, host.Dial(t.Context(), peer.Addrs()[0], false))
	}
	require.Eventually(t, func() bool { return host.Holds(both.ID(), 1) }, time.Minute, 5*time.Millisecond)
	j := joinerIn(t, t.TempDir(), host)
	for bans, peer := range []*network.Host{both, alone} {
		for range 100 {
			j.drop(peer.ID(), "its state is false")
		}
		require.EqualValues(t, bans, host.Stats().Bans)
		j.forgive()
		require.Nil(t, j.choose([]*offer{offerAt(5, peer.ID())}, nil, 10))
	}
}

func TestALoneOfferDoesNotWinByItsHeight(t *testing.T) {
	offers := []*offer{offerAt(9, "liar"), offerAt(4, "a", "b"), offerAt(8, "a", "b")}
	require.EqualValues(t, 8, joinerIn(t, t.TempDir(), nil).choose(offers, nil, 10).height())
}

func TestAStateThatCannotBeReadIsNotTakenForAMissingOne(t *testing.T) {
	j := joinerIn(t, t.TempDir(), nil)
	require.NoError(t, os.MkdirAll(j.folder().path(stateFile), 0o700))
	_, err := j.Finished(&abci.ResponseInfo{LastBlockHeight: 5})
	require.Error(t, err)
}

// answering answers each offer alike.
type answering struct {
	abci.BaseApplication
	result abci.ResponseOfferSnapshot_Result
	err    error
}

func (a answering) OfferSnapshot(context.Context, *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	return &abci.ResponseOfferSnapshot{Result: a.result}, a.err
}

func TestADiskErrorIsNotTheApplications(t *testing.T) {
	offerToApp := func(app answering) (err error) {
		j := joinerIn(t, t.TempDir(), nil) // It has no folder, so every write fails.
		j.App, err = abciconn.Local(app).Dial(t.Context())
		require.NoError(t, err)
		return (&download{joiner: j, offer: offerAt(5, "a")}).offerToApp(t.Context(), nil)
	}
	for _, result := range []abci.ResponseOfferSnapshot_Result{abci.ResponseOfferSnapshot_ACCEPT, abci.ResponseOfferSnapshot_ABORT} {
		err := offerToApp(answering{result: result})
		require.ErrorIs(t, err, os.ErrNotExist)
		require.NotErrorIs(t, err, ErrUnfinished)
		require.NotErrorIs(t, err, ErrCall)
	}
	require.ErrorIs(t, offerToApp(answering{err: errors.New("broken")}), ErrCall)
}
