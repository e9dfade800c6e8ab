package consensus

import (
	"context"

	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// handleVote handles the topic of small messages: votes, credentials and certificates.
func (c *Consensus) handleVote(ctx context.Context, from network.PeerID, data []byte) network.Verdict {
	message, _ := wire.Decode(data) // What does not decode is of no kind.
	switch message.(type) {
	case *wire.Vote, *wire.Credential, *wire.Certificate:
		return c.admit(ctx, arrival{from, message, len(data)})
	}
	return network.Reject
}

// arrival is a peer's message, decoded from size bytes.
type arrival struct {
	from    network.PeerID
	message wire.Message
	size    int
}

func (a arrival) height() int64 {
	_, height := a.message.Place()
	return height
}

// admit verifies a message on the network's goroutine, and forwards it to the actor if it is valid.
func (c *Consensus) admit(ctx context.Context, a arrival) network.Verdict {
	d := c.running.Load()
	if d == nil {
		return network.Ignore
	}
	result := d.check(ctx, a)
	if result.Verdict == gate.Early {
		opened, behind := d.early.await(ctx, a.height())
		if behind {
			c.cfg.Headers.Seek(c.cfg.Shard, a.height()-1)
		}
		if !opened {
			d.early.add(a)
			return network.Ignore
		}
		result = d.check(ctx, a)
	}
	d.deliver(result, false)
	switch result.Verdict {
	case gate.Relay:
		return network.Accept
	case gate.Reject:
		c.cfg.Logger.Debug("rejected a consensus message", "height", a.height(), "peer", a.from, "err", result.Err)
		return network.Reject
	}
	return network.Ignore
}

func (d *driver) check(ctx context.Context, a arrival) gate.Result {
	if compact, ok := a.message.(*wire.CompactBlock); ok {
		return d.admitCompact(ctx, a, compact)
	}
	return d.gate.Admit(d.now(), a.message, a.size)
}

// replayEarly puts buffered messages through the gate as their heights open.
func (d *driver) replayEarly() {
	for {
		select {
		case <-d.early.ready:
		case <-d.ctx.Done():
			return
		}
		for _, a := range d.early.take() {
			if _, ok := a.message.(*wire.CompactBlock); ok {
				d.workers.Go(func() { d.replay(a) }) // It may wait for a peer.
			} else {
				d.replay(a)
			}
		}
	}
}

func (d *driver) replay(a arrival) {
	result := d.check(d.ctx, a)
	if result.Verdict == gate.Reject {
		d.cfg.Host.Penalize(a.from, "an invalid consensus message")
	}
	d.deliver(result, false)
}

// deliver reports any evidence, and sends a verified message to the actor. A peer's message is dropped if
// the mailbox is full, which is safe because stuck members send theirs again.
func (d *driver) deliver(result gate.Result, own bool) {
	if e := result.Evidence; e != nil {
		text := "a member signed twice"
		if e.Miner == d.miner {
			text = "this miner's key signed twice; stop the other process that uses it"
		}
		d.cfg.Logger.Warn(text, "height", e.First.Height, "round", e.First.Round, "step", e.First.Step, "miner", e.Miner.Address())
		if d.cfg.OnEvidence != nil {
			d.cfg.OnEvidence(e)
		}
	}
	switch {
	case result.Message == nil:
	case own:
		d.cfg.Self.Tell(machine.Receive{Message: result.Message})
	default:
		d.cfg.Self.Offer(machine.Receive{Message: result.Message})
	}
}

// publish gossips a message. A full proposal is sent only as the fallback for its compact block.
func (c *Consensus) publish(message wire.Message) {
	if _, ok := message.(*wire.LeaderProposalMessage); ok {
		c.blocks.Repeat(wire.Encode(message))
	} else {
		c.votes.Publish(wire.Encode(message))
	}
}
