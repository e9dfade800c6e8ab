package actors

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
)

// Ref is an actor's address. It exists before the actor does, so that actors can be given each
// other's, and it outlives restarts. Sending never blocks; while no actor runs, messages are lost.
type Ref struct {
	system  *actor.ActorSystem
	limit   int64
	running atomic.Pointer[mailbox]
	refused atomic.Uint64
}

// mailbox counts what waits for one spawned actor. Protoactor's own bounded mailbox blocks its
// sender when full, which could deadlock two actors or stall the network.
type mailbox struct {
	pid   *actor.PID
	depth atomic.Int64
}

type counted struct {
	message any
	mailbox *mailbox
}

// NewRef returns an address at which Offer admits up to limit waiting messages.
func NewRef(system *actor.ActorSystem, limit int) *Ref {
	return &Ref{system: system, limit: int64(limit)}
}

// Spawn starts the actor as a child of parent. produce is called again for each restart.
func (r *Ref) Spawn(parent actor.SpawnerContext, produce actor.Producer, options ...actor.PropsOption) *actor.PID {
	// The actor may get an answer to its first message before Spawn returns, so both sides bind.
	var once sync.Once
	bind := func(pid *actor.PID) { once.Do(func() { r.running.Store(&mailbox{pid: pid}) }) }
	admit := actor.WithReceiverMiddleware(func(next actor.ReceiverFunc) actor.ReceiverFunc {
		return func(ctx actor.ReceiverContext, envelope *actor.MessageEnvelope) {
			bind(ctx.Self())
			if c, ok := envelope.Message.(counted); ok {
				c.mailbox.depth.Add(-1)
				envelope = &actor.MessageEnvelope{Message: c.message}
			}
			next(ctx, envelope)
		}
	})
	pid := parent.Spawn(actor.PropsFromProducer(produce, append(slices.Clone(options), admit)...))
	bind(pid)
	return pid
}

// Tell sends a message that must not be refused. The protocol must bound how many are under way.
func (r *Ref) Tell(message any) {
	if m := r.running.Load(); m != nil {
		m.depth.Add(1)
		r.system.Root.Send(m.pid, counted{message, m})
	}
}

// Offer sends a message unless the mailbox is full. Use it for everything that comes from outside the node.
func (r *Ref) Offer(message any) bool {
	m := r.running.Load()
	if m == nil {
		return false
	}
	if m.depth.Add(1) > r.limit {
		m.depth.Add(-1)
		r.refused.Add(1)
		return false
	}
	r.system.Root.Send(m.pid, counted{message, m})
	return true
}

// Unbind detaches the address from its actor, once that has been told to stop. Later messages are dropped.
func (r *Ref) Unbind() { r.running.Store(nil) }

// Depth returns the number of messages that wait.
func (r *Ref) Depth() int {
	if m := r.running.Load(); m != nil {
		return int(m.depth.Load())
	}
	return 0
}

// Refused returns how many messages Offer has refused for lack of room.
func (r *Ref) Refused() uint64 { return r.refused.Load() }
