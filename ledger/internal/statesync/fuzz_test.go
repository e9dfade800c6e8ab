package statesync

import (
	"math"
	"testing"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

func marshal(t testing.TB, m proto.Message) []byte {
	data, err := proto.Marshal(m)
	require.NoError(t, err)
	return data
}

// Whatever a peer offers, the snapshot that is chosen has a header to check it and a bounded size.
func FuzzOffers(f *testing.F) {
	const tip = 100
	for _, seed := range []*pb.Snapshot{
		{Height: 20, Chunks: 3}, {Height: tip, Chunks: 3}, {Height: 20}, {Height: 20, Chunks: math.MaxUint32}, {Height: math.MaxUint64, Chunks: 1},
	} {
		f.Add(marshal(f, &pb.Offers{Earliest: 1, Snapshots: list.Append(nil, marshal(f, seed))}))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		snapshots, _, err := decodeOffers(data)
		if err != nil {
			return
		}
		require.LessOrEqual(t, len(snapshots), maxOffers)
		var found discovery
		for _, snapshot := range snapshots {
			found.add(snapshot, "peer")
		}
		if o := new(Joiner).choose(found.offers, nil, tip); o != nil {
			require.True(t, 0 < o.height() && o.height() < tip, "height %d", o.height())
			require.True(t, 0 < o.GetChunks() && o.GetChunks() <= maxChunks, "%d chunks", o.GetChunks())
		}
	})
}

type oneHeader struct {
	actors.Headers
	header wire.BlockHeader
}

func (h *oneHeader) Header(uint32, int64) (*wire.CertifiedHeader, error) {
	return &wire.CertifiedHeader{BlockHeader: &h.header}, nil
}

// No state passes but the one that the header commits to.
func FuzzCheckState(f *testing.F) {
	committee := wiretest.NewCommittee("sync", 1)
	founders := []membership.Founder{{Key: committee.Member(0).Key, BLSKey: committee.Member(0).BLSKey, Power: 1}}
	headers := &oneHeader{}
	j := &Joiner{Headers: headers, Channels: channel.Params{Shards: 1, MaxPayloadBytes: 8, MaxBacklogMessages: 8, MaxBacklogBytes: 8}}
	certified := state.State{
		Height: 20, AppHash: []byte("hash"), Params: *cmttypes.DefaultConsensusParams(), Channels: channel.NewState(j.Channels),
		Membership: membership.Genesis(membership.Rules{Shards: 1}, founders, nil, committee.Committee, time.Unix(1, 0)),
	}
	certified.Stamp(&headers.header)
	encode := func(s state.State) []byte {
		return marshal(f, &pb.State{State: s.Encode(), Record: s.Membership.Record.Encode()})
	}
	want := encode(certified)
	_, err := j.checkState(want, certified.Height)
	require.NoError(f, err)

	for _, change := range []func(*state.State){
		func(*state.State) {},
		func(s *state.State) { s.Height++ },
		func(s *state.State) { s.AppHash = []byte("other") },
		func(s *state.State) { s.AppHashPending = true },
		func(s *state.State) { s.Params.Block.MaxGas++ },
		func(s *state.State) { s.Membership.Anchor.Height++ },
	} {
		s := certified
		change(&s)
		f.Add(encode(s))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := j.checkState(data, certified.Height); err == nil {
			require.Equal(t, want, marshal(t, &pb.State{State: s.Encode(), Record: s.Membership.Record.Encode()}))
		}
	})
}
