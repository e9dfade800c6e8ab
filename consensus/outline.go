package consensus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/peers"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// A leader first sends an outline of its proposal, with hashes for the transactions that gossip has
// spread. A node fills it from its mempool, and asks its peers for the rest. Nothing
// is judged or relayed until it is whole. If the block is not graded in time, the leader sends all of it.

const (
	// supplyHedge is how long one peer has to send the transactions that an outline lacks before the
	// next is asked as well, and supplyTimeout how long all have.
	supplyHedge   = 250 * time.Millisecond
	supplyTimeout = 2 * time.Second
)

// Mempool is the shard's pending transactions. Its methods are called from several goroutines.
type Mempool interface {
	// Spread returns the set of those transactions that the shard's other nodes should have by now.
	Spread([]wire.Tx) wire.Bitmap
	// Find sets the Bytes of each transaction that has none, if it holds one of that Hash.
	Find([]wire.Tx)
}

func (c *Consensus) publishOutline(proposal *wire.LeaderProposalMessage) {
	c.lately.add(proposal.Block)
	c.blocks.Publish(wire.Encode(proposal.Outline(c.cfg.Mempool.Spread(proposal.Block.Txs))))
}

// admitOutline completes an outline, and puts the proposal through the gate.
func (d *driver) admitOutline(ctx context.Context, a arrival, outline *wire.Outline) gate.Result {
	if !d.gate.Reached(a.height()) {
		return gate.Result{Verdict: gate.Early}
	}
	if lacking := outline.Fill(d.cfg.Mempool.Find); lacking != nil {
		if result := d.gate.Admit(d.now(), outline, a.size); result.Verdict != gate.Wanted {
			return result
		}
		d.complete(ctx, a.from, outline, lacking)
	}
	proposal := outline.Proposal()
	if proposal == nil {
		return gate.Result{}
	}
	size := proposal.Size()
	if size > d.maxProposalBytes() {
		return gate.Result{Verdict: gate.Reject, Err: fmt.Errorf("an outline of a proposal of %d bytes", size)}
	}
	// What is relayed is the outline as it came, with any padding.
	result := d.gate.Admit(d.now(), proposal, max(size, a.size))
	if result.Verdict == gate.Relay {
		d.lately.add(proposal.Block)
	}
	return result
}

// complete asks for the transactions that an outline lacks: its sender first, who must have them.
// A false answer counts against the peer that gave it, and never against the outline, which honest
// peers pass on too.
func (c *Consensus) complete(ctx context.Context, sender network.PeerID, outline *wire.Outline, lacking wire.Bitmap) {
	ctx, cancel := context.WithTimeout(ctx, supplyTimeout)
	defer cancel()
	hash := outline.Hash()
	request := append(hash[:], lacking...)
	others := slices.DeleteFunc(c.cfg.Host.Holders(c.cfg.Shard), func(p network.PeerID) bool { return p == sender })
	var supplying sync.Mutex
	_, err := peers.Ask(ctx, slices.Insert(others, 0, sender), peers.Hedge{After: supplyHedge}, func(ctx context.Context, peer network.PeerID) (*wire.Outline, error) {
		data, err := c.cfg.Host.Request(ctx, peer, c.supplyService(), request)
		if err != nil || len(data) == 0 {
			return nil, cmp.Or(err, errLacksBlock)
		}
		txs, err := wire.DecodeTxs(data)
		supplying.Lock()
		defer supplying.Unlock()
		if err != nil || outline.Supply(lacking, txs) != nil {
			return nil, c.penalize(peer, "other transactions than those asked for")
		}
		return outline, nil
	})
	if err != nil {
		outline.Fill(c.cfg.Mempool.Find)
	}
}

// supplyService takes a block's hash and a bitmap of its transactions. The answer is a list of
// those, or empty if the peer lacks the block.
func (c *Consensus) supplyService() network.Service {
	return network.Service{
		Name:            fmt.Sprint("proposed-txs/", c.cfg.Shard),
		MaxRequestBytes: len(crypto.Hash{}) + wire.MaxBlockTxs/8, MaxResponseBytes: c.maxProposalBytes(),
		PerPeer: 2, Rate: max(20, 2/c.cfg.Timing.BlockInterval.Seconds()), Timeout: supplyTimeout,
	}
}

func (c *Consensus) supply(_ context.Context, _ network.PeerID, request []byte) ([]byte, error) {
	if len(request) < len(crypto.Hash{}) {
		return nil, errors.New("the request does not begin with a block's hash")
	}
	block := c.block(crypto.Hash(request))
	if block == nil {
		return nil, nil
	}
	txs, err := block.Pick(request[len(crypto.Hash{}):])
	return wire.EncodeTxs(txs), err
}
