package coin

import (
	"encoding/binary"
	"maps"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/internal/statetree"
	"github.com/shardmint/shardmint/apps/internal/validators"
	"github.com/shardmint/shardmint/crossshard"
)

const (
	// stakingShard is the one whose validator set is the registry of miners.
	stakingShard       = 0
	maxUnbondsPerBlock = 100
)

// unbondingQueue is the indexes of the first item and of the one after the last. Every stake waits
// equally long, so the first is always the next to be due.
type unbondingQueue struct{ First, End uint64 }

func queueItemKey(index uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte(queueItemPrefix), index)
}

func minerIndexKey(address Address) []byte { return append([]byte(minerPrefix), address[:]...) }

// putStake also maps the miner's address to its key, since the node names miners by address.
func putStake(batch *statetree.Batch, miner minerKey, s Stake) {
	batch.Set(miner[:], encodeRecord(s))
	batch.Set(minerIndexKey(AddressOf(miner[:])), miner[:])
}

func (b *block) stakeByAddress(address Address) (minerKey, Stake) {
	miner := load[minerKey](b.batch, minerIndexKey(address))
	if AddressOf(miner[:]) != address {
		return miner, Stake{}
	}
	return miner, load[Stake](b.batch, miner[:])
}

func (b *block) minerSet() validators.Set {
	if b.miners == nil {
		var err error
		b.minersBefore, err = validators.Decode(b.batch.Get([]byte(validatorsKey)))
		b.batch.Fail(err)
		b.miners = validators.Set{}
		maps.Copy(b.miners, b.minersBefore)
	}
	return b.miners
}

// setPower changes the validator set, unless the node could not take the change.
func (b *block) setPower(miner minerKey, s *Stake, power int64) *refusal {
	if err := b.minerSet().Check(miner, power, b.network.Shards); err != nil {
		return refuse(CodeStakeRefused, "%v", err)
	}
	b.miners.Put(miner, power)
	s.Power = power
	return nil
}

func (b *block) stake(o order) *refusal {
	s := load[Stake](b.batch, o.miner[:])
	switch {
	case o.amount < b.MinStake:
		return refuse(CodeBadAmount, "a stake of %d is below the minimum deposit of %d", o.amount, b.MinStake)
	case s.Status == StakeSlashed:
		return refuse(CodeStakeRefused, "the miner was slashed and cannot return; give it a new key")
	case s.Status == StakeLeaving || s.Status == StakeUnbonding:
		return refuse(CodeStakeRefused, "the miner is %s; stake again once its coins are back", s.Status)
	case s.Amount > 0 && s.Staker != o.from:
		return refuse(CodeStakeRefused, "the miner is staked by %s, and only that account can add to it", s.Staker)
	}
	s.Status, s.Staker, s.Amount = StakeActive, o.from, s.Amount+o.amount
	bought := min(s.Amount/b.CoinsPerPower, validators.MaxTotalPower+1)
	if refused := b.setPower(o.miner, &s, s.GenesisPower+int64(bought)); refused != nil {
		return refused
	}
	putStake(b.batch, o.miner, s)
	b.supply.Stakes += o.amount
	b.removeSlashedSurvivor()
	return nil
}

// unstake takes the miner out of the validator set, and asks the node to say when it is seated nowhere. The
// miner's own account may unstake too, so that a staker cannot force it to keep validating.
func (b *block) unstake(o order) *refusal {
	s, address := load[Stake](b.batch, o.miner[:]), AddressOf(o.miner[:])
	switch {
	case s.Status == StakeNone:
		return refuse(CodeStakeRefused, "there is no stake behind this key")
	case s.Status != StakeActive:
		return refuse(CodeStakeRefused, "the miner is %s already", s.Status)
	case o.from != s.Staker && o.from != address:
		return refuse(CodeStakeRefused, "only the staker, or the miner's own account %s, can unstake", address)
	}
	if refused := b.setPower(o.miner, &s, 0); refused != nil {
		return refused
	}
	s.Status = StakeLeaving
	putStake(b.batch, o.miner, s)
	b.events = append(b.events, crossshard.Release(address[:]))
	return nil
}

func (b *block) beginUnbonding(address Address) {
	miner, s := b.stakeByAddress(address)
	if s.Status != StakeLeaving {
		return
	}
	s.Status, s.UnbondHeight, s.UnbondTime = StakeUnbonding, b.height+b.UnbondingBlocks, b.time.Unix()+b.UnbondingSeconds
	putStake(b.batch, miner, s)
	queue := load[unbondingQueue](b.batch, []byte(queueKey))
	b.batch.Set(queueItemKey(queue.End), miner[:])
	queue.End++
	b.batch.Set([]byte(queueKey), encodeRecord(queue))
	b.events = append(b.events, stakeEvent("unbonding", s.Staker, miner, s.Amount))
}

func (b *block) finishUnbonding() {
	queue := load[unbondingQueue](b.batch, []byte(queueKey))
	for stop := min(queue.End, queue.First+maxUnbondsPerBlock); queue.First < stop; {
		miner := load[minerKey](b.batch, queueItemKey(queue.First))
		// One that was slashed while it waited has nothing left to pay.
		if s := load[Stake](b.batch, miner[:]); s.Status == StakeUnbonding {
			if b.height < s.UnbondHeight || b.time.Unix() < s.UnbondTime {
				return
			}
			b.batch.Delete(miner[:])
			b.batch.Delete(minerIndexKey(AddressOf(miner[:])))
			b.supply.Stakes -= s.Amount
			b.supply.Undistributed += s.Amount
			b.events = append(b.events, stakeEvent("unbonded", s.Staker, miner, s.Amount))
			b.payOut(s.Staker, s.Amount)
		}
		b.batch.Delete(queueItemKey(queue.First))
		queue.First++
		b.batch.Set([]byte(queueKey), encodeRecord(queue))
	}
}

// punish burns the stake of each miner that evidence convicts, and removes it for good. Only shard
// 0 has stakes, so evidence means nothing elsewhere.
func (b *block) punish(evidence []abci.Misbehavior) {
	for _, e := range evidence {
		if len(e.Validator.Address) != len(Address{}) {
			continue
		}
		miner, s := b.stakeByAddress(Address(e.Validator.Address))
		if s.Status == StakeNone || s.Status == StakeSlashed {
			continue
		}
		b.supply.Stakes -= s.Amount
		b.supply.Burned += s.Amount
		b.events = append(b.events, stakeEvent("slash", s.Staker, miner, s.Amount))
		b.expel(miner, Stake{Status: StakeSlashed, Staker: s.Staker, Power: s.Power})
	}
}

// expel removes a slashed miner from the validator set, unless it is the last: an empty set would
// halt the network.
func (b *block) expel(miner minerKey, s Stake) {
	if set := b.minerSet(); len(set) > 1 {
		set.Put(miner, 0)
		s.Power = 0
	}
	putStake(b.batch, miner, s)
}

// removeSlashedSurvivor expels a miner that stayed only because it was the last, now that there is
// a second.
func (b *block) removeSlashedSurvivor() {
	if len(b.miners) != 2 {
		return
	}
	for miner := range b.miners {
		if s := load[Stake](b.batch, miner[:]); s.Status == StakeSlashed {
			b.expel(miner, s)
		}
	}
}
