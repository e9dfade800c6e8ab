package consensus

import (
	"context"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/consensus/internal/wal"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// The actor's own goroutines send it these messages, as well as events for the state machine.
type (
	failed       struct{ cause error }
	fetchEnded   struct{ block crypto.Hash }
	checkOnStall struct{}
)

// driver is one instance of the actor, from a start to the next restart. It gives the state machine a
// clock, a disk and a network.
type driver struct {
	*Consensus
	machine      *machine.Machine
	gate         *gate.Gate
	early        *earlyBuffer
	signingQueue *signingQueue

	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
	stop    func() error
	alarm   *time.Timer
	alarmAt time.Time

	// executed is the ledger's latest report. The machine works on the height after it.
	executed actors.Executed
	// recovered is what the WAL held at startup. It is kept until its height begins.
	recovered wal.Contents
	fetching  map[crypto.Hash]bool
	progress  progress
	// roundOver is closed when the round ends, which cancels the round's requests to the ledger.
	roundOver chan struct{}
}

var _ actors.Receiver = (*driver)(nil)

func newDriver(c *Consensus) *driver {
	scheme := gate.Real(c.cfg.Chain.ID)
	d := &driver{
		Consensus: c, machine: machine.New(machine.Timing(c.cfg.Timing), scheme), gate: gate.New(c.cfg.Shard, scheme),
		early: newEarlyBuffer(c.maxProposalBytes()), fetching: map[crypto.Hash]bool{}, roundOver: make(chan struct{}),
	}
	d.signingQueue = newSigningQueue(d)
	d.ctx, d.cancel = context.WithCancel(context.Background())
	d.alarm = time.AfterFunc(time.Hour, func() { c.cfg.Self.Tell(machine.Tick{}) })
	d.stop = sync.OnceValue(func() error {
		c.running.CompareAndSwap(d, nil)
		d.cancel()
		d.alarm.Stop()
		d.workers.Wait()
		return d.signingQueue.close()
	})
	return d
}

// Receive implements actor.Actor.
func (d *driver) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		d.running.Store(d)
		d.workers.Go(d.watchForStalls)
		d.workers.Go(d.replayEarly)
		d.cfg.Ledger.Tell(actors.AskExecuted{})
	case *actor.Stopping, *actor.Restarting:
		if err := d.stop(); err != nil {
			d.cfg.Logger.Warn("cannot close the consensus log", "err", err)
		}
	case actors.Executed:
		d.onExecuted(m)
	case actors.BlockProposed:
		d.handle(machine.Built{Height: m.Height, Round: m.Round, Block: m.Block, Time: m.Time})
	case actors.BlockVerified:
		if m.Err != nil {
			d.cfg.Logger.Warn("a proposed block is invalid", "height", m.Height, "block", m.Block, "err", m.Err)
		}
		d.handle(machine.Validated{Block: m.Block, Err: m.Err})
	case wire.Message:
		d.OnNewMessage(m)
	case machine.Tick:
		d.alarmAt = time.Time{}
		d.handle(m)
	case machine.Event:
		d.handle(m)
	case fetchEnded:
		delete(d.fetching, m.block)
	case checkOnStall:
		d.consultHeaders()
		d.reportStall()
	case failed:
		actors.Halt(m.cause)
	}
}

// OnNewMessage implements actors.Receiver.
func (d *driver) OnNewMessage(message wire.Message) {
	h, ok := message.(*wire.CertifiedHeader)
	if !ok || d.executed.Tip.Next == nil || h.Shard != d.cfg.Shard || h.Height != d.height() {
		return
	}
	d.openNext(h)
	d.handle(machine.Receive{Message: gate.Stored(h)})
}

// consultHeaders looks for this height's header in the store, in case its notification was lost or came
// before the height began.
func (d *driver) consultHeaders() {
	if d.executed.Tip.Next == nil || d.cfg.Headers.Tip(d.cfg.Shard).Height < d.height() {
		return
	}
	// If the store lacks the header, the ledger is catching up from far behind and needs nothing from consensus.
	if h, err := d.cfg.Headers.Header(d.cfg.Shard, d.height()); err == nil {
		d.OnNewMessage(h)
	}
}

// now is the clock that the machine and the gate use.
func (d *driver) now() time.Time { return d.cfg.Env.Now() }

func (d *driver) height() int64 { return d.executed.Tip.Height + 1 }

func (d *driver) onExecuted(e actors.Executed) {
	switch {
	case d.executed.Tip.Next == nil:
		d.recover(e.Tip.Height + 1)
	case e.Tip.Height == d.executed.Tip.Height:
		d.handle(machine.LedgerReset{})
		return
	case e.Tip.Height < d.executed.Tip.Height:
		return
	}
	d.executed = e
	begin := machine.Begin{Tip: e.Tip, Self: d.seat(), MaxBlockBytes: e.MaxBlockBytes}
	if d.recovered.Height == d.height() {
		begin.Log = d.recovered.Records
	}
	if d.recovered.Height <= d.height() {
		d.recovered = wal.Contents{}
	}
	d.open(e.Tip, e.Committee)
	d.handle(begin)
	d.consultHeaders()
}

func (d *driver) recover(height int64) {
	if d.cfg.Signer == nil {
		return
	}
	log, contents, err := wal.Open(d.cfg.Env.Disk(), d.cfg.Dir, height)
	if err != nil {
		actors.Halt(err)
	}
	d.recovered, d.signingQueue.log = contents, log
	d.workers.Go(d.signingQueue.run)
}

// seat returns the node's index in the committee, or machine.Observer if it does not vote at this height.
// It never votes at a height that is known to be decided, as after a rollback or while it catches up.
func (d *driver) seat() int {
	committee := d.executed.Tip.Next
	self, seated := committee.IndexOf(d.miner.Address())
	switch {
	case d.cfg.Signer == nil || !seated:
	case d.recovered.Height > d.height() || d.cfg.Headers.Tip(d.cfg.Shard).Height >= d.height():
	case committee.Member(self).BLSKey != d.blsKey:
		if d.progress.mayWarn() {
			d.cfg.Logger.Error("this miner cannot vote: its BLS key is not the one bound to it; restore its key file", "height", d.height())
		}
	default:
		return self
	}
	return machine.Observer
}

// openNext lets the next height's messages be checked and relayed while the ledger executes this one.
func (d *driver) openNext(decided *wire.CertifiedHeader) {
	committee := d.executed.Tip.Next
	d.open(wire.TipAt(decided, committee), committee)
}

func (d *driver) open(tip wire.Tip, parentCommittee *wire.Committee) {
	if d.gate.Open(tip, parentCommittee) {
		d.early.opened(tip.Height + 1)
	}
}

func (d *driver) handle(event machine.Event) {
	now := d.now()
	for _, action := range d.step(now, event) {
		d.perform(now, action)
	}
	// An early Tick does no harm, so the timer is only ever moved earlier.
	if wake := d.machine.Wake(); !wake.IsZero() && (d.alarmAt.IsZero() || wake.Before(d.alarmAt)) {
		d.alarmAt = wake
		d.alarm.Reset(wake.Sub(d.now()))
	}
}

func (d *driver) step(now time.Time, event machine.Event) []machine.Action {
	d.mu.Lock()
	defer d.mu.Unlock()
	actions := d.machine.Handle(now, event)
	if at, was := d.machine.Position(), d.progress.at; at != was {
		if at.Height != was.Height || at.Round != was.Round || at.Decided {
			close(d.roundOver)
			d.roundOver = make(chan struct{})
		}
		d.gate.Follow(at.Height, at.Round)
		d.moved(now, at)
	}
	return actions
}

func (d *driver) perform(now time.Time, action machine.Action) {
	switch a := action.(type) {
	case machine.Save, machine.Sign, machine.SignCredential:
		d.signingQueue.submit(d.height(), action)
	case machine.Send:
		d.publish(a.Message)
	case machine.Build:
		d.build(a)
	case machine.Validate:
		d.cfg.Ledger.Tell(actors.VerifyBlock{Block: a.Block, Expiry: d.roundOver})
	case machine.Fetch:
		d.fetch(a.Block)
	case machine.Commit:
		d.cfg.Ledger.Tell(actors.AcceptBlock{Block: a.Block, Certificate: a.Certificate})
		if !a.Again {
			header := a.Block.Certified(a.Certificate)
			d.cfg.Main.Tell(actors.Decided{Header: header})
			d.openNext(header)
			d.countDecision(header)
		}
	case machine.Observed:
		d.saw(now, a.Vote)
	}
}

func (d *driver) build(b machine.Build) {
	parent := d.executed.Tip.Time
	terms := actors.Terms{
		Height: d.height(), Round: b.Round, Proposer: d.miner.Address(), LastCommit: b.LastCommit, Expiry: d.roundOver,
		Time: func() time.Time { return machine.BlockTime(d.now(), parent) },
	}
	if b.Immediately {
		d.cfg.Ledger.Tell(actors.ProposeBlockImmediately{Terms: terms})
	} else {
		d.cfg.Ledger.Tell(actors.AsyncProposeBlock{Terms: terms})
	}
}
