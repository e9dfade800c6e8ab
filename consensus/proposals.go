package consensus

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// This file is how blocks travel: whole, on a topic of their own, or by hash to a peer that asks.

const (
	// envelopeBytes is the room for what a proposal adds to its block.
	envelopeBytes = 1 << 10
	// fetchHedge is how long one peer has to answer before the next is asked as well.
	fetchHedge = 500 * time.Millisecond
	// maxFetchPeers is how many peers one attempt asks.
	maxFetchPeers = 8
)

func (c *Consensus) maxProposalBytes() int { return c.cfg.MaxBlockBytes + envelopeBytes }

func (c *Consensus) joinProposals() (*network.Subscription, error) {
	return c.cfg.Host.Join(network.ProposalsTopic(c.cfg.Shard), c.maxProposalBytes(), c.handleProposal)
}

func (c *Consensus) handleProposal(ctx context.Context, from network.PeerID, data []byte) network.Verdict {
	proposal, err := wire.DecodeAs[*wire.LeaderProposalMessage](data)
	if err != nil {
		return network.Reject
	}
	return c.admit(ctx, arrival{from, proposal, len(data)})
}

func (c *Consensus) publishProposal(proposal *wire.LeaderProposalMessage) (size int) {
	data := wire.Encode(proposal)
	c.blocks.Publish(data)
	return len(data)
}

// blockService takes a block's hash. The answer is the block, or empty if the peer lacks it.
func (c *Consensus) blockService() network.Service {
	return network.Service{
		Name: fmt.Sprint("proposed/", c.cfg.Shard), MaxRequestBytes: len(crypto.Hash{}), MaxResponseBytes: c.maxProposalBytes(),
		PerPeer: 2, Rate: 20,
	}
}

func (c *Consensus) serveBlock(_ context.Context, _ network.PeerID, request []byte) ([]byte, error) {
	if len(request) != len(crypto.Hash{}) {
		return nil, errors.New("the request is not a block's hash")
	}
	var block *wire.MsgBlock
	c.mu.Lock()
	if d := c.running.Load(); d != nil {
		block = d.machine.Block(crypto.Hash(request))
	}
	c.mu.Unlock()
	if block == nil {
		return nil, nil
	}
	return block.Encode(), nil
}

// fetch makes one attempt to get a block, unless one is under way.
func (d *driver) fetch(hash crypto.Hash) {
	// The ledger fetches the blocks of heights that are long decided, which consensus no longer has.
	if d.fetching[hash] || d.cfg.Headers.Tip(d.cfg.Shard).Height > d.height() {
		return
	}
	d.fetching[hash] = true
	d.workers.Go(func() {
		if block := d.askHolders(hash); block != nil {
			d.cfg.Self.Tell(machine.Fetched{Block: block})
		}
		d.cfg.Self.Tell(fetchEnded{hash})
	})
}

// askHolders asks one peer after another, and does not let a silent one hold up the rest.
func (d *driver) askHolders(hash crypto.Hash) *wire.MsgBlock {
	ctx, cancel := context.WithCancel(d.ctx)
	defer cancel()
	holders := d.cfg.Host.Holders(d.cfg.Shard)
	holders = holders[:min(len(holders), maxFetchPeers)]
	answers := make(chan *wire.MsgBlock, len(holders))
	for waiting := 0; waiting > 0 || len(holders) > 0; {
		if len(holders) > 0 {
			peer := holders[0]
			holders, waiting = holders[1:], waiting+1
			d.workers.Go(func() { answers <- d.ask(ctx, peer, hash) })
		}
		select {
		case block := <-answers:
			if waiting--; block != nil {
				return block
			}
		case <-time.After(fetchHedge):
		}
	}
	return nil
}

func (d *driver) ask(ctx context.Context, peer network.PeerID, hash crypto.Hash) *wire.MsgBlock {
	data, err := d.cfg.Host.Request(ctx, peer, d.blockService(), hash[:])
	if err != nil || len(data) == 0 {
		return nil
	}
	block, err := wire.DecodeBlock(data)
	if err != nil || block.Hash() != hash || block.CheckBody() != nil {
		d.cfg.Host.Penalize(peer, "another block than the one asked for")
		return nil
	}
	return block
}
