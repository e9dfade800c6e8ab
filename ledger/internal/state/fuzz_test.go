package state

import (
	"testing"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

// Headers commit to these encodings, so each value must have only one.

func FuzzDecode(f *testing.F) {
	committee := wiretest.NewCommittee("state", 1)
	founders := []membership.Founder{{Key: committee.Member(0).Key, BLSKey: committee.Member(0).BLSKey, Power: 1}}
	channels := channel.Params{Shards: 1, MaxPayloadBytes: 8, MaxBacklogMessages: 8, MaxBacklogBytes: 8}
	seed := State{
		Height: 7, AppVersion: 2, AppHash: []byte("hash"), Params: *cmttypes.DefaultConsensusParams(), Channels: channel.NewState(channels),
		Membership: membership.Genesis(membership.Rules{Shards: 1}, founders, nil, committee.Committee, time.Unix(1, 0)),
	}
	_, err := Decode(seed.Encode(), seed.Membership.Record, channels)
	require.NoError(f, err)
	f.Add(seed.Encode())
	f.Add(seed.Encode()[:40])
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := Decode(data, seed.Membership.Record, channels); err == nil {
			require.Equal(t, data, s.Encode())
			var h wire.BlockHeader
			s.Stamp(&h)
			require.NoError(t, s.CheckHeader(&h))
		}
	})
}

func FuzzDecodeIntake(f *testing.F) {
	checkpoints := membership.Intake{Checkpoints: []membership.Checkpoint{{Shard: 1, Pointer: wire.Pointer{Height: 3}}}}
	for _, seed := range []Intake{{Proofs: []byte("proofs")}, {Membership: checkpoints}} {
		_, err := DecodeIntake(seed.Encode())
		require.NoError(f, err)
		f.Add(seed.Encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if intake, err := DecodeIntake(data); err == nil {
			require.Equal(t, string(data), string(intake.Encode()))
		}
	})
}
