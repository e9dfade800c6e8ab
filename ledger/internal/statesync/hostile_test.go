package statesync

import (
	"context"
	"errors"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const testChunks = 6

// serving connects a holder that says that it has the first block, and answers for chunks as told.
func serving(t *testing.T, host *network.Host, chunk func(index uint32) string) network.PeerID {
	holder := holderOf(t, 0)
	t.Cleanup(holder.Serve(service(0), func(_ context.Context, _ network.PeerID, data []byte) ([]byte, error) {
		var request pb.SnapshotRequest
		if err := proto.Unmarshal(data, &request); err != nil {
			return nil, err
		}
		if request.GetPart() == pb.SnapshotRequest_OFFERS {
			return proto.Marshal(&pb.Offers{Earliest: 1})
		}
		if answer := chunk(request.GetChunk()); answer != "" {
			return []byte(answer), nil
		}
		return nil, errors.New("withheld")
	}))
	require.NoError(t, host.Dial(t.Context(), holder.Addrs()[0], false))
	require.Eventually(t, func() bool { return host.Holds(holder.ID(), 0) }, time.Minute, 5*time.Millisecond)
	return holder.ID()
}

func always(chunk string) func(uint32) string { return func(uint32) string { return chunk } }

// lateNoticer aborts at the last chunk if any was false.
type lateNoticer struct {
	answering
	spoilt bool
}

func (a *lateNoticer) ApplySnapshotChunk(_ context.Context, r *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	if a.spoilt = a.spoilt || string(r.Chunk) != "true"; a.spoilt && r.Index == testChunks-1 {
		return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ABORT}, nil
	}
	return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ACCEPT}, nil
}

// resetsUntilJoined gives the chosen offer to one new application after another.
func resetsUntilJoined(t *testing.T, host *network.Host, offers ...*offer) int {
	dir := t.TempDir()
	for _, o := range offers {
		o.Chunks = testChunks
	}
	for resets := range 10 {
		j := joinerIn(t, dir, host)
		require.NoError(t, errors.Join(os.RemoveAll(j.Dir), vfs.MkdirAll(j.Disk, j.Dir)))
		var err error
		j.App, err = abciconn.Local(&lateNoticer{answering: answering{result: abci.ResponseOfferSnapshot_ACCEPT}}).Dial(t.Context())
		require.NoError(t, err)
		o := j.choose(offers, nil, 10)
		require.NotNil(t, o, "after %d resets no offer is left", resets)
		if err = j.restoreApp(t.Context(), o, nil); err == nil {
			return resets
		}
		require.ErrorIs(t, err, ErrUnfinished)
		require.NoError(t, j.blameUsed())
	}
	return math.MaxInt
}

func TestALiarAmongTheSendersIsFoundByTakingOneAtATime(t *testing.T) {
	t.Parallel()
	host := holderOf(t, 0)
	a, b := serving(t, host, always("true")), serving(t, host, always("true"))
	liar, inventor := serving(t, host, always("false")), serving(t, host, always("invented"))
	hider := serving(t, host, func(index uint32) string { return map[uint32]string{0: "false"}[index] })

	require.Equal(t, 2, resetsUntilJoined(t, host, offerAt(8, liar, a, b)))
	require.Equal(t, 1, resetsUntilJoined(t, host, offerAt(8, a, liar, b)))
	require.Equal(t, 2, resetsUntilJoined(t, host, offerAt(8, hider, a)), "it leaves the other chunks to an honest peer")
	require.Equal(t, 2, resetsUntilJoined(t, host, offerAt(8, liar, a, b), offerAt(9, inventor)), "the invention is never tried")
	require.Equal(t, 1, resetsUntilJoined(t, host, offerAt(8, a), offerAt(9, inventor)))
}

func TestNeitherAFailureNorSuspicionPutsALoneOfferFirst(t *testing.T) {
	j, offers := joinerIn(t, t.TempDir(), nil), []*offer{offerAt(9, "inventor"), offerAt(8, "a", "b")}
	j.failures["a"], j.failures["b"] = 1, 1
	require.EqualValues(t, 8, j.choose(offers, nil, 10).height())
	j.blame["a"], j.blame["b"] = suspect, suspect
	require.EqualValues(t, 8, j.choose(offers, nil, 10).height())
	j.blame.convict("inventor")
	require.NotNil(t, j.choose(offers[:1], nil, 10), "it may have been the application's fault")
}

// certified is the headers of a shard that is under way.
type certified struct{ actors.Headers }

func (certified) Tip(uint32) wire.Tip {
	var tip wire.Tip
	tip.Height, tip.Certificate = 10, new(wire.Certificate)
	return tip
}

func TestAPeersWordAloneDoesNotTurnAJoinerToReplay(t *testing.T) {
	t.Parallel()
	host := holderOf(t, 0)
	liar, j := serving(t, host, always("")), joinerIn(t, t.TempDir(), host)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var asked []network.PeerID
	j.Headers, j.InitialHeight = certified{}, 1
	j.HasBlock = func(_ context.Context, peer network.PeerID, _ int64) bool { asked = append(asked, peer); return false }
	j.Progress = func(doing string) {
		if strings.HasPrefix(doing, "waiting for a snapshot") {
			cancel()
		}
	}
	// With part of a snapshot in the application, turning to replay is an error that forces a reset.
	require.NoError(t, errors.Join(vfs.MkdirAll(j.Disk, j.Dir), j.folder().write(usedFile, nil)))
	_, err := j.Join(ctx)
	require.ErrorIs(t, err, context.Canceled)
	require.Contains(t, asked, liar)

	j.HasBlock = func(context.Context, network.PeerID, int64) bool { return true }
	_, err = j.Join(t.Context())
	require.ErrorIs(t, err, ErrUnfinished)
}

// refetcher asks again for a false chunk, and does not name its sender.
type refetcher struct{ answering }

func (refetcher) ApplySnapshotChunk(_ context.Context, r *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	if string(r.Chunk) != "true" {
		return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_RETRY, RefetchChunks: []uint32{r.Index}}, nil
	}
	return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ACCEPT}, nil
}

func TestAChunkIsFetchedAgainFromAnotherPeer(t *testing.T) {
	t.Parallel()
	host := holderOf(t, 0)
	j, o := joinerIn(t, t.TempDir(), host), offerAt(8, serving(t, host, always("false")), serving(t, host, always("true")))
	app, err := abciconn.Local(refetcher{answering{result: abci.ResponseOfferSnapshot_ACCEPT}}).Dial(t.Context())
	require.NoError(t, errors.Join(err, vfs.MkdirAll(j.Disk, j.Dir)))
	j.App = app
	require.NoError(t, j.restoreApp(t.Context(), o, nil))
}
