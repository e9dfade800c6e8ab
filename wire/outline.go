package wire

import (
	"errors"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/wire/internal/pb"
)

// Outline is a proposal that gives some of its transactions by hash alone, since gossip has
// brought them to the members already. The hashes are whole, so no other transaction can stand in.
type Outline struct {
	// frame is the proposal without transactions.
	frame LeaderProposalMessage
	// txs has nil Bytes wherever only the hash is known.
	txs []Tx
}

// Outline returns the proposal with the transactions in the set cut to their hashes.
func (p *LeaderProposalMessage) Outline(byHash Bitmap) *Outline {
	o := &Outline{frame: *p.withTxs(nil), txs: make([]Tx, len(p.Block.Txs))}
	for i, tx := range p.Block.Txs {
		switch o.txs[i] = tx; {
		case byHash.Has(i):
			o.txs[i].Bytes = nil
		case tx.Bytes == nil:
			o.txs[i].Bytes = []byte{}
		}
	}
	return o
}

func (p *LeaderProposalMessage) withTxs(txs []Tx) *LeaderProposalMessage {
	proposal, block := *p, *p.Block
	proposal.Block, block.Txs = &block, txs
	return &proposal
}

// Place implements Message.
func (o *Outline) Place() (uint32, int64) { return o.frame.Place() }

// Hash names the block.
func (o *Outline) Hash() crypto.Hash { return o.frame.Block.Hash() }

// Header returns the block's.
func (o *Outline) Header() *BlockHeader { return &o.frame.Block.Header }

// Verify runs a proposal's check of its signature and body, for which the hashes are enough.
func (o *Outline) Verify(check func(*LeaderProposalMessage) error) error {
	return check(o.frame.withTxs(o.txs))
}

// Count returns the number of the block's transactions.
func (o *Outline) Count() int { return len(o.txs) }

// Fill has find set the Bytes of those transactions that have none and that it knows by their
// Hash. It returns the set of those that still lack them, or nil if there is none.
func (o *Outline) Fill(find func([]Tx)) (lacking Bitmap) {
	find(o.txs)
	for i := range o.txs {
		if o.txs[i].Bytes == nil {
			if lacking == nil {
				lacking = NewBitmap(len(o.txs))
			}
			lacking.Set(i)
		}
	}
	return lacking
}

// Supply takes the transactions of a set, all of them and in order.
func (o *Outline) Supply(set Bitmap, txs []Tx) error {
	for i := range o.txs {
		if !set.Has(i) {
			continue
		}
		if len(txs) == 0 || txs[0].Hash != o.txs[i].Hash {
			return errors.New("a transaction of the set is not among those supplied")
		}
		o.txs[i], txs = txs[0], txs[1:]
	}
	if len(txs) > 0 {
		return errors.New("more transactions are supplied than the set has")
	}
	return nil
}

// Proposal returns the whole proposal, or nil while a transaction is lacking.
func (o *Outline) Proposal() *LeaderProposalMessage {
	for i := range o.txs {
		if o.txs[i].Bytes == nil {
			return nil
		}
	}
	return o.frame.withTxs(o.txs)
}

// Pick returns the block's transactions that are in a set.
func (b *MsgBlock) Pick(set Bitmap) ([]Tx, error) {
	if !set.fits(len(b.Txs)) {
		return nil, errors.New("the set is not one of the block's transactions")
	}
	var txs []Tx
	for i, tx := range b.Txs {
		if set.Has(i) {
			txs = append(txs, tx)
		}
	}
	return txs, nil
}

// The first byte of an outline's item says what follows.
const (
	itemTx byte = iota
	itemHash
)

func (o *Outline) proto() *pb.Outline {
	var item []byte
	txs := make([]byte, 0, len(o.txs)*(2+len(crypto.Hash{}))+txsSize(o.txs))
	for i := range o.txs {
		if tx := &o.txs[i]; tx.Bytes == nil {
			item = append(append(item[:0], itemHash), tx.Hash[:]...)
		} else {
			item = append(append(item[:0], itemTx), tx.Bytes...)
		}
		txs = list.Append(txs, item)
	}
	return &pb.Outline{Proposal: o.frame.encode(), Txs: txs}
}

func (r *reader) outline(in *pb.Outline) *Outline {
	// The frame is not left to Decode, which would follow outlines inside outlines.
	frame, err := decode("outline", in.GetProposal(), &pb.Message{}, func(r *reader, in *pb.Message) *LeaderProposalMessage {
		r.require(in.GetProposal() != nil && len(in.GetProposal().GetBlock().GetTxs()) == 0, "it is not a proposal without transactions")
		return r.proposal(in.GetProposal())
	})
	if r.note(err); err != nil {
		return nil
	}
	txs, err := list.Decode(in.GetTxs(), MaxBlockTxs, func(item []byte) (Tx, error) {
		switch {
		case len(item) > 0 && item[0] == itemTx:
			return NewTx(item[1:]), nil
		case len(item) == 1+len(crypto.Hash{}) && item[0] == itemHash:
			return Tx{Hash: crypto.Hash(item[1:])}, nil
		}
		return Tx{}, errors.New("it is neither a transaction nor a hash")
	})
	r.note(err)
	return &Outline{*frame, txs}
}
