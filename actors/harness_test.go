package actors

import (
	"bytes"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/stretchr/testify/require"
)

const patience = time.Minute

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, patience, time.Millisecond, what)
}

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		panic(t.Name() + ": nothing came")
	}
}

// child is an actor that runs each func() that it is sent, and counts its lives.
type child struct {
	*Ref
	starts     atomic.Int32
	onStopping atomic.Pointer[func()]
}

func (c *child) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		c.starts.Add(1)
	case *actor.Stopping:
		if do := c.onStopping.Load(); do != nil {
			(*do)()
		}
	case func():
		message()
	}
}

// block keeps an actor busy until unblock is called, and then has it run then.
func block(t *testing.T, r *Ref, then func()) (unblock func()) {
	busy, unblocked := make(chan struct{}), make(chan struct{})
	r.Tell(func() {
		close(busy)
		<-unblocked
		then()
	})
	receive(t, busy)
	return func() { close(unblocked) }
}

// settle returns once the actor has taken all that was sent before.
func settle(t *testing.T, r *Ref) {
	done := make(chan struct{})
	r.Tell(func() { close(done) })
	receive(t, done)
}

// family is a supervisor with two children.
type family struct {
	system     *actor.ActorSystem
	pid        *actor.PID
	parent     *Ref
	a, b       *child
	halted     chan error
	terminated atomic.Int32

	mu  sync.Mutex
	log bytes.Buffer
}

func newFamily(t *testing.T, limit int) *family {
	f := &family{halted: make(chan error, 8)}
	logger := slog.New(slog.NewTextHandler(f, nil))
	f.system = NewSystem(logger)
	t.Cleanup(f.system.Shutdown)
	f.parent, f.a, f.b = NewRef(f.system, limit), &child{Ref: NewRef(f.system, limit)}, &child{Ref: NewRef(f.system, limit)}
	parent := actor.ReceiveFunc(func(ctx actor.Context) {
		switch message := ctx.Message().(type) {
		case *actor.Started:
			for _, c := range []*child{f.a, f.b} {
				c.Spawn(ctx, func() actor.Actor { return c }, LogPanics(logger))
			}
		case *actor.Terminated:
			f.terminated.Add(1)
		case func():
			message()
		}
	})
	f.pid = f.parent.Spawn(f.system.Root, func() actor.Actor { return parent }, Supervise(logger, func(cause error) { f.halted <- cause }))
	f.awaitStarts(t, 1)
	return f
}

func (f *family) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.Write(line)
}

func (f *family) logged() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.String()
}

func (f *family) awaitStarts(t *testing.T, n int32) {
	t.Helper()
	eventually(t, "both children to start", func() bool { return f.a.starts.Load() == n && f.b.starts.Load() == n })
}

// awaitHalt returns the one cause, once both children are gone.
func (f *family) awaitHalt(t *testing.T) error {
	t.Helper()
	cause := receive(t, f.halted)
	eventually(t, "both children to stop", func() bool { return f.terminated.Load() >= 2 })
	settle(t, f.parent)
	require.Empty(t, f.halted)
	return cause
}
