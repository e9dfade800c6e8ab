package consensus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// This file is how blocks travel: on a topic of their own, or by hash to a peer that asks.

const (
	// envelopeBytes is the room for what a proposal adds to its block.
	envelopeBytes = 1 << 10
	// fetchHedge is how long one peer has to answer before the next is asked as well.
	fetchHedge = 500 * time.Millisecond
	// maxFetchPeers is how many peers one attempt asks.
	maxFetchPeers = 8
	latelyBlocks  = 3
)

func (c *Consensus) maxProposalBytes() int { return c.cfg.MaxBlockBytes + envelopeBytes }

func (c *Consensus) joinProposals() (*network.Subscription, error) {
	return c.cfg.Host.Join(network.ProposalsTopic(c.cfg.Shard), c.maxProposalBytes(), c.handleProposal)
}

func (c *Consensus) handleProposal(ctx context.Context, from network.PeerID, data []byte) network.Verdict {
	message, _ := wire.Decode(data) // What does not decode is of no kind.
	switch message.(type) {
	case *wire.LeaderProposalMessage, *wire.Outline:
		return c.admit(ctx, arrival{from, message, len(data)})
	}
	return network.Reject
}

// lately holds the last blocks whose outlines this node sent on. A peer may ask for one before the
// state machine has it, or after that has moved to the next height.
type lately struct {
	mu     sync.Mutex
	hashes [latelyBlocks]crypto.Hash
	blocks [latelyBlocks]*wire.MsgBlock
	next   int
}

func (l *lately) add(block *wire.MsgBlock) {
	hash := block.Hash()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hashes[l.next], l.blocks[l.next], l.next = hash, block, (l.next+1)%latelyBlocks
}

func (l *lately) find(hash crypto.Hash) *wire.MsgBlock {
	l.mu.Lock()
	defer l.mu.Unlock()
	if i := slices.Index(l.hashes[:], hash); i >= 0 {
		return l.blocks[i]
	}
	return nil
}

// block returns a block of this height or of the last few, or nil.
func (c *Consensus) block(hash crypto.Hash) *wire.MsgBlock {
	if block := c.lately.find(hash); block != nil {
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
	// The ledger fetches the blocks of heights that are long decided, which consensus no longer has.
	if d.fetching[hash] || d.cfg.Headers.Tip(d.cfg.Shard).Height > d.height() {
		return
	}
	d.fetching[hash] = true
	d.workers.Go(func() {
		ask := func(ctx context.Context, peer network.PeerID) *wire.MsgBlock { return d.ask(ctx, peer, hash) }
		if block := askInTurn(d.ctx, d.cfg.Host.Holders(d.cfg.Shard), fetchHedge, ask); block != nil {
			d.cfg.Self.Tell(machine.Fetched{Block: block})
		}
		d.cfg.Self.Tell(fetchEnded{hash})
	})
}

// askInTurn asks one peer after another until one has the answer, and does not let a silent one
// hold up the rest. No call of ask outlasts it.
func askInTurn[T any](ctx context.Context, peers []network.PeerID, hedge time.Duration, ask func(context.Context, network.PeerID) *T) *T {
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	peers = peers[:min(len(peers), maxFetchPeers)]
	answers := make(chan *T, len(peers))
	for waiting := 0; waiting > 0 || len(peers) > 0; {
		if len(peers) > 0 {
			peer := peers[0]
			peers, waiting = peers[1:], waiting+1
			asking.Go(func() { answers <- ask(ctx, peer) })
		}
		select {
		case answer := <-answers:
			if waiting--; answer != nil {
				return answer
			}
		case <-time.After(hedge):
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
