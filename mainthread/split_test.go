package mainthread_test

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/ledger"
	"github.com/shardmint/shardmint/mainthread/internal/headerstore"
	"github.com/shardmint/shardmint/wire"
)

func TestAShardGoesOnThoughItsMembersFollowTwoBranchesOfAnother(t *testing.T) {
	t.Parallel()
	for name, forked := range map[string]uint32{"checkpoints": 1, "anchors": 0} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := nodetest.New(t, nodetest.Options{Options: testnet.Options{Shards: 2, Miners: 4}})
			chain, sound := n.Genesis.Chain(), 1-forked
			origin, members := chain.Origin(forked), []int{2 * int(sound), 2*int(sound) + 1}
			_, plan := ledger.GenesisMembership(n.Genesis)
			for _, member := range members {
				h := &wire.BlockHeader{
					Format: wire.Format, ChainID: chain.ID, Shard: forked, Height: 1, Time: time.Now().UTC(), Parent: origin.Hash,
					Committee: origin.Next.Hash(), NextCommittee: origin.Next.Hash(), Round: uint32(member), Plan: plan.Hash(),
				}
				var votes []*wire.Vote
				for _, cheat := range n.Nodes[2*forked:][:2] {
					vote := &wire.Vote{Ballot: wire.Ballot{Shard: forked, Height: 1, Round: h.Round, Step: wire.StepGC2, Block: h.Hash()}}
					vote.Member, _ = origin.Next.IndexOf(cheat.MinerKey.PublicKey().Address())
					vote.Share = cheat.MinerKey.SignBLS(vote.ShareBytes(chain.ID))
					votes = append(votes, vote)
				}
				certificate, err := wire.Aggregate(origin.Next, votes)
				require.NoError(t, err)
				store, err := headerstore.Open(vfs.OS{}, filepath.Join(n.Nodes[member].Home.DataDir(), "headers"), chain, nil, nil)
				require.NoError(t, err)
				require.NoError(t, store.Append(map[uint32][]*wire.CertifiedHeader{forked: {{BlockHeader: h, Certificate: certificate}}}))
				require.NoError(t, store.Close())
			}
			n.Start(members...)
			n.AwaitBlocks(members[0], sound, 2)
			nodetest.Await(t, "a height that takes one round", func() bool { return n.Node(members[0]).Tips()[sound].Certificate.Round == 0 })
		})
	}
}
