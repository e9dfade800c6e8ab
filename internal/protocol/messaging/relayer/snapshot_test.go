package relayer

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
)

var errLost = errors.New("the peer is gone")

func exporter(n *node, s channel.State) func([]byte) ([]byte, error) {
	return func(request []byte) ([]byte, error) {
		chunk, err := n.Export(s, request)
		require.LessOrEqual(n.world.t, len(chunk), MaxChunkBytes(n.params))
		return chunk, err
	}
}

// only answers so many requests.
func only(answers int, fetch func([]byte) ([]byte, error)) func([]byte) ([]byte, error) {
	return func(request []byte) ([]byte, error) {
		if answers--; answers < 0 {
			return nil, errLost
		}
		return fetch(request)
	}
}

func TestUnreadMessagesSurviveACompleteChangeOfHolders(t *testing.T) {
	old, b := pair(t)
	w := old.world
	// Shard 1 acknowledges a part of the first segment. Its rest takes two chunks, and shard 2's one.
	payloads := numbered(150, 10_000)
	old.step(append(sends(1, payloads...), sends(2, "for shard 2")...)...)
	old.step()
	b.awaitMessages()
	read := b.commit(b.propose(35_000)).messages
	b.commit(&block{})
	old.awaitMessages()
	old.step()
	require.EqualValues(t, 3, old.state.Counts(1).Acknowledged)

	heir, s := w.prepare(0), old.state
	require.ErrorIs(t, heir.Import(s, only(1, exporter(old, s))), errLost)
	heir.stop()
	heir.open()
	require.NoError(t, heir.Import(s, only(2, exporter(old, s))), "it goes on where it stopped")
	require.Empty(t, heir.keys(importKey))
	old.stop()

	second := w.prepare(0)
	require.NoError(t, second.Import(s, exporter(heir, s)))
	heir.stop()
	second.setState(old.height, s)
	second.Advance(old.height, s)
	second.send(1, "after the snapshot")

	b.restart()
	b.connect(second)
	b.expect(roomy, append(payloads[read:], "after the snapshot")...)
	c := w.start(2)
	c.connect(second)
	c.expect(roomy, "for shard 2")
}

func TestFalseChunkIsRefusedAndNotStored(t *testing.T) {
	t.Parallel()
	source, forger := newWorld(t).start(0), newWorld(t).start(0)
	source.step(sends(1, "one", "two")...)
	forger.step(sends(1, "one", "2")...)
	heir, s := source.world.prepare(0), source.state
	for name, fetch := range map[string]func([]byte) ([]byte, error){
		"another state's": exporter(forger, forger.state),
		"empty":           func([]byte) ([]byte, error) { return nil, nil },
		"cut short": func(request []byte) ([]byte, error) {
			chunk, err := source.Export(s, request)
			return chunk[:len(chunk)-1], err
		},
	} {
		require.ErrorIs(t, heir.Import(s, fetch), ErrBadChunk, name)
		require.Empty(t, heir.keys(segmentTable), name)
	}
	require.NoError(t, heir.Import(s, exporter(source, s)))
	require.Equal(t, source.keys(segmentTable), heir.keys(segmentTable))
}

func TestImportOfAnotherStateStartsAfresh(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	source, heir := w.start(0), w.prepare(0)
	source.step(append(sends(1, "one"), sends(2, "one")...)...)
	require.ErrorIs(t, heir.Import(source.state, only(1, exporter(source, source.state))), errLost)
	source.step(sends(1, "two")...)
	require.NoError(t, heir.Import(source.state, exporter(source, source.state)))
	require.Equal(t, []string{string(runKey(segmentTable, 1, 2)), string(runKey(segmentTable, 2, 1))}, heir.keys(segmentTable))
}
