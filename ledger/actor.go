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
	// ready passes the executor to the actor once a session's handshake is done.
	ready struct {
		session  *session
		executor *executor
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

// ledgerActor builds, verifies and executes blocks, one message at a time. A restart makes a new one.
type ledgerActor struct {
	// shared is what other goroutines use too. The fields after it need no lock.
	shared *Ledger

	session *session
	// executor is nil while the session is not ready. Requests are then dropped: consensus repeats them
	// when it hears Executed.
	executor *executor
	proposer proposer
	inputs   foreign.Record
	// postponed holds the blocks that cannot be verified until another shard's header arrives.
	postponed []actors.VerifyBlock
	retry     *time.Timer
}

var _ actors.Receiver = (*ledgerActor)(nil)

// Actor returns a new actor, which starts from what is on disk. Only one may run at a time.
func (l *Ledger) Actor() actor.Actor { return &ledgerActor{shared: l} }

// Receive implements actor.Actor.
func (a *ledgerActor) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		a.shared.woken.Store(false)
		a.session = a.shared.startSession(nil)
	case *actor.Restarting, *actor.Stopping:
		a.endSession(errors.New("it is stopping"))
	case ready:
		if m.session == a.session {
			a.executor = m.executor
			if a.shared.progress.setHalt(nil) != nil {
				a.shared.log.Info("the shard goes on, with its application mended", "height", a.executor.state.Height)
			}
			a.reportExecuted()
		}
	case ended:
		if m.session == a.session {
			a.handleError(m.cause)
		}
	case wire.Message:
		a.OnNewMessage(m)
	case wake:
		a.shared.woken.Store(false)
		a.handleError(a.retryPending())
	case fetched:
		defer close(m.done)
		a.handleError(a.accept(m.blocks...))
	case actors.AcceptBlock:
		a.handleError(a.accept(blockstore.Decided(m)))
	case actors.AskExecuted:
		a.proposer.forget()
		a.reportExecuted()
	case actors.AsyncProposeBlock:
		a.handleError(a.requestBlock(m.Terms, false))
	case actors.ProposeBlockImmediately:
		a.handleError(a.requestBlock(m.Terms, true))
	case actors.VerifyBlock:
		a.handleError(a.verifyBlock(m))
	}
}

// OnNewMessage handles a verified header of any shard.
func (a *ledgerActor) OnNewMessage(m wire.Message) {
	if h, ok := m.(*wire.CertifiedHeader); ok {
		a.shared.relayer.OnHeader(h)
		if len(a.postponed) > 0 {
			a.shared.wake() // One retry for all queued headers: verifying a block for each could take minutes.
		}
	}
}

// retryPending retries the postponed verifications and the open request for a block.
func (a *ledgerActor) retryPending() error {
	postponed := a.postponed
	a.postponed = nil
	for _, request := range postponed {
		if err := a.verifyBlock(request); err != nil {
			return err
		}
	}
	return a.tryPropose(false)
}

// accept executes those of the blocks that come next.
func (a *ledgerActor) accept(blocks ...blockstore.Decided) error {
	if a.executor == nil {
		return nil
	}
	before := a.executor.state.Height
	for _, d := range blocks {
		if d.Block.Header.Height == a.executor.state.Height+1 {
			parent := a.executor.state
			a.inputs.Retain(a.availableInputs())
			if err := a.executor.execute(d); err != nil {
				return err
			}
			a.noteDecided(parent, d.Block)
		}
	}
	if a.executor.state.Height > before {
		a.postponed = nil
		a.proposer.forget()
		a.reportExecuted()
	}
	return nil
}

func (a *ledgerActor) reportExecuted() {
	if a.executor == nil {
		return
	}
	message := actors.Executed{Tip: a.executor.tip, MaxBlockBytes: a.shared.blockLimit(a.executor.state) + membershipSlack}
	if a.executor.tip.Certificate != nil {
		message.Committee = a.executor.state.Membership.Last
	}
	a.shared.cfg.Consensus.Tell(message)
}

// handleError pauses the shard if the application's connection is lost, and halts it for any other error. A
// halt caused by the application lasts until the application is restarted.
func (a *ledgerActor) handleError(err error) {
	switch {
	case err == nil:
	case a.shared.ctx.Err() != nil:
		a.endSession(errors.New("it is stopping"))
	case a.session.ctx.Err() != nil && !errors.Is(err, a.session.cause()):
		// The call failed because the session had, and that is the error to act on.
		a.handleError(a.session.cause())
	case errors.Is(err, abciconn.ErrLost):
		a.shared.log.Warn("the shard is paused until its application is back", "err", err)
		a.endSession(fmt.Errorf("it is paused: %w", err))
		a.session = a.shared.startSession(nil)
	case appRestartMayFix(err):
		failed := a.session.detach()
		a.endSession(fmt.Errorf("it has halted: %w", err))
		if before := a.shared.progress.setHalt(err); before == nil || before.Error() != err.Error() {
			a.shared.log.Error("the shard has halted on this node", "err", a.shared.withShard(err))
		}
		a.session = a.shared.startSession(failed)
	default:
		a.endSession(fmt.Errorf("it has halted: %w", err))
		actors.Halt(a.shared.withShard(err))
	}
}

func (a *ledgerActor) endSession(why error) {
	if a.session == nil {
		return
	}
	a.session.stop()
	a.session, a.executor, a.postponed = nil, nil, nil
	a.proposer.forget()
	a.shared.progress.setProblem(a.shared.withShard(why))
	a.shared.pool.Close(a.shared.withShard(why))
}
