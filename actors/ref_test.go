package actors

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/stretchr/testify/require"
)

func TestOfferAdmitsUpToTheLimitAndTellAlways(t *testing.T) {
	c := newFamily(t, 3).a
	unblock := block(t, c.Ref, func() {})
	var order []int
	note := func(i int) func() { return func() { order = append(order, i) } }
	for i := range 5 {
		require.Equal(t, i < 3, c.Offer(note(i)))
	}
	c.Tell(note(5))
	require.Equal(t, 4, c.Depth())
	require.EqualValues(t, 2, c.Refused())

	unblock()
	settle(t, c.Ref)
	require.Equal(t, []int{0, 1, 2, 5}, order)
	require.Zero(t, c.Depth())
	require.True(t, c.Offer(func() {}))
}

func TestLimitHoldsAmongManySenders(t *testing.T) {
	c := newFamily(t, 50).a
	unblock := block(t, c.Ref, func() {})
	var handled atomic.Int32
	var senders sync.WaitGroup
	for range 8 {
		senders.Go(func() {
			for range 100 {
				c.Offer(func() { handled.Add(1) })
			}
		})
	}
	senders.Wait()
	unblock()
	settle(t, c.Ref)
	require.EqualValues(t, 50, handled.Load())
	require.EqualValues(t, 750, c.Refused())
}

func TestAddressOutlivesItsActors(t *testing.T) {
	system := NewSystem(slog.New(slog.DiscardHandler))
	defer system.Shutdown()
	r := NewRef(system, 1)
	for range 2 {
		r.Tell("lost")
		require.False(t, r.Offer("lost"))
		require.Zero(t, r.Depth())

		got := make(chan string, 1)
		pid := r.Spawn(system.Root, func() actor.Actor {
			return actor.ReceiveFunc(func(ctx actor.Context) {
				switch message := ctx.Message().(type) {
				case *actor.Started:
					r.Offer("sent while starting")
				case string:
					got <- message
				}
			})
		})
		require.Equal(t, "sent while starting", receive(t, got))

		system.Root.Stop(pid)
		r.Tell("takes the room of a mailbox that nobody will empty")
		r.Unbind()
	}
	require.Zero(t, r.Refused())
}
