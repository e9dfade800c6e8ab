// Package statesync brings a shard's state to a node that has none, as a snapshot at some height
// H: the application's ABCI snapshot, the ledger's state and the unread cross-shard messages, all
// checked against the certified header H+1.
package statesync

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/messaging/relayer"
	"github.com/shardmint/shardmint/ledger/internal/blockstore"
	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/network"
)

const (
	maxOffers = 10
	maxChunks = 1 << 20
	// ABCI allows a chunk 16 MB and a snapshot's description 4 MB.
	maxAnswerBytes = 48 << 20
	parallel       = 4
)

func service(shard uint32) network.Service {
	return network.Service{
		Name: fmt.Sprint("snapshots/", shard), MaxRequestBytes: 128, MaxResponseBytes: maxAnswerBytes,
		PerPeer: parallel, Rate: 200, Timeout: 30 * time.Second,
	}
}

// Source serves a shard's snapshots to peers.
type Source struct {
	App     abciconn.Conn
	Store   *blockstore.Store
	Relayer *relayer.Relayer
}

// Snapshots returns those of the application's snapshots for which the ledger has its part too,
// newest first.
func (s Source) Snapshots(ctx context.Context) ([]*abci.Snapshot, error) {
	answer, err := s.App.ListSnapshots(ctx, &abci.RequestListSnapshots{})
	if err != nil {
		return nil, err
	}
	span := s.Store.Span()
	snapshots := slices.DeleteFunc(slices.Clone(answer.Snapshots), func(snapshot *abci.Snapshot) bool {
		return snapshot == nil || int64(snapshot.Height) < max(1, span.Earliest-1) || int64(snapshot.Height) > span.Executed
	})
	slices.SortStableFunc(snapshots, func(a, b *abci.Snapshot) int { return cmp.Compare(b.Height, a.Height) })
	return snapshots[:min(len(snapshots), maxOffers)], nil
}

// Serve answers peers until stop is called.
func (s Source) Serve(host *network.Host, shard uint32) (stop func()) {
	return host.Serve(service(shard), func(ctx context.Context, _ network.PeerID, data []byte) ([]byte, error) {
		var request pb.SnapshotRequest
		if err := proto.Unmarshal(data, &request); err != nil {
			return nil, fmt.Errorf("malformed request for a snapshot: %w", err)
		}
		if request.GetPart() == pb.SnapshotRequest_OFFERS {
			return s.offers(ctx)
		}
		if span := s.Store.Span(); request.GetHeight() < span.Earliest-1 || request.GetHeight() > span.Executed {
			return nil, fmt.Errorf("there is no snapshot at height %d", request.GetHeight())
		}
		return s.part(ctx, &request)
	})
}

func (s Source) offers(ctx context.Context) ([]byte, error) {
	snapshots, err := s.Snapshots(ctx)
	if err != nil {
		return nil, err
	}
	offers := &pb.Offers{Earliest: s.Store.Span().Earliest}
	for _, snapshot := range snapshots {
		item, err := proto.Marshal(&pb.Snapshot{
			Height: snapshot.Height, Format: snapshot.Format, Chunks: snapshot.Chunks, Hash: snapshot.Hash, Metadata: snapshot.Metadata,
		})
		if err != nil {
			return nil, err
		}
		offers.Snapshots = list.Append(offers.Snapshots, item)
	}
	return proto.Marshal(offers)
}

func (s Source) part(ctx context.Context, request *pb.SnapshotRequest) ([]byte, error) {
	if request.GetPart() == pb.SnapshotRequest_CHUNK {
		answer, err := s.App.LoadSnapshotChunk(ctx, &abci.RequestLoadSnapshotChunk{
			Height: uint64(request.GetHeight()), Format: request.GetFormat(), Chunk: request.GetChunk(),
		})
		if err == nil && len(answer.Chunk) == 0 {
			err = errors.New("the application no longer has that chunk")
		}
		return answer.GetChunk(), err
	}
	st, err := s.Store.State(request.GetHeight())
	if err != nil {
		return nil, err
	}
	if request.GetPart() == pb.SnapshotRequest_UNREAD {
		return s.Relayer.Export(st.Channels, request.GetPlace())
	}
	return proto.Marshal(&pb.State{State: st.Encode(), Record: st.Membership.Record.Encode()})
}
