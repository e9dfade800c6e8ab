package coin

import (
	"encoding/binary"
	"math"
	"unicode/utf8"

	"github.com/shardmint/shardmint/crossshard"
)

// kindPayout is an order that no transaction makes: it brings fees and unbonded stakes to the shard
// of their account, which it names as both ends.
const kindPayout Kind = 4

// orderHeadBytes holds the kind, the amount and the sender. They come first because they are all
// that a refund needs, and a message that is too large comes back cut.
const orderHeadBytes = 1 + 8 + len(Address{})

// order is what is left to do once the sender has paid, here or on another shard. As a message's
// payload it is its head, then the recipient or the miner, and then a transfer's memo.
type order struct {
	kind   Kind
	amount uint64
	from   Address
	to     Address
	miner  minerKey
	memo   string
}

func (o order) encode() []byte {
	b := append(make([]byte, 0, orderHeadBytes+len(o.miner)+len(o.memo)), byte(o.kind))
	b = append(binary.BigEndian.AppendUint64(b, o.amount), o.from[:]...)
	switch o.kind {
	case KindTransfer:
		b = append(append(b, o.to[:]...), o.memo...)
	case KindStake, KindUnstake:
		b = append(b, o.miner[:]...)
	}
	return b
}

func decodeOrderHead(b []byte) (order, bool) {
	if len(b) < orderHeadBytes {
		return order{}, false
	}
	return order{kind: Kind(b[0]), amount: binary.BigEndian.Uint64(b[1:]), from: Address(b[9:])}, true
}

func decodeOrder(b []byte) (order, bool) {
	o, ok := decodeOrderHead(b)
	if !ok {
		return order{}, false
	}
	switch rest := b[orderHeadBytes:]; {
	case o.kind == KindTransfer && len(rest) >= len(o.to):
		o.to, o.memo = Address(rest), string(rest[len(o.to):])
		return o, len(o.memo) <= MaxMemoBytes && utf8.ValidString(o.memo)
	case (o.kind == KindStake || o.kind == KindUnstake && o.amount == 0) && len(rest) == len(o.miner):
		o.miner = minerKey(rest)
		return o, true
	case o.kind == kindPayout && len(rest) == 0:
		o.to = o.from
		return o, true
	}
	return order{}, false
}

// destination returns the shard that carries the order out.
func (r rules) destination(o order) uint32 {
	if o.kind == KindStake || o.kind == KindUnstake {
		return stakingShard
	}
	return r.shardOf(o.to)
}

func (b *block) send(o order) {
	b.supply.Sent += o.amount
	b.events = append(b.events, crossshard.Send(b.destination(o), o.encode()))
}

// carryOut changes nothing if it refuses.
func (b *block) carryOut(o order) (refused *refusal) {
	b.events = append(b.events, o.event())
	switch o.kind {
	case KindStake:
		return b.stake(o)
	case KindUnstake:
		return b.unstake(o)
	}
	b.credit(o.to, o.amount)
	return nil
}

// receive takes a message. If it refuses, the node returns the message to its source.
func (b *block) receive(m crossshard.Message) *refusal {
	decode, take := decodeOrder, b.takeOrder
	if m.Bounce != 0 {
		decode, take = decodeOrderHead, b.takeBounce
	}
	o, ok := decode(m.Payload)
	if !ok {
		return refuse(CodeMalformed, "the message from shard %d is not one of coin's", m.Source)
	}
	if o.amount > math.MaxUint64-b.supply.Held() {
		return refuse(CodeBadAmount, "the message from shard %d brings more coins than can exist", m.Source)
	}
	if refused := take(o, m); refused != nil {
		return refused
	}
	b.supply.Received += o.amount
	return nil
}

func (b *block) takeOrder(o order, m crossshard.Message) *refusal {
	if to := b.destination(o); to != b.shard {
		return refuse(CodeWrongShard, "the message is for shard %d, and this is shard %d", to, b.shard)
	}
	if o.kind != kindPayout && b.shardOf(o.from) != m.Source {
		return refuse(CodeWrongShard, "shard %d cannot speak for account %s, which is on shard %d", m.Source, o.from, b.shardOf(o.from))
	}
	return b.carryOut(o)
}

func (b *block) takeBounce(o order, m crossshard.Message) *refusal {
	if o.kind == kindPayout {
		b.postponePayout(o.from, o.amount)
		return nil
	}
	if refused := b.checkHome(o.from); refused != nil {
		return refused
	}
	b.credit(o.from, o.amount)
	b.events = append(b.events, event("refund", indexed("recipient", o.from), amountAttribute(o.amount), plain("reason", m.Bounce.String())))
	return nil
}
