package coin

import (
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/internal/statetree"
	"github.com/shardmint/shardmint/apps/internal/validators"
	"github.com/shardmint/shardmint/crossshard"
)

// block is the execution of one block. No sum in it can overflow: each is part of what the shard
// holds, which genesis and receive keep within 64 bits.
type block struct {
	rules
	batch  *statetree.Batch
	height int64
	time   time.Time

	supply  Supply
	payouts payouts
	fees    uint64
	// miners is nil until a change needs it.
	miners, minersBefore validators.Set
	// events gathers those of the transaction in hand, and otherwise the block's.
	events []abci.Event
}

func beginBlock(batch *statetree.Batch, req *abci.RequestFinalizeBlock) (*block, error) {
	r, err := decodeRules(batch.Get([]byte(paramsKey)))
	if err != nil {
		return nil, err
	}
	b := &block{rules: r, batch: batch, height: req.Height, time: req.Time, supply: load[Supply](batch, []byte(supplyKey))}
	b.payouts, err = decodePayouts(batch.Get([]byte(payoutsKey)))
	return b, err
}

func load[T any](batch *statetree.Batch, key []byte) T {
	record, err := decodeRecord[T](batch.Get(key))
	batch.Fail(err)
	return record
}

func (b *block) account(a Address) sender {
	s, err := decodeSender(b.batch.Get(a[:]))
	b.batch.Fail(err)
	return s
}

// credit adds to an account of this shard.
func (b *block) credit(a Address, amount uint64) {
	account := b.account(a)
	account.Balance += amount
	b.batch.Set(a[:], account.encode())
	b.supply.Balances += amount
}

func (b *block) executeAll(candidates []candidate) []*abci.ExecTxResult {
	blockEvents := b.events
	results := make([]*abci.ExecTxResult, len(candidates))
	for i := range candidates {
		b.events = nil
		if refused := b.execute(&candidates[i]); refused != nil {
			results[i] = &abci.ExecTxResult{Code: refused.code, Codespace: Codespace, Log: refused.log}
		} else {
			results[i] = &abci.ExecTxResult{Events: b.events}
		}
	}
	b.events = blockEvents
	return results
}

func (b *block) execute(c *candidate) *refusal {
	if m, ok := crossshard.Parse(c.raw); ok {
		return b.receive(m)
	}
	if released, ok := crossshard.ParseReleased(c.raw); ok {
		b.beginUnbonding(released.Address)
		return nil
	}
	if c.refusal != nil {
		return c.refusal
	}
	account := b.account(c.from)
	if refused := account.spend(c); refused != nil {
		return refused
	}
	b.batch.Set(c.from[:], account.encode())
	b.supply.Balances -= c.cost()
	b.supply.Undistributed += c.tx.Fee
	b.fees += c.tx.Fee

	o := order{kind: c.tx.Kind, amount: c.tx.Amount, from: c.from, to: c.tx.To, miner: c.tx.Miner, memo: c.tx.Memo}
	if b.destination(o) != b.shard {
		b.events = append(b.events, o.event())
		b.send(o)
		return nil
	}
	// As when an order bounces, the amount comes back, and the nonce and the fee stay spent.
	refused := b.carryOut(o)
	if refused != nil {
		b.credit(o.from, o.amount)
	}
	return refused
}

// end pays what is due and stores the block's totals. Writing what is there changes no hash, so
// a block with nothing to do leaves the state as it was.
func (b *block) end(proposer []byte) ([]abci.Event, []abci.ValidatorUpdate) {
	b.finishUnbonding()
	b.payFees(proposer)
	b.sendPayouts()
	b.batch.Set([]byte(supplyKey), encodeRecord(b.supply))
	if len(b.payouts.owed) == 0 {
		b.batch.Delete([]byte(payoutsKey))
	} else {
		b.batch.Set([]byte(payoutsKey), b.payouts.encode())
	}
	updates := b.miners.UpdatesSince(b.minersBefore)
	if len(updates) > 0 {
		b.batch.Set([]byte(validatorsKey), b.miners.Append(nil))
	}
	return b.events, updates
}
