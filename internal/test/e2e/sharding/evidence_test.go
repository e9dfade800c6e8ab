package sharding

import (
	"context"
	"encoding/binary"
	"strings"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/wire"
)

func TestTwoProcessesWithOneKeyAreCaughtAndSlashed(t *testing.T) {
	t.Parallel()
	const cheat = 3 // It sits in shard 1, and the evidence must reach shard 0.
	b := newBank(t, layout(2, 2))
	b.startAll()
	events := b.subscribe(0, 0, "tm.event='NewEvidence'")
	twin := b.Add(config.RoleMiner, b.Nodes[cheat].MinerKey)
	b.Start(twin)

	evidence := receive(t, "evidence", events).Data.(cmttypes.EventDataNewEvidence).Evidence.(*cmttypes.DuplicateVoteEvidence)
	require.Equal(t, b.Nodes[cheat].MinerKey.PublicKey().Address(), crypto.Address(evidence.VoteA.ValidatorAddress))
	b.Stop(twin) // With half of the weight, the two could hold up the handover for any number of rounds.
	b.awaitStake(0, cheat, coin.StakeSlashed)
	nodetest.Await(t, "the cheat to lose its seat", func() bool { return !b.sits(0, cheat, 1) })
	require.EqualValues(t, founderStake, b.awaitSupply(0))
}

// doubleVote is evidence as a client gives it: two GC1 votes of a node's miner in shard 1.
func (n network) doubleVote(miner int, height int64) *cmttypes.DuplicateVoteEvidence {
	key := n.Nodes[miner].MinerKey
	public := key.PublicKey()
	vote := func(block crypto.Hash) *cmttypes.Vote {
		ballot := wire.Ballot{Shard: 1, Height: height, Step: wire.StepGC1, Block: block}
		share := key.SignBLS(ballot.ShareBytes(n.Genesis.ChainID))
		signature := key.Sign(ballot.SignBytes(n.Genesis.ChainID, share))
		extension := append(binary.BigEndian.AppendUint32([]byte{1}, ballot.Shard), byte(ballot.Step))
		return &cmttypes.Vote{
			Type: cmtproto.PrevoteType, Height: height, BlockID: cmttypes.BlockID{Hash: block[:]},
			Signature: signature[:], Extension: append(extension, public[:]...), ExtensionSignature: share[:],
		}
	}
	return &cmttypes.DuplicateVoteEvidence{VoteA: vote(crypto.Hash{1}), VoteB: vote(crypto.Hash{2})}
}

func (n network) awaitRefusal(via int, evidence cmttypes.Evidence, reason string) {
	n.t.Helper()
	nodetest.Retry(n.t, "the refusal: "+reason, func(ctx context.Context) error {
		_, err := n.Client(via, 0).BroadcastEvidence(ctx, evidence)
		require.Error(n.t, err)
		if strings.Contains(err.Error(), reason) {
			return nil
		}
		return err
	})
}

func TestEvidenceCountsOnceAndOnlyIfItIsTrue(t *testing.T) {
	t.Parallel()
	const via = 2 // It holds no shard.
	reported := make(chan abci.Misbehavior, 16)
	o := layout(2, 1)
	o.HeaderNodes = 1
	n := probes(t, o, quirks{finalize: func(_ *probe, block *abci.RequestFinalizeBlock, _ *abci.ResponseFinalizeBlock) {
		for _, m := range block.Misbehavior {
			reported <- m
		}
	}})
	n.startAll()

	forged := n.doubleVote(1, 1)
	forged.VoteB.Signature[0] ^= 1
	n.awaitRefusal(via, forged, wire.ErrBadSignature.Error())
	same := n.doubleVote(1, 1)
	same.VoteB = same.VoteA
	n.awaitRefusal(via, same, "different blocks")
	n.awaitRefusal(via, n.doubleVote(0, 1), "had no seat")
	n.awaitRefusal(via, n.doubleVote(1, 1e6), "waiting for a header")

	// The evidence outlasts a restart of the only node that has it, while shard 0 is away.
	n.Stop(0, 1)
	_, err := n.Client(via, 0).BroadcastEvidence(t.Context(), n.doubleVote(1, 1))
	require.NoError(t, err)
	n.Stop(via)
	n.Start(0, 1)
	events := n.subscribe(1, 0, "tm.event='NewEvidence'")
	n.Start(via)
	cheat := n.Nodes[1].MinerKey.PublicKey().Address()
	require.Equal(t, abci.Validator{Address: cheat[:], Power: testnet.Power}, receive(t, "misbehaviour", reported).Validator)
	announced := receive(t, "the event", events).Data.(cmttypes.EventDataNewEvidence).Evidence

	n.awaitRefusal(via, announced, "already has")
	n.awaitRefusal(0, announced, "already committed")
	n.Stop(0)
	n.Start(0)
	n.awaitReach(0, 0)
	n.AwaitBlocks(0, 0, 6)
	n.awaitRefusal(0, announced, "already committed")
	require.Empty(t, reported)
}

func TestExpiredEvidenceIsRefused(t *testing.T) {
	t.Parallel()
	var reported atomic.Int64
	o := layout(2, 1)
	o.Genesis = briefEvidence
	n := probes(t, o, quirks{finalize: func(_ *probe, block *abci.RequestFinalizeBlock, _ *abci.ResponseFinalizeBlock) {
		reported.Add(int64(len(block.Misbehavior)))
	}})
	n.startAll()
	// Shard 0 has checkpointed height 1 once it has read a later message. Idle blocks then outlast the age.
	n.awaitMessage(0, n.commit(1, 1, sending(1, 8, 0)).Hash, "delivered")
	n.AwaitBlocks(1, 0, 14)
	for via := range 2 {
		n.awaitRefusal(via, n.doubleVote(1, 1), "too old")
	}
	require.Zero(t, reported.Load())
}
