package consensus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/peers"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// Proposals are gossiped on a topic of their own, and a peer can also fetch a block by its hash.

const (
	// envelopeBytes is the room for what a proposal adds to its block.
	envelopeBytes = 1 << 10
	// fetchHedge is how long one peer has to answer before the next is asked as well.
	fetchHedge      = 500 * time.Millisecond
	maxRecentBlocks = 3
)

var errLacksBlock = errors.New("the peer lacks the block")

func (c *Consensus) maxProposalBytes() int { return c.cfg.MaxBlockBytes + envelopeBytes }

func (c *Consensus) joinProposals() (*network.Subscription, error) {
	return c.cfg.Host.Join(network.ProposalsTopic(c.cfg.Shard), c.maxProposalBytes(), c.handleProposal)
}

func (c *Consensus) handleProposal(ctx context.Context, from network.PeerID, data []byte) network.Verdict {
	message, _ := wire.Decode(data) // What does not decode is of no kind.
	switch message.(type) {
	case *wire.LeaderProposalMessage, *wire.CompactBlock:
		return c.admit(ctx, arrival{from, message, len(data)})
	}
	return network.Reject
}

// recentBlocks holds the last few blocks that this node sent or relayed in compact form. A peer may ask
// for one before the state machine has it, or after the machine has moved to the next height.
type recentBlocks struct {
	mu     sync.Mutex
	hashes [maxRecentBlocks]crypto.Hash
	blocks [maxRecentBlocks]*wire.MsgBlock
	next   int
}

func (l *recentBlocks) add(block *wire.MsgBlock) {
	hash := block.Hash()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hashes[l.next], l.blocks[l.next], l.next = hash, block, (l.next+1)%maxRecentBlocks
}

func (l *recentBlocks) find(hash crypto.Hash) *wire.MsgBlock {
	l.mu.Lock()
	defer l.mu.Unlock()
	if i := slices.Index(l.hashes[:], hash); i >= 0 {
		return l.blocks[i]
	}
	return nil
}

// block returns a block of this height or of the last few, or nil.
func (c *Consensus) block(hash crypto.Hash) *wire.MsgBlock {
	if block := c.recentBlocks.find(hash); block != nil {
		return block
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if d := c.running.Load(); d != nil {
		return d.machine.Block(hash)
	}
	return nil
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
	block := c.block(crypto.Hash(request))
	if block == nil {
		return nil, nil
	}
	return block.Encode(), nil
}

// fetch makes one attempt to get a block, unless one is under way.
func (d *driver) fetch(hash crypto.Hash) {
	// Blocks of heights that were decided long ago are the ledger's to fetch: peers' consensus no longer
	// has them.
	if d.fetching[hash] || d.cfg.Headers.Tip(d.cfg.Shard).Height > d.height() {
		return
	}
	d.fetching[hash] = true
	d.workers.Go(func() {
		ask := func(ctx context.Context, peer network.PeerID) (*wire.MsgBlock, error) { return d.ask(ctx, peer, hash) }
		if block, err := peers.Ask(d.ctx, d.cfg.Host.Holders(d.cfg.Shard), peers.Hedge{After: fetchHedge}, ask); err == nil {
			d.cfg.Self.Tell(machine.Fetched{Block: block})
		}
		d.cfg.Self.Tell(fetchEnded{hash})
	})
}

func (d *driver) ask(ctx context.Context, peer network.PeerID, hash crypto.Hash) (*wire.MsgBlock, error) {
	data, err := d.cfg.Host.Request(ctx, peer, d.blockService(), hash[:])
	if err != nil || len(data) == 0 {
		return nil, cmp.Or(err, errLacksBlock)
	}
	block, err := wire.DecodeBlock(data)
	if err != nil || block.Hash() != hash || block.CheckBody() != nil {
		return nil, d.penalize(peer, "another block than the one asked for")
	}
	return block, nil
}

// penalize counts a false answer against a peer, and returns it as an error. The answer was checked
// against the requested hash, so a fork cannot explain it and peers.Ranking.Contradicted is not needed.
func (c *Consensus) penalize(peer network.PeerID, reason string) error {
	c.cfg.Host.Penalize(peer, reason)
	return errors.New(reason)
}
