package actors

import (
	"errors"
	"testing"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/stretchr/testify/require"
)

var errDisk = errors.New("the disk failed")

func crash()    { panic("a bug") }
func failDisk() { Halt(errDisk) }

func TestPanicRestartsAllChildrenAndKeepsTheirMail(t *testing.T) {
	f := newFamily(t, 4)
	unblock := block(t, f.a.Ref, crash)
	life := make(chan int32, 1)
	require.True(t, f.a.Offer(func() { life <- f.a.starts.Load() }))
	unblock()
	require.EqualValues(t, 2, receive(t, life))
	f.awaitStarts(t, 2)
	require.Zero(t, f.a.Depth())
	require.Empty(t, f.halted)
	require.Contains(t, f.logged(), "actors.crash", "the log has the stack")
	require.NotContains(t, f.logged(), "level=INFO")
}

func TestPanicsThatKeepComingHalt(t *testing.T) {
	f := newFamily(t, 4)
	for i := range int32(maxRestarts) {
		f.a.Tell(crash)
		f.awaitStarts(t, i+2)
	}
	f.a.Tell(crash)
	require.EqualError(t, f.awaitHalt(t), "an actor keeps panicking: a bug")
}

func TestHaltStopsItsFamilyForGoodAndNoOther(t *testing.T) {
	f, other := newFamily(t, 4), newFamily(t, 4)
	unblock := block(t, f.a.Ref, failDisk)
	f.a.Tell(func() { t.Error("the actor ran on after Halt") })
	unblock()
	require.Equal(t, errDisk, f.awaitHalt(t))
	f.awaitStarts(t, 1)
	require.Empty(t, f.logged(), "a halt is no bug")
	settle(t, other.a.Ref)
}

func TestSiblingThatFailsAfterAHaltRevivesNobody(t *testing.T) {
	for name, failure := range map[string]func(){"panic": crash, "halt": failDisk} {
		t.Run(name, func(t *testing.T) {
			f := newFamily(t, 4)
			// b fails with the order to stop already in its mailbox, and then takes its time to stop.
			stop := make(chan struct{})
			stopping := make(chan struct{})
			f.b.onStopping.Store(new(func() { close(stopping); <-stop }))
			unblock := block(t, f.b.Ref, failure)
			f.a.Tell(failDisk)
			eventually(t, "a to stop", func() bool { return f.terminated.Load() == 1 })
			unblock()
			receive(t, stopping)
			settle(t, f.parent)
			close(stop)

			require.Equal(t, errDisk, f.awaitHalt(t))
			require.NotContains(t, f.logged(), "restarting")
			f.awaitStarts(t, 1)
		})
	}
}

func TestChildThatFailsWhileStoppingStillStops(t *testing.T) {
	for text, failure := range map[string]func(){"a bug": crash, errDisk.Error(): failDisk} {
		f := newFamily(t, 4)
		f.a.onStopping.Store(&failure)
		stopped := actor.NewFuture(f.system, patience)
		f.system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
			switch message := ctx.Message().(type) {
			case *actor.Started:
				ctx.Watch(f.pid)
				ctx.Stop(f.pid)
			case *actor.Terminated:
				ctx.Send(stopped.PID(), message)
			}
		}))
		require.NoError(t, stopped.Wait())
		require.Contains(t, f.logged(), text)
		f.awaitStarts(t, 1)
	}
}
