package membership

import (
	"math"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

func update(miner int, power int64) abci.ValidatorUpdate {
	key := keyNumber(miner)
	return abci.Ed25519ValidatorUpdate(key[:], power)
}

func TestUpdatesAddChangeAndRemoveMiners(t *testing.T) {
	before := registryOf(1, 2, 3)
	after, err := before.Update([]abci.ValidatorUpdate{update(9, 9), update(0, 0), update(5, 5), update(2, 30)}, 7)
	require.NoError(t, err)
	require.Equal(t, Registry{{keyNumber(1), 2, 0}, {keyNumber(2), 30, 0}, {keyNumber(5), 5, 7}, {keyNumber(9), 9, 7}}, after)
	require.Equal(t, registryOf(1, 2, 3), before)

	_, err = registryOf(wire.MaxTotalWeight).Update([]abci.ValidatorUpdate{update(1, wire.MaxTotalWeight), update(0, 0)}, 7)
	require.NoError(t, err, "only the total after all updates counts")
}

func TestInvalidUpdatesGiveTheirReason(t *testing.T) {
	var crowd []abci.ValidatorUpdate
	for i := range MaxMiners + 1 {
		crowd = append(crowd, update(i, 1))
	}
	for _, c := range []struct {
		reason  string
		updates []abci.ValidatorUpdate
	}{
		{keyNumber(0).Address().String() + " is given the negative power -1", []abci.ValidatorUpdate{update(0, -1)}},
		{keyNumber(5).Address().String() + " is removed but is not in the set", []abci.ValidatorUpdate{update(5, 0)}},
		{"updated twice", []abci.ValidatorUpdate{update(5, 1), update(5, 2)}},
		{"Secp256K1; only ed25519", []abci.ValidatorUpdate{abci.UpdateValidator(make([]byte, 33), 1, "secp256k1")}},
		{"has no key", []abci.ValidatorUpdate{{Power: 1}}},
		{"would be empty", []abci.ValidatorUpdate{update(0, 0), update(1, 0)}},
		{"overflow", []abci.ValidatorUpdate{update(0, wire.MaxTotalWeight)}},
		{"overflow", []abci.ValidatorUpdate{update(0, math.MaxInt64), update(1, math.MaxInt64), update(2, 3)}},
		{"the limit is 65536", crowd},
	} {
		_, err := registryOf(1, 1).Update(c.updates, 1)
		require.ErrorContains(t, err, c.reason)
	}

	short := update(0, 1)
	short.PubKey.Sum = &cmtcrypto.PublicKey_Ed25519{Ed25519: make([]byte, 31)}
	_, err := registryOf(1).Update([]abci.ValidatorUpdate{short}, 1)
	require.ErrorContains(t, err, "31 bytes")
}

func TestOnlyShardZeroHaltsOnAnInvalidUpdate(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 2, miners: 4})
	before := n.chains[1].Hash()
	n.step(1, setPower(n.miners[0].key, -1), askRelease(n.miners[1]))
	require.Equal(t, before, n.chains[1].Hash())
	require.ErrorContains(t, n.commit(0, n.propose(0), setPower(n.miners[0].key, -1)), "validator updates are invalid: validator")
}

func TestDifferencesFromGenesisAreNamed(t *testing.T) {
	genesis := registryOf(1, 2)
	require.NoError(t, genesis.Differences([]abci.ValidatorUpdate{update(1, 2), update(0, 1)}))
	err := genesis.Differences([]abci.ValidatorUpdate{update(1, 3), update(2, 4)})
	require.ErrorContains(t, err, "has power 1 in genesis and 0 in the answer")
	require.ErrorContains(t, err, "has power 2 in genesis and 3 in the answer")
	require.ErrorContains(t, err, "is not in genesis and has power 4")
}

func TestWithOneShardChangesApplyTwoBlocksLater(t *testing.T) {
	n := newNetwork(t, setup{shards: 1, miners: 3, epoch: 2})
	c, leaver, grower := n.chains[0], n.miners[0], n.miners[1]
	n.step(0, setPower(leaver.key, 0), setPower(grower.key, 25))
	n.step(0)
	require.True(t, c.Serves(leaver.address), "no header is certified without it yet")
	n.step(0)
	require.False(t, c.Serves(leaver.address))

	require.Equal(t, c.committees[1].Hash(), c.committees[2].Hash())
	require.Equal(t, c.committees[3].Hash(), c.headers[2].Next.Hash())
	require.Zero(t, weightIn(c.committees[3], leaver))
	require.EqualValues(t, 25, weightIn(c.committees[3], grower))
}

func TestWithOneShardANewValidatorWaitsUntilItIsReady(t *testing.T) {
	n := newNetwork(t, setup{shards: 1, miners: 3})
	c, newcomer := n.chains[0], n.newMiner()
	newcomer.absent = true
	n.step(0, setPower(newcomer.key, 100))
	n.run(5)
	n.step(0, setPower(newcomer.key, 200))
	require.False(t, c.Serves(newcomer.address))
	require.Equal(t, []Claim{{Epoch: 1}}, c.Claims(c.rules, newcomer.key))

	newcomer.absent = false
	n.run(3)
	require.Zero(t, weightIn(c.committees[9], newcomer), "it announced itself at height 8")
	require.EqualValues(t, 200, weightIn(c.committees[10], newcomer))
}

func TestWithOneShardTheOldSetGoesOnUntilOneOfTheNewIsReady(t *testing.T) {
	n := newNetwork(t, setup{shards: 1, miners: 1})
	c, founder, heir := n.chains[0], n.miners[0], n.newMiner()
	heir.absent = true
	n.step(0, unstake(founder), setPower(heir.key, 1))
	n.run(10)
	require.True(t, isMember(c.Next, founder.address))
	require.Empty(t, n.released)

	heir.absent = false
	n.until(func() bool { return len(n.released) == 1 })
	require.Equal(t, []wire.Member{{Key: heir.key, BLSKey: heir.binding.Key, Weight: 1}}, c.Last.Members())
}

func TestTheZeroKeyIsNotTakenForReady(t *testing.T) {
	n := newNetwork(t, setup{shards: 1, miners: 2})
	n.step(0, setPower(crypto.PublicKey{}, 1))
	require.Nil(t, n.chains[0].Change())
}

func TestWithOneShardTheStrongestMinersMakeTheCommittee(t *testing.T) {
	var founders []Founder
	for i := range wire.MaxMembers + 2 {
		founders = append(founders, Founder{Key: keyNumber(i), Power: int64(1 + i)})
	}
	rules, n := Rules{Shards: 1}, newNetwork(t, setup{shards: 1, miners: 1})
	committee, err := Genesis(rules, founders, nil, n.chains[0].Current, n.now).committee(rules)
	require.NoError(t, err)
	require.Equal(t, wire.MaxMembers, committee.Size())
	require.EqualValues(t, 3, committee.Member(wire.MaxMembers-1).Weight)
}
