package wire

import (
	"errors"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/wire/internal/pb"
)

// CompactBlock is a proposal that gives some of its transactions by hash alone, since gossip has already
// brought them to the members. The hashes are not truncated, so no other transaction can be substituted.
type CompactBlock struct {
	// frame is the proposal without transactions.
	frame LeaderProposalMessage
	// txs has nil Bytes wherever only the hash is known.
	txs []Tx
}

// Compact returns the proposal with the transactions in byHash replaced by their hashes.
func (p *LeaderProposalMessage) Compact(byHash Bitmap) *CompactBlock {
	c := &CompactBlock{frame: *p.withTxs(nil), txs: make([]Tx, len(p.Block.Txs))}
	for i, tx := range p.Block.Txs {
		switch c.txs[i] = tx; {
		case byHash.Has(i):
			c.txs[i].Bytes = nil
		case tx.Bytes == nil:
			c.txs[i].Bytes = []byte{}
		}
	}
	return c
}

func (p *LeaderProposalMessage) withTxs(txs []Tx) *LeaderProposalMessage {
	proposal, block := *p, *p.Block
	proposal.Block, block.Txs = &block, txs
	return &proposal
}

// Place implements Message.
func (c *CompactBlock) Place() (uint32, int64) { return c.frame.Place() }

// Hash names the block.
func (c *CompactBlock) Hash() crypto.Hash { return c.frame.Block.Hash() }

// Header returns the block's header.
func (c *CompactBlock) Header() *BlockHeader { return &c.frame.Block.Header }

// Verify runs check on the proposal as it is. The hashes are enough to check its signature and body.
func (c *CompactBlock) Verify(check func(*LeaderProposalMessage) error) error {
	return check(c.frame.withTxs(c.txs))
}

// Count returns the number of the block's transactions.
func (c *CompactBlock) Count() int { return len(c.txs) }

// Fill calls find, which sets the Bytes of the transactions that it knows by their Hash. It returns the
// set of those that are still missing, or nil if there are none.
func (c *CompactBlock) Fill(find func([]Tx)) (missing Bitmap) {
	find(c.txs)
	for i := range c.txs {
		if c.txs[i].Bytes == nil {
			if missing == nil {
				missing = NewBitmap(len(c.txs))
			}
			missing.Set(i)
		}
	}
	return missing
}

// AddMissing fills in the transactions of a set. txs must be exactly those, in the block's order.
func (c *CompactBlock) AddMissing(set Bitmap, txs []Tx) error {
	for i := range c.txs {
		if !set.Has(i) {
			continue
		}
		if len(txs) == 0 || txs[0].Hash != c.txs[i].Hash {
			return errors.New("a transaction of the set is not among those given")
		}
		c.txs[i], txs = txs[0], txs[1:]
	}
	if len(txs) > 0 {
		return errors.New("more transactions are given than the set has")
	}
	return nil
}

// Proposal returns the full proposal, or nil while a transaction is missing.
func (c *CompactBlock) Proposal() *LeaderProposalMessage {
	for i := range c.txs {
		if c.txs[i].Bytes == nil {
			return nil
		}
	}
	return c.frame.withTxs(c.txs)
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

// The first byte of a compact block's item says what follows.
const (
	itemTx byte = iota
	itemHash
)

func (c *CompactBlock) proto() *pb.CompactBlock {
	var item []byte
	txs := make([]byte, 0, len(c.txs)*(2+len(crypto.Hash{}))+txsSize(c.txs))
	for i := range c.txs {
		if tx := &c.txs[i]; tx.Bytes == nil {
			item = append(append(item[:0], itemHash), tx.Hash[:]...)
		} else {
			item = append(append(item[:0], itemTx), tx.Bytes...)
		}
		txs = list.Append(txs, item)
	}
	return &pb.CompactBlock{Proposal: c.frame.encode(), Txs: txs}
}

func (r *reader) compact(in *pb.CompactBlock) *CompactBlock {
	// Decode is not used for the frame, since it would recurse into nested compact blocks.
	frame, err := decode("compact block", in.GetProposal(), &pb.Message{}, func(r *reader, in *pb.Message) *LeaderProposalMessage {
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
	return &CompactBlock{*frame, txs}
}
