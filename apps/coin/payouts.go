package coin

import (
	"encoding/binary"
	"errors"
	"slices"
)

const (
	// While blocks keep bringing fees, they are sent on only this often, so that they add few
	// messages. The first block without any sends the rest, and then the shard is quiet.
	payoutInterval = 32
	// payoutRetryBlocks is the pause after a payout has bounced, as it does from a stalled shard.
	payoutRetryBlocks = 100
)

// payouts is what this shard owes to accounts on others: at most an entry for each miner and staker.
type payouts struct {
	owed []payout
}

type payout struct {
	To        Address
	Amount    uint64
	NotBefore int64
}

func (p payouts) encode() []byte { return encodeRecord(p.owed) }

func decodePayouts(b []byte) (payouts, error) {
	size := binary.Size(payout{})
	if len(b)%size != 0 {
		return payouts{}, errors.New("the stored payouts are malformed")
	}
	p := payouts{owed: make([]payout, len(b)/size)}
	_, err := binary.Decode(b, binary.BigEndian, p.owed)
	return p, err
}

// owe adds to what an account is owed.
func (p *payouts) owe(to Address, amount uint64) *payout {
	i := slices.IndexFunc(p.owed, func(other payout) bool { return other.To == to })
	if i < 0 {
		i, p.owed = len(p.owed), append(p.owed, payout{To: to})
	}
	p.owed[i].Amount += amount
	return &p.owed[i]
}

// payOut gives undistributed coins to an account: at once if it is here, else by a later message.
func (b *block) payOut(to Address, amount uint64) {
	switch {
	case amount == 0:
	case b.shardOf(to) == b.shard:
		b.supply.Undistributed -= amount
		b.credit(to, amount)
		b.events = append(b.events, order{kind: kindPayout, to: to, amount: amount}.event())
	default:
		b.payouts.owe(to, amount)
	}
}

// payFees gives the block's fees to the account of its proposer's key. If the request names no
// proposer, they are burned.
func (b *block) payFees(proposer []byte) {
	if len(proposer) != len(Address{}) {
		b.supply.Undistributed -= b.fees
		b.supply.Burned += b.fees
		return
	}
	b.payOut(Address(proposer), b.fees)
}

func (b *block) postponePayout(to Address, amount uint64) {
	b.supply.Undistributed += amount
	b.payouts.owe(to, amount).NotBefore = b.height + payoutRetryBlocks
}

func (b *block) sendPayouts() {
	if b.fees > 0 && b.height%payoutInterval != 0 {
		return
	}
	var later []payout
	for _, p := range b.payouts.owed {
		if p.NotBefore > b.height {
			later = append(later, p)
			continue
		}
		b.supply.Undistributed -= p.Amount
		b.send(order{kind: kindPayout, amount: p.Amount, from: p.To, to: p.To})
	}
	b.payouts.owed = later
}
