package consensus

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// A leader first sends an outline of its proposal, with hashes for the transactions that gossip has
// spread. A node fills it from its mempool, and asks the peer that passed it on for the rest. Nothing
// is judged or relayed until it is whole. If the block is not graded in time, the leader sends all of it.

// supplyTimeout is how long a peer has to send the transactions that its outline lacks here.
const supplyTimeout = 2 * time.Second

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

func (c *Consensus) handleOutline(ctx context.Context, from network.PeerID, outline *wire.Outline) network.Verdict {
	if lacking := outline.Fill(c.cfg.Mempool.Find); lacking != nil {
		hash := outline.Hash()
		// Only the sender is asked: an outline is not checked yet, and must not make work for other peers.
		data, err := c.cfg.Host.Request(ctx, from, c.supplyService(), append(hash[:], lacking...))
		if err != nil || len(data) == 0 {
			outline.Fill(c.cfg.Mempool.Find)
		} else if txs, err := wire.DecodeTxs(data); err != nil || outline.Supply(txs) != nil {
			return network.Reject
		}
	}
	proposal := outline.Proposal()
	if proposal == nil {
		return network.Ignore
	}
	size := proposal.Size()
	if size > c.maxProposalBytes() {
		return network.Reject
	}
	verdict := c.admit(ctx, arrival{from, proposal, size})
	if verdict == network.Accept {
		c.lately.add(proposal.Block)
	}
	return verdict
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
