package coin_test

import (
	"crypto/ed25519"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/crossshard"
)

func (s *shard) convict(miner user) *abci.ResponseFinalizeBlock {
	e := abci.Misbehavior{Type: abci.MisbehaviorType_DUPLICATE_VOTE, Validator: abci.Validator{Address: miner.address[:]}}
	s.evidence = []abci.Misbehavior{e, e}
	return s.block()
}

func (s *shard) idle(blocks int) {
	for range blocks {
		s.block()
	}
}

func TestStakeAndUnstakeFromAnyShard(t *testing.T) {
	for _, staker := range []user{alice, bob} {
		n := newNetwork(t, coin.Genesis{})
		zero := n.shards[0]
		send := func(txs ...[]byte) []abci.ValidatorUpdate {
			res := n.shards[staker.shard].block(txs...)
			if staker.shard != 0 {
				require.Empty(t, res.ValidatorUpdates)
				res = zero.block()
			}
			return res.ValidatorUpdates
		}
		require.Equal(t, newcomer.power(100), send(staker.stake(0, newcomer, 8950), staker.stake(1, newcomer, 1050)))
		require.Equal(t, coin.Stake{Status: coin.StakeActive, Staker: staker.address, Amount: funds, Power: 100}, n.stakeOf(newcomer))
		require.Zero(t, n.account(staker).Balance)

		// A release that was not asked for starts nothing.
		zero.block(crossshard.Released{Address: newcomer.address}.Tx())
		require.Equal(t, newcomer.power(0), send(staker.unstake(2, newcomer)))
		require.Equal(t, [][20]byte{newcomer.address}, zero.releases)
		zero.idle(3 * evidenceAge)
		require.Equal(t, coin.StakeLeaving, n.stakeOf(newcomer).Status, "it may still be seated")

		zero.release()
		zero.idle(1 + evidenceAge + 1)
		require.Equal(t, coin.StakeUnbonding, n.stakeOf(newcomer).Status)
		zero.idle(2)
		require.Zero(t, n.stakeOf(newcomer))
		n.settle()
		require.Equal(t, coin.Account{Balance: funds, Nonce: 3}, n.account(staker))
		require.Equal(t, newcomer.power(10), send(staker.stake(3, newcomer, 1000)))
	}
}

func TestUnbondingNeedsBothBlocksAndTime(t *testing.T) {
	for _, step := range []time.Duration{time.Millisecond, time.Hour} {
		n := newNetwork(t, coin.Genesis{})
		s := n.shards[0]
		require.Empty(t, s.block(alice.stake(0, newcomer, 1000), alice.unstake(1, newcomer)).ValidatorUpdates)
		s.release()
		for range map[time.Duration]int{time.Millisecond: 3 * evidenceAge, time.Hour: evidenceAge}[step] {
			s.now = s.now.Add(step - time.Second)
			s.block()
		}
		require.Equal(t, coin.StakeUnbonding, n.stakeOf(newcomer).Status)
		s.idle(2 * evidenceAge)
		require.EqualValues(t, funds, n.account(alice).Balance)
	}
}

func TestStakeNeedsConsentAndTheMinimum(t *testing.T) {
	s := newNetwork(t, coin.Genesis{}).shards[1]
	with := func(signer user, network coin.Network, staker user) []byte {
		consent := ed25519.Sign(signer.key, coin.ConsentBytes(network, staker.address))
		return bob.sign(coin.Tx{Kind: coin.KindStake, Miner: newcomer.public, Amount: 1000, Consent: [64]byte(consent)})
	}
	txs := [][]byte{
		with(bob, testNetwork, bob), with(newcomer, testNetwork, alice), with(newcomer, coin.Network{ChainID: "other"}, bob),
		bob.stake(0, newcomer, 999), newUser("nobody", 1).unstake(0, founder), with(newcomer, testNetwork, bob),
	}
	want := []uint32{coin.CodeBadConsent, coin.CodeBadConsent, coin.CodeBadConsent, coin.CodeBadAmount, coin.CodeInsufficientFunds, 0}
	require.Equal(t, want, s.check(txs...))
	for i, result := range s.block(txs...).TxResults {
		require.Equal(t, want[i], result.Code)
	}
}

func TestRefusedStakesComeBack(t *testing.T) {
	n := newNetwork(t, coin.Genesis{})
	zero := n.shards[0]
	zero.block(alice.stake(0, newcomer, 1000))
	n.shards[1].block(bob.stake(0, newcomer, 2000), bob.unstake(1, newcomer))
	res := zero.block(anna.stake(0, newcomer, 3000), anna.unstake(1, founder), anna.unstake(2, carol))
	require.Len(t, res.TxResults, 5)
	for _, result := range res.TxResults {
		require.Equal(t, coin.CodeStakeRefused, result.Code)
	}
	require.Empty(t, res.ValidatorUpdates)
	n.settle()
	require.Equal(t, coin.Account{Balance: funds, Nonce: 2}, n.account(bob))
	require.Equal(t, coin.Account{Balance: funds, Nonce: 3}, n.account(anna))

	zero.block(alice.unstake(1, newcomer))
	require.Contains(t, zero.block(alice.stake(2, newcomer, 1000)).TxResults[0].Log, "leaving")
}

func TestGenesisMiners(t *testing.T) {
	n := newNetwork(t, coin.Genesis{})
	zero := n.shards[0]
	require.Equal(t, coin.Stake{Status: coin.StakeActive, GenesisPower: 10, Power: 10}, n.stakeOf(founder))
	require.Equal(t, founder.power(30), zero.block(alice.stake(0, founder, 2000), alice.pay(1, founder, 1, 0)).ValidatorUpdates)
	require.Contains(t, zero.block(alice.unstake(2, founder)).TxResults[0].Log, "last validator")
	zero.block(anna.stake(0, newcomer, 1000))
	n.settle()
	n.shards[1].block(founder.unstake(0, founder))
	require.Equal(t, founder.power(0), zero.block().ValidatorUpdates, "a miner may retire itself")

	backer := newUser("backer", 2)
	n = newNetwork(t, coin.Genesis{Stakes: []coin.GenesisStake{{Miner: founder.public[:], Staker: backer.address, Amount: 1000}}})
	require.Equal(t, coin.Stake{Status: coin.StakeActive, Staker: backer.address, Amount: 1000, Power: 10}, n.stakeOf(founder))
	require.Equal(t, []uint32{0}, n.shards[2].check(backer.unstake(0, founder)))
	n.settle()
}

func TestPowerCannotOverflow(t *testing.T) {
	whale := newUser("whale", 0)
	n := newNetwork(t, coin.Genesis{CoinsPerPower: 1, Accounts: []coin.GenesisAccount{{Address: whale.address, Balance: 1<<63 + 5}}})
	res := n.shards[0].block(whale.stake(0, founder, 1<<63+5), whale.stake(1, newcomer, 1<<60-10))
	require.Contains(t, res.TxResults[0].Log, "total power")
	require.Contains(t, res.TxResults[1].Log, "total power")
	require.Empty(t, res.ValidatorUpdates)
	n.settle()
}

func TestEvidenceBurnsTheStakeUntilItIsPaidOut(t *testing.T) {
	for _, status := range []coin.StakeStatus{coin.StakeActive, coin.StakeLeaving, coin.StakeUnbonding} {
		n := newNetwork(t, coin.Genesis{})
		s := n.shards[0]
		s.block(alice.stake(0, newcomer, 4000))
		removal := newcomer.power(0)
		if status != coin.StakeActive {
			s.block(alice.unstake(1, newcomer))
			removal = nil
		}
		if status == coin.StakeUnbonding {
			s.release()
			s.idle(13) // the next block would pay it out
		}
		require.Equal(t, status, n.stakeOf(newcomer).Status)
		require.Equal(t, removal, s.convict(newcomer).ValidatorUpdates)
		s.release()
		s.idle(2 * evidenceAge)
		n.settle()
		require.Equal(t, coin.Stake{Status: coin.StakeSlashed, Staker: alice.address}, n.stakeOf(newcomer))
		require.Equal(t, coin.Supply{Balances: 2*funds - 4000, Burned: 4000}, s.supply())
		require.Contains(t, s.block(anna.stake(0, newcomer, 1000)).TxResults[0].Log, "slashed")
	}
}

func TestSlashingNeverEmptiesTheValidatorSet(t *testing.T) {
	n := newNetwork(t, coin.Genesis{})
	s := n.shards[0]
	before := s.hash
	require.Equal(t, before, s.convict(carol).AppHash, "it is no miner")
	require.Empty(t, s.convict(founder).ValidatorUpdates)
	require.Equal(t, coin.StakeSlashed, n.stakeOf(founder).Status)
	require.ElementsMatch(t, append(founder.power(0), newcomer.power(10)...), s.block(alice.stake(0, newcomer, 1000)).ValidatorUpdates)
}
