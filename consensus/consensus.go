package consensus

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/network"
)

// maxVoteBytes bounds a vote, a credential or a certificate, with room for them to grow.
const maxVoteBytes = 4 << 10

// Consensus is one shard's consensus on this node. It outlives the restarts of its actor.
type Consensus struct {
	cfg          Config
	miner        crypto.PublicKey
	blsKey       crypto.BLSPublicKey
	votes        *network.Subscription
	blocks       *network.Subscription
	unserve      []func()
	recentBlocks recentBlocks

	// running is the current instance of the actor, or nil during a restart.
	running atomic.Pointer[driver]
	events  ring
	// mu guards stats and the running actor's state machine, so that neither Snapshot nor a peer
	// that asks for a block waits in the mailbox.
	mu    sync.Mutex
	stats Stats
}

// Open joins the shard's topics. Nothing else happens until the actor is spawned at cfg.Self.
func Open(cfg Config) (*Consensus, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	if err := vfs.MkdirAll(cfg.Env.Disk(), cfg.Dir); err != nil {
		return nil, fmt.Errorf("create the folder of the consensus log: %w", err)
	}
	c := &Consensus{cfg: cfg}
	if cfg.Signer != nil {
		c.miner, c.blsKey = cfg.Signer.PublicKey(), cfg.Signer.Binding().Key
	}
	if c.blocks, err = c.joinProposals(); err != nil {
		return nil, err
	}
	if c.votes, err = cfg.Host.Join(network.ConsensusTopic(cfg.Shard), maxVoteBytes, c.handleVote); err != nil {
		c.blocks.Leave()
		return nil, err
	}
	c.unserve = []func(){cfg.Host.Serve(c.blockService(), c.serveBlock), cfg.Host.Serve(c.missingTxsService(), c.serveMissingTxs)}
	return c, nil
}

// Actor returns a new actor, which resumes from disk. It is the producer for each start and restart.
func (c *Consensus) Actor() actor.Actor { return newDriver(c) }

// Close leaves the shard's topics. The actor must have stopped.
func (c *Consensus) Close() error {
	var err error
	if d := c.running.Load(); d != nil {
		err = d.stop()
	}
	for _, stop := range c.unserve {
		stop()
	}
	c.votes.Leave()
	c.blocks.Leave()
	c.events.close()
	return err
}

// Snapshot returns the current state of consensus.
func (c *Consensus) Snapshot() Snapshot {
	c.mu.Lock()
	defer c.mu.Unlock()
	d := c.running.Load()
	if d == nil {
		return Snapshot{Waiting: "consensus to run on this node", Stats: c.stats}
	}
	status := d.machine.Status()
	s := Snapshot{
		Height: status.Height, Round: status.Round, Step: status.Step, Start: status.Start,
		Voting: status.Voting, Decided: status.Decided, Leader: status.Leader,
		Proposal: status.Proposal, Graded: status.Graded, Kept: status.Kept, Committee: status.Committee,
		Missing: status.Missing, Waiting: status.Waiting, Stats: c.stats,
	}
	for _, t := range status.Votes {
		s.Votes = append(s.Votes, Tally(t))
	}
	return s
}

// Events waits for what happens after a cursor, and returns it with the next cursor. The cursor 0
// means now. A reader that falls too far behind gets ErrEventsMissed and a cursor to go on from.
func (c *Consensus) Events(ctx context.Context, after uint64) ([]Event, uint64, error) {
	return c.events.wait(ctx, after)
}
