package sharding

import (
	"context"
	"fmt"
	"math"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

func TestMinerStakesVotesUnstakesAndGetsItsCoinsBack(t *testing.T) {
	t.Parallel()
	const staker, amount = 1, 500_000 // The staker is not on shard 0.
	o := layout(2, 1)
	o.EpochLength, o.Genesis, o.Config = 15, briefEvidence, brisk
	b := newBank(t, o)
	b.startAll()
	miner := b.Add(config.RoleMiner, nil)
	key := b.Nodes[miner].MinerKey
	b.Start(miner)
	b.send(0, staker, coin.Tx{
		Kind: coin.KindStake, Amount: amount, Miner: key.PublicKey(),
		Consent: key.Sign(coin.ConsentBytes(b.chain(), b.Accounts[staker].Address)),
	})
	b.awaitStake(0, miner, coin.StakeActive)
	b.awaitBalance(0, staker, testnet.Balance-amount)

	// A committee of one decides nothing without its member.
	for shard := range uint32(2) {
		b.awaitSeat(0, miner, shard)
		b.AwaitBlocks(0, shard, 2)
	}

	b.send(0, staker, coin.Tx{Kind: coin.KindUnstake, Miner: key.PublicKey()})
	b.awaitBalance(0, staker, testnet.Balance)
	require.False(t, b.sits(0, miner, 0) || b.sits(0, miner, 1))
	b.awaitStake(0, miner, coin.StakeNone)
	require.Zero(t, b.awaitSupply(0))
	nodetest.Await(t, "the miner to drop its shards", func() bool { return len(b.Node(miner).Held()) == 0 })
}

func TestMemberOfAStalledShardCannotGetItsStakeOut(t *testing.T) {
	t.Parallel()
	o := layout(2, 1)
	o.Genesis = briefEvidence
	b := newBank(t, o)
	b.startAll()
	b.Stop(1)
	b.send(0, 0, coin.Tx{Kind: coin.KindUnstake, Miner: b.Nodes[1].MinerKey.PublicKey()})

	value, err := b.query(t.Context(), 0, 0, coin.QueryParams, nil)
	require.NoError(t, err)
	params, err := coin.DecodeParams(value)
	require.NoError(t, err)
	over := b.Node(0).Tips()[0].Time.Add(time.Duration(params.UnbondingSeconds+1) * time.Second)
	nodetest.Await(t, "an unbonding period to pass", func() bool { return b.Node(0).Tips()[0].Time.After(over) })
	b.AwaitBlocks(0, 0, params.UnbondingBlocks)
	b.awaitStake(0, 1, coin.StakeLeaving)
	b.awaitBalance(0, 0, testnet.Balance)

	b.Start(1)
	b.awaitBalance(0, 0, testnet.Balance+founderStake)
	require.False(t, b.sits(0, 1, 1))
}

func TestOneShardFollowsItsValidatorUpdates(t *testing.T) {
	t.Parallel()
	n := probes(t, layout(1, 1), quirks{})
	n.startAll()
	added := n.Add(config.RoleMiner, nil)
	powerAt := func(height int64) (power int64) {
		nodetest.Retry(t, fmt.Sprint("the validators of height ", height), func(ctx context.Context) error {
			result, err := n.Client(0, 0).Validators(ctx, &height, nil, nil)
			if err != nil {
				return err
			}
			for _, v := range result.Validators {
				if crypto.Address(v.Address) == n.Nodes[added].MinerKey.PublicKey().Address() {
					power = v.VotingPower
				}
			}
			return nil
		})
		return power
	}

	require.Zero(t, powerAt(n.setPower(added, 30)+4), "a validator that is not ready has a seat")
	n.Start(added)
	n.awaitSeat(0, added, 0)

	height := n.setPower(added, 40)
	require.EqualValues(t, []int64{30, 40}, []int64{powerAt(height + 1), powerAt(height + 2)})
	height = n.setPower(added, 0)
	require.EqualValues(t, []int64{40, 0}, []int64{powerAt(height + 1), powerAt(height + 2)})
	n.Stop(added)
	n.commit(0, 0, []byte("alone=again"))
}

func TestInvalidValidatorUpdateHaltsWithItsReason(t *testing.T) {
	t.Parallel()
	stranger := crypto.NewMinerKey().PublicKey()
	for reason, update := range map[string]func(founder []byte) abci.ValidatorUpdate{
		"negative": func(founder []byte) abci.ValidatorUpdate { return abci.Ed25519ValidatorUpdate(founder, -1) },
		"empty":    func(founder []byte) abci.ValidatorUpdate { return abci.Ed25519ValidatorUpdate(founder, 0) },
		"remove":   func([]byte) abci.ValidatorUpdate { return abci.Ed25519ValidatorUpdate(stranger[:], 0) },
		"overflow": func([]byte) abci.ValidatorUpdate { return abci.Ed25519ValidatorUpdate(stranger[:], math.MaxInt64/8) },
		"ed25519": func([]byte) abci.ValidatorUpdate {
			return abci.UpdateValidator(secp256k1.GenPrivKey().PubKey().Bytes(), 1, secp256k1.KeyType)
		},
	} {
		t.Run(reason, func(t *testing.T) {
			var founder crypto.PublicKey
			n := probes(t, layout(1, 1), quirks{finalize: func(_ *probe, block *abci.RequestFinalizeBlock, answer *abci.ResponseFinalizeBlock) {
				if block.Height == 2 {
					answer.ValidatorUpdates = []abci.ValidatorUpdate{update(founder[:])}
				}
			}})
			founder = n.Nodes[0].MinerKey.PublicKey()
			n.Start(0)
			n.Logs().Await(0, "halted", "height 2", "validator updates are invalid", reason)
			_, err := n.Client(0, 0).BroadcastTxSync(t.Context(), []byte("too=late"))
			require.ErrorContains(t, err, reason)
			require.NoError(t, n.Node(0).Err(), "the fault of one application stopped the whole node")
		})
	}
}
