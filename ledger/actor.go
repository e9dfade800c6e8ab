package ledger

import (
	"errors"
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/ledger/internal/blockstore"
	"github.com/shardmint/shardmint/ledger/internal/foreign"
	"github.com/shardmint/shardmint/wire"
)

// What the ledger's own goroutines tell its actor.
type (
	// wake says that a transaction, a message or an announcement has come.
	wake struct{}
	// ready hands over the executor of a session whose handshake is done.
	ready struct {
		session *session
		*executor
	}
	// ended says why a session cannot go on.
	ended struct {
		session *session
		cause   error
	}
	// fetched holds certified blocks, in order. done is closed once they have been dealt with.
	fetched struct {
		blocks []blockstore.Decided
		done   chan struct{}
	}
)

// clerk is the ledger's actor.
type clerk struct {
	*Ledger
	session *session
	// x is nil while the session is not ready. Requests are then dropped: consensus repeats them
	// when it hears Executed.
	x        *executor
	proposer proposer
	inputs   foreign.Record
	// undecided holds the blocks that cannot be judged until another shard's header is here.
	undecided []actors.VerifyBlock
	retry     *time.Timer
}

var _ actors.Receiver = (*clerk)(nil)

// Actor returns a new actor, which starts from what is on disk. Only one may run at a time.
func (l *Ledger) Actor() actor.Actor { return &clerk{Ledger: l} }

// Receive implements actor.Actor.
func (c *clerk) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		c.woken.Store(false)
		c.session = c.startSession(nil)
	case *actor.Restarting, *actor.Stopping:
		c.endSession(errors.New("it is stopping"))
	case ready:
		if m.session == c.session {
			c.x = m.executor
			if c.progress.setHalt(nil) != nil {
				c.log.Info("the shard goes on, with its application mended", "height", c.x.state.Height)
			}
			c.sayExecuted()
		}
	case ended:
		if m.session == c.session {
			c.check(m.cause)
		}
	case wire.Message:
		c.OnNewMessage(m)
	case wake:
		c.woken.Store(false)
		c.check(c.reconsider())
	case fetched:
		defer close(m.done)
		c.check(c.accept(m.blocks...))
	case actors.AcceptBlock:
		c.check(c.accept(blockstore.Decided(m)))
	case actors.AskExecuted:
		c.proposer.forget()
		c.sayExecuted()
	case actors.AsyncProposeBlock:
		c.check(c.ask(m.Terms, false))
	case actors.ProposeBlockImmediately:
		c.check(c.ask(m.Terms, true))
	case actors.VerifyBlock:
		c.check(c.verifyBlock(m))
	}
}

// OnNewMessage takes a verified header of any shard.
func (c *clerk) OnNewMessage(m wire.Message) {
	if h, ok := m.(*wire.CertifiedHeader); ok {
		c.relayer.OnHeader(h)
		if len(c.undecided) > 0 {
			c.wake() // Once for all the headers that wait: judging a block for each could take minutes.
		}
	}
}

// reconsider goes over the requests that were left unanswered.
func (c *clerk) reconsider() error {
	undecided := c.undecided
	c.undecided = nil
	for _, request := range undecided {
		if err := c.verifyBlock(request); err != nil {
			return err
		}
	}
	return c.answer(false)
}

// accept executes those of the blocks that come next.
func (c *clerk) accept(blocks ...blockstore.Decided) error {
	if c.x == nil {
		return nil
	}
	before := c.x.state.Height
	for _, d := range blocks {
		if d.Block.Header.Height == c.x.state.Height+1 {
			parent := c.x.state
			c.inputs.Retain(c.atHand())
			if err := c.x.execute(d); err != nil {
				return err
			}
			c.noteDecided(parent, d.Block)
		}
	}
	if c.x.state.Height > before {
		c.undecided = nil
		c.proposer.forget()
		c.sayExecuted()
	}
	return nil
}

func (c *clerk) sayExecuted() {
	if c.x == nil {
		return
	}
	message := actors.Executed{Tip: c.x.tip, MaxBlockBytes: c.blockLimit(c.x.state) + housekeepingSlack}
	if c.x.tip.Certificate != nil {
		message.Committee = c.x.state.Roster.Last
	}
	c.cfg.Consensus.Tell(message)
}

// check pauses the shard if the application is gone, and halts it for any other error. A halt that
// is the application's doing lasts until that is restarted.
func (c *clerk) check(err error) {
	switch {
	case err == nil:
	case c.ctx.Err() != nil:
		c.endSession(errors.New("it is stopping"))
	case c.session.ctx.Err() != nil && !errors.Is(err, c.session.cause()):
		// The call failed because the session had, and that is the error to act on.
		c.check(c.session.cause())
	case errors.Is(err, abciconn.ErrLost):
		c.log.Warn("the shard is paused until its application is back", "err", err)
		c.endSession(fmt.Errorf("it is paused: %w", err))
		c.session = c.startSession(nil)
	case mendable(err):
		failed := c.session.detach()
		c.endSession(fmt.Errorf("it has halted: %w", err))
		if before := c.progress.setHalt(err); before == nil || before.Error() != err.Error() {
			c.log.Error("the shard has halted on this node", "err", c.named(err))
		}
		c.session = c.startSession(failed)
	default:
		c.endSession(fmt.Errorf("it has halted: %w", err))
		actors.Halt(c.named(err))
	}
}

func (c *clerk) endSession(why error) {
	if c.session == nil {
		return
	}
	c.session.stop()
	c.session, c.x, c.undecided = nil, nil, nil
	c.proposer.forget()
	c.progress.setProblem(c.named(why))
	c.pool.Close(c.named(why))
}
