package relayer

import (
	"math"
	"slices"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
)

// pair starts a node of shard 0 and one of shard 1, connected.
func pair(t *testing.T) (a, b *node) {
	t.Parallel()
	w := newWorld(t)
	a, b = w.start(0), w.start(1)
	a.connect(b)
	return a, b
}

func (n *node) receipt(source uint32, sequence uint64) *receipt.Receipt {
	r, err := n.Received(source, sequence)
	require.NoError(n.world.t, err)
	return r
}

func (n *node) sent(tx crypto.Hash) (int64, []crossshard.Message) {
	height, messages, err := n.Sent(tx)
	require.NoError(n.world.t, err)
	return height, messages
}

func TestLargeBlockIsDeliveredOverSeveralAndReplaysAlone(t *testing.T) {
	a, b := pair(t)
	payloads := numbered(700, 2000)
	a.send(1, payloads...)
	blocks := b.expect(600<<10, payloads...)
	require.Greater(t, len(blocks), 2)
	eventually(t, "a wake", func() bool { return b.wakes.Load() > 0 })
	require.False(t, b.Pending(b.state))

	replay := newWorld(t).start(1)
	var sequence uint64
	for i, block := range blocks {
		replay.execute(block)
		for _, tx := range block.txs {
			require.Equal(t, &receipt.Receipt{Height: int64(i + 1), Tx: tx.Hash}, replay.receipt(0, sequence))
			sequence++
		}
	}
	require.Equal(t, b.state.Encode(), replay.state.Encode())
	require.Nil(t, b.receipt(0, sequence))
	require.Nil(t, b.receipt(0, math.MaxUint64))
	_, err := b.Received(shards, 0)
	require.ErrorContains(t, err, "no shard 3")
}

func TestRefusedMessageIsFollowedThereAndBack(t *testing.T) {
	a, b := pair(t)
	origin := a.send(1, "welcome", "!unwelcome")[0].txs[1].Hash
	height, messages := a.sent(origin)
	require.EqualValues(t, 1, height)
	require.Equal(t, []crossshard.Message{{Destination: 1, Sequence: 1, Origin: origin}}, messages)
	require.Nil(t, b.receipt(0, 1))

	delivered := b.expect(roomy, "welcome", "!unwelcome")[0]
	bounce := crossshard.Message{Source: 1, Origin: origin, Bounce: crossshard.Refused, Target: 1}
	require.Equal(t, &receipt.Receipt{Height: 1, Tx: delivered.txs[1].Hash, Code: 7, Log: strings.Repeat("\xff", maxLogBytes), Bounce: &bounce}, b.receipt(0, 1))
	require.True(t, b.Pending(b.state), "the bounce is yet to be published")
	b.step()

	a.expect(roomy, "!unwelcome")
	require.Nil(t, a.receipt(1, 0).Bounce, "a bounce never bounces")
	stats := a.Stats()[1]
	require.Equal(t, channel.Counts{Sent: 2, Acknowledged: 2, Read: 1}, stats.Counts)
	require.Positive(t, stats.Delay)
}

func TestMessageThatCannotLeaveComesBackWithoutPeers(t *testing.T) {
	t.Parallel()
	n := newWorld(t).start(0)
	malformed := abci.Event{Type: crossshard.SendEvent, Attributes: crossshard.Send(1, []byte("no address")).Attributes[1:]}
	first := n.step(crossshard.Send(shards, []byte("nowhere")), malformed)
	n.step()
	n.expect(roomy, "nowhere", "no address")
	require.Equal(t, crossshard.Malformed, n.read[1].Bounce)
	require.True(t, n.logged("an event that cannot be sent"))
	_, messages := n.sent(first.txs[0].Hash)
	require.Equal(t, []crossshard.Message{{Origin: first.txs[0].Hash, Bounce: crossshard.NoSuchShard, Target: shards}}, messages)
}

func TestNodeThatHoldsBothShardsNeedsNoPeer(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, b := w.start(0), w.start(1)
	b.sibling.Store(a.Relayer)
	a.send(1, "next door")
	b.expect(roomy, "next door")
}

func TestLostNoticesOnlyDelay(t *testing.T) {
	a, b := pair(t)
	a.world.nodes = nil
	a.send(1, "unannounced")
	a.step() // The newest header says nothing of mail.
	b.expect(roomy, "unannounced")
}

func TestUnreachableSourceHoldsUpNoOther(t *testing.T) {
	a, b := pair(t)
	c := a.world.start(2)
	c.send(1, "late")
	a.send(1, "early")
	b.expect(roomy, "early")
	b.connect(c)
	b.expect(roomy, "late")
}

func TestInboxIsBoundedAndRefillsAsBlocksReadIt(t *testing.T) {
	a, b := pair(t)
	const size = 64 << 10
	payloads := numbered((maxInboxBytes+2*maxBatchBytes)/size, size)
	a.send(1, payloads...)
	var held int64
	eventually(t, "a full inbox", func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		held = b.inboxes[0].Bytes()
		return held > 0 && !b.sources[0].fetching
	})
	require.Less(t, held, int64(maxInboxBytes+maxBatchBytes))
	require.EqualValues(t, len(payloads), b.Stats()[0].Waiting)
	b.expect(roomy, payloads...)
}

func TestMembersTakeTurnsAsLeader(t *testing.T) {
	a, b := pair(t)
	other := a.world.start(1)
	payloads := numbered(60, 1000)
	a.send(1, payloads...)
	for leader, voter := b, other; len(b.read) < len(payloads); leader, voter = voter, leader {
		leader.awaitMessages()
		block := leader.propose(10_000)
		require.NoError(t, voter.verify(block))
		voter.execute(leader.commit(block))
		other.connect(a) // It voted for the first block with nothing fetched.
	}
	require.Equal(t, b.read, other.read)
	require.True(t, slices.EqualFunc(b.read, payloads, func(m crossshard.Message, payload string) bool { return string(m.Payload) == payload }))
}
