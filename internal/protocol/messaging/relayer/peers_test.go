package relayer

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/network"
)

type answerer func(ctx context.Context, request []byte) ([]byte, error)

// impostor connects n to a host that says it holds shard 0, and counts the requests that it gets.
func (n *node) impostor(answer answerer) (*network.Host, *atomic.Int64) {
	host, asked := newHost(n.world.t, 0, nil), new(atomic.Int64)
	host.Serve(n.service(0), func(ctx context.Context, _ network.PeerID, request []byte) ([]byte, error) {
		asked.Add(1)
		return answer(ctx, request)
	})
	n.dial(host, 0)
	return host, asked
}

func (n *node) answers(_ context.Context, request []byte) ([]byte, error) { return n.answer(request) }

func TestLiarIsPenalizedAndAnHonestHolderStillDelivers(t *testing.T) {
	t.Parallel()
	w, forger := newWorld(t), newWorld(t).start(0)
	a, b := w.start(0), w.start(1)
	forger.send(1, "pay 1", "pay 9")
	a.send(1, "pay 1", "pay 2")
	for name, lie := range map[string]answerer{
		"another history": forger.answers,
		"nonsense":        func(context.Context, []byte) ([]byte, error) { return []byte("nonsense"), nil },
		"nothing":         func(context.Context, []byte) ([]byte, error) { return nil, nil },
		"an altered payload": func(_ context.Context, request []byte) ([]byte, error) {
			answer, err := a.answer(request)
			answer[len(answer)-1]++
			return answer, err
		},
	} {
		b.stop() // Or the liar might be banned before it is seen to be connected.
		liar, _ := b.impostor(lie)
		b.restart()
		eventually(t, "a penalty for "+name, func() bool { return b.penalized(liar) })
	}
	require.False(t, b.Pending(b.state))
	require.Zero(t, b.wakes.Load())

	b.connect(a)
	b.expect(roomy, "pay 1", "pay 2")
	require.False(t, b.penalized(a.host))
}

func TestAHolderOnAnotherBranchIsNotLostToTheOtherShardsThatItHolds(t *testing.T) {
	t.Parallel()
	w, rival := newWorld(t), newWorld(t).start(0)
	a, b := w.start(0), w.start(1)
	rival.send(1, "pay 9")
	a.send(1, "pay 1")
	b.stop()
	colleague, asked := b.impostor(rival.answers)
	_, err := colleague.Join(network.ConsensusTopic(1), 0, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Ignore })
	require.NoError(t, err)
	eventually(t, "it to hold both shards", func() bool { return len(b.host.Holders(1)) > 0 })
	b.restart()
	eventually(t, "a third answer, or a ban", func() bool { return asked.Load() > 2 || b.penalized(colleague) })
	require.False(t, b.penalized(colleague))
	require.False(t, b.Pending(b.state))
}

func TestAHolderThatContradictsAHeaderAndEscapesABanIsAskedLast(t *testing.T) {
	t.Parallel()
	w, rival := newWorld(t), newWorld(t).start(0)
	a, b := w.start(0), w.start(1)
	rival.send(1, "pay 9")
	liar, lies := b.impostor(rival.answers)
	_, err := liar.Join(network.ConsensusTopic(1), 0, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Ignore })
	require.NoError(t, err)
	eventually(t, "it to hold both shards", func() bool { return len(b.host.Holders(1)) > 0 })
	a.send(1, "pay 1")
	eventually(t, "its first answer to be judged", func() bool { return lies.Load() > 1 })

	b.impostor(func(context.Context, []byte) ([]byte, error) { return nil, errors.New("out of order") })
	for range 32 { // The host shuffles them.
		require.Equal(t, liar.ID(), b.holders(0)[1])
	}
	require.False(t, b.penalized(liar))
}

func TestSilentFailingAndLaggingHoldersOnlyDelay(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, lagging, b := w.start(0), w.start(0), w.start(1)
	silent, askedSilent := b.impostor(func(ctx context.Context, _ []byte) ([]byte, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	})
	failing, askedFailing := b.impostor(func(context.Context, []byte) ([]byte, error) { return nil, errors.New("out of order") })
	behind, askedBehind := b.impostor(lagging.answers)
	// The honest holder answers only once all the others have had their chance.
	b.impostor(func(ctx context.Context, request []byte) ([]byte, error) {
		eventually(t, "the others to be asked", func() bool { return askedSilent.Load()*askedFailing.Load()*askedBehind.Load() > 0 })
		return a.answers(ctx, request)
	})
	a.send(1, "patient")
	b.expect(roomy, "patient")
	for _, host := range []*network.Host{silent, failing, behind} {
		require.False(t, b.penalized(host))
	}
}

func TestMessageBatchWaitsForItsHeaderToBeCertified(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, b := w.start(0), w.start(1)
	a.send(1, "certified")
	a.step(sends(1, "not yet")...)
	// With only its newest state, the holder must name the header to come.
	a.states.Clear()
	a.restart()
	b.connect(a)
	eventually(t, "a search for the header", func() bool { return w.headers.lastSought(0) == a.height+1 })
	require.False(t, b.Pending(b.state))

	a.step()
	b.expect(roomy, "certified", "not yet")
	require.False(t, b.penalized(a.host))
}

func TestBlockProvenAgainstAnUncertifiedHeaderWaitsAndIsThenRefused(t *testing.T) {
	forger, leader := pair(t)
	forger.send(1, "invented")
	leader.awaitMessages()
	forged := leader.propose(roomy)

	w := newWorld(t)
	a, voter := w.start(0), w.start(1)
	require.ErrorIs(t, voter.verify(forged), ErrWaiting)
	require.EqualValues(t, 2, w.headers.lastSought(0))

	a.send(1, "genuine")
	err := voter.verify(forged)
	require.ErrorContains(t, err, "but shard 0 certified")
	require.NotErrorIs(t, err, ErrWaiting)
}
