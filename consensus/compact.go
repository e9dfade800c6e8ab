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

// A leader first sends its proposal as a compact block, with hashes in place of the transactions that
// gossip has spread. A node fills it from its mempool, and asks peers for the missing transactions. It is
// validated and relayed only once it is complete. If the block gets no GC1 certificate in time, the leader
// sends it in full.

const (
	// If a peer has not sent the missing transactions after missingTxsHedge, the next peer is asked too.
	// missingTxsTimeout bounds the whole fetch.
	missingTxsHedge   = 250 * time.Millisecond
	missingTxsTimeout = 2 * time.Second
)

// Mempool is the shard's pending transactions. Its methods are called from several goroutines.
type Mempool interface {
	// Spread returns which of these transactions the shard's other nodes should have by now.
	Spread([]wire.Tx) wire.Bitmap
	// Find fills in the Bytes of each transaction that has only its Hash, if the mempool has it.
	Find([]wire.Tx)
}

func (c *Consensus) publishCompact(proposal *wire.LeaderProposalMessage) {
	c.recentBlocks.add(proposal.Block)
	c.blocks.Publish(wire.Encode(proposal.Compact(c.cfg.Mempool.Spread(proposal.Block.Txs))))
}

// admitCompact completes a compact block, and puts the proposal through the gate.
func (d *driver) admitCompact(ctx context.Context, a arrival, compact *wire.CompactBlock) gate.Result {
	if !d.gate.Reached(a.height()) {
		return gate.Result{Verdict: gate.Early}
	}
	if missing := compact.Fill(d.cfg.Mempool.Find); missing != nil {
		if result := d.gate.Admit(d.now(), compact, a.size); result.Verdict != gate.Wanted {
			return result
		}
		d.complete(ctx, a.from, compact, missing)
	}
	proposal := compact.Proposal()
	if proposal == nil {
		return gate.Result{}
	}
	size := proposal.Size()
	if size > d.maxProposalBytes() {
		return gate.Result{Verdict: gate.Reject, Err: fmt.Errorf("a compact block for a proposal of %d bytes", size)}
	}
	// The compact block is relayed as it arrived, so any padding counts towards its size.
	result := d.gate.Admit(d.now(), proposal, max(size, a.size))
	if result.Verdict == gate.Relay {
		d.recentBlocks.add(proposal.Block)
	}
	return result
}

// complete fetches a compact block's missing transactions, first from its sender, who must have them. A
// false answer counts against the peer that gave it, and never against the compact block, which honest
// peers relay too.
func (c *Consensus) complete(ctx context.Context, sender network.PeerID, compact *wire.CompactBlock, missing wire.Bitmap) {
	ctx, cancel := context.WithTimeout(ctx, missingTxsTimeout)
	defer cancel()
	hash := compact.Hash()
	request := append(hash[:], missing...)
	others := slices.DeleteFunc(c.cfg.Host.Holders(c.cfg.Shard), func(p network.PeerID) bool { return p == sender })
	var filling sync.Mutex
	_, err := peers.Ask(ctx, slices.Insert(others, 0, sender), peers.Hedge{After: missingTxsHedge}, func(ctx context.Context, peer network.PeerID) (*wire.CompactBlock, error) {
		data, err := c.cfg.Host.Request(ctx, peer, c.missingTxsService(), request)
		if err != nil || len(data) == 0 {
			return nil, cmp.Or(err, errLacksBlock)
		}
		txs, err := wire.DecodeTxs(data)
		filling.Lock()
		defer filling.Unlock()
		if err != nil || compact.AddMissing(missing, txs) != nil {
			return nil, c.penalize(peer, "other transactions than those asked for")
		}
		return compact, nil
	})
	if err != nil {
		compact.Fill(c.cfg.Mempool.Find)
	}
}

// missingTxsService takes a block's hash and a bitmap of its transactions. The answer is a list of
// those, or empty if the peer lacks the block.
func (c *Consensus) missingTxsService() network.Service {
	return network.Service{
		Name:            fmt.Sprint("proposed-txs/", c.cfg.Shard),
		MaxRequestBytes: len(crypto.Hash{}) + wire.MaxBlockTxs/8, MaxResponseBytes: c.maxProposalBytes(),
		PerPeer: 2, Rate: max(20, 2/c.cfg.Timing.BlockInterval.Seconds()), Timeout: missingTxsTimeout,
	}
}

func (c *Consensus) serveMissingTxs(_ context.Context, _ network.PeerID, request []byte) ([]byte, error) {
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
