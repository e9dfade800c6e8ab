package mainthread

import (
	"fmt"
	"slices"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/shardmint/shardmint/actors"
)

// shardSupervisor is the parent of one shard actor. Supervision restarts or stops all of an actor's
// children together, so each shard has a parent of its own, and its failure affects no other.
type shardSupervisor struct {
	shard   uint32
	ref     *actors.Ref
	produce actor.Producer
	options []actor.PropsOption

	started, stopped chan struct{}
}

// leave asks the main thread to stop a shard's supervisor.
type leave struct{ shard uint32 }

func (k *shardSupervisor) Receive(ctx actor.Context) {
	switch ctx.Message().(type) {
	case *actor.Started:
		defer close(k.started)
		k.ref.Spawn(ctx, k.produce, k.options...)
	case *actor.Stopped:
		close(k.stopped)
	}
}

// Hold starts a shard's actor at ref, under the main thread. From then on the actor is offered each
// new *wire.CertifiedHeader of every shard, in order; of a fetched span, only the newest. If it
// halts or keeps panicking, Headers.Problem has the cause. Hold must not be called from an actor.
func (m *Main) Hold(shard uint32, ref *actors.Ref, produce actor.Producer, options ...actor.PropsOption) error {
	m.holding.Lock()
	defer m.holding.Unlock()
	switch {
	case m.held == nil:
		return errClosed
	case shard >= m.cfg.Chain.Shards():
		return fmt.Errorf("cannot hold shard %d: the chain's shards are 0 to %d", shard, m.cfg.Chain.Shards()-1)
	case m.cfg.Trust != nil:
		return fmt.Errorf("cannot hold shard %d: a light node lacks the headers that a ledger needs", shard)
	case m.held[shard] != nil:
		return fmt.Errorf("shard %d is held already", shard)
	}
	k := &shardSupervisor{
		shard: shard, ref: ref, produce: produce, started: make(chan struct{}), stopped: make(chan struct{}),
		options: append(slices.Clone(options), actors.LogPanics(m.cfg.Logger.With("shard", shard))),
	}
	m.held[shard] = k
	m.ref.Tell(k)
	<-k.started
	return nil
}

// Leave stops a shard's actor, waits for it and unbinds its address. It does nothing for a shard
// that is not held, and must not be called from an actor.
func (m *Main) Leave(shard uint32) {
	m.holding.Lock()
	defer m.holding.Unlock()
	m.leave(shard)
}

func (m *Main) leaveAll() {
	m.holding.Lock()
	defer m.holding.Unlock()
	for shard := range m.held {
		m.leave(shard)
	}
	m.held = nil
}

func (m *Main) leave(shard uint32) {
	k := m.held[shard]
	if k == nil {
		return
	}
	m.ref.Tell(leave{shard})
	<-k.stopped
	k.ref.Unbind()
	delete(m.held, shard)
	m.headers.setHalted(shard, nil)
}

// child is the main-thread actor's record of a held shard.
type child struct {
	shardSupervisor *actor.PID
	ref             *actors.Ref
}

func (t *thread) hold(ctx actor.Context, k *shardSupervisor) {
	logger := t.cfg.Logger.With("shard", k.shard)
	halted := func(cause error) {
		logger.Error("the shard has halted on this node", "err", cause)
		t.headers.setHalted(k.shard, cause)
	}
	props := actor.PropsFromProducer(func() actor.Actor { return k }, actors.Supervise(logger, halted))
	t.children[k.shard] = child{ctx.Spawn(props), k.ref}
}

func (t *thread) leave(ctx actor.Context, shard uint32) {
	ctx.Stop(t.children[shard].shardSupervisor)
	delete(t.children, shard)
}
