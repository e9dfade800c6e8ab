package coin

import (
	"strconv"

	abci "github.com/cometbft/cometbft/abci/types"
)

func event(eventType string, attributes ...abci.EventAttribute) abci.Event {
	return abci.Event{Type: eventType, Attributes: attributes}
}

// Only addresses are indexed: they are what people search for, and each entry costs a write.
func indexed(key string, a Address) abci.EventAttribute {
	return abci.EventAttribute{Key: key, Value: a.String(), Index: true}
}

func plain(key, value string) abci.EventAttribute { return abci.EventAttribute{Key: key, Value: value} }

func amountAttribute(amount uint64) abci.EventAttribute {
	return plain("amount", strconv.FormatUint(amount, 10))
}

func stakeEvent(eventType string, staker Address, miner minerKey, amount uint64) abci.Event {
	return event(eventType, indexed("staker", staker), indexed("miner", AddressOf(miner[:])), amountAttribute(amount))
}

// event is emitted on the sender's shard and, if that is another, on the one that carries the order
// out. So a search of an account's own shard finds all that it sent and got.
func (o order) event() abci.Event {
	switch o.kind {
	case KindStake:
		return stakeEvent("stake", o.from, o.miner, o.amount)
	case KindUnstake:
		return event("unstake", indexed("sender", o.from), indexed("miner", AddressOf(o.miner[:])))
	case kindPayout:
		return event("payout", indexed("recipient", o.to), amountAttribute(o.amount))
	}
	e := event("transfer", indexed("sender", o.from), indexed("recipient", o.to), amountAttribute(o.amount), plain("memo", o.memo))
	if o.memo == "" {
		e.Attributes = e.Attributes[:len(e.Attributes)-1]
	}
	return e
}
