package membersync

import (
	"context"
	"crypto/ed25519"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const height = 5

// membershipOf returns a store that has only the membership which the header at height commits to.
func membershipOf(name string) func(int64) (membership.State, error) {
	committee := wiretest.NewCommittee(name, 1)
	miner := committee.Member(0)
	founders := []membership.Founder{{Key: miner.Key, BLSKey: miner.BLSKey, Power: 1}}
	plan := membership.NewPlan(membership.Founders(founders), []crypto.PublicKey{miner.Key, miner.Key}, 2)
	s := membership.Genesis(membership.Rules{Shards: 2}, founders, plan, committee.Committee, time.Unix(1, 0))
	return func(after int64) (membership.State, error) {
		if after != height-1 {
			return membership.State{}, errors.New("pruned")
		}
		return s, nil
	}
}

func newHost(t *testing.T) *network.Host {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	host, err := network.New(network.Config{Key: key, Listen: []string{"/ip4/127.0.0.1/tcp/0"}})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, host.Close()) })
	return host
}

func TestOnlyTheCertifiedMembershipIsTaken(t *testing.T) {
	asker := newHost(t)
	fetcher, lies := NewFetcher(asker), new(atomic.Int64)
	addHolder := func(name string) {
		holder, before := newHost(t), len(asker.Holders(0))
		_, err := holder.Join(network.ConsensusTopic(0), 0, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Ignore })
		require.NoError(t, err)
		t.Cleanup(Serve(holder, func(after int64) (membership.State, error) {
			if name == "liar" {
				lies.Add(1)
			}
			return membershipOf(name)(after)
		}))
		require.NoError(t, asker.Dial(t.Context(), holder.Addrs()[0], false))
		require.Eventually(t, func() bool { return len(asker.Holders(0)) > before }, time.Minute, 5*time.Millisecond)
	}
	certified, err := membershipOf("honest")(height - 1)
	require.NoError(t, err)
	header := &wire.BlockHeader{Height: height}
	certified.Stamp(header)

	_, err = fetcher.Plan(t.Context(), header)
	require.ErrorContains(t, err, "no peer")
	addHolder("liar")
	_, err = fetcher.Plan(t.Context(), header)
	require.ErrorContains(t, err, "not what shard 0's header 5 commits to")

	addHolder("honest")
	plan, err := fetcher.Plan(t.Context(), header)
	require.NoError(t, err)
	require.Equal(t, certified.Plan.Encode(), plan.Encode())
	registry, err := fetcher.Registry(t.Context(), header)
	require.NoError(t, err)
	require.Equal(t, certified.Registry, registry)
	checkpoints, err := fetcher.Checkpoints(t.Context(), header)
	require.NoError(t, err)
	require.Equal(t, certified.Checkpoints, checkpoints)

	for range 8 { // The host shuffles the holders.
		_, err = fetcher.Plan(t.Context(), header)
		require.NoError(t, err)
	}
	require.EqualValues(t, 1, lies.Load(), "a peer that contradicted a header is asked last")
}

func FuzzAnswer(f *testing.F) {
	after, answerable := membershipOf("honest"), map[string]bool{}
	for part := range checkpointsPart + 2 {
		request := canon.For(purpose).Uint32(part).Int64(height)
		answerable[string(request)] = part <= checkpointsPart
		f.Add([]byte(request))
		f.Add([]byte(canon.For(purpose).Uint32(part).Int64(-1)))
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		_, err := answer(request, after)
		require.Equal(t, answerable[string(request)], err == nil, "%v", err)
	})
}
