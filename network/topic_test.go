package network

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	p2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/network/internal/reputation"
)

func TestShardTopicsStayInTheirShard(t *testing.T) {
	t.Parallel()
	nodes := clique(t, 3)
	headers := joinAll(t, nodes, HeadersTopic())
	sender, member := join(t, nodes[0], ConsensusTopic(0), 0), join(t, nodes[1], ConsensusTopic(0), 0)
	outsider := join(t, nodes[2], ConsensusTopic(1), 0)
	awaitSubscribers(t, nodes[0], ConsensusTopic(0), 1)

	block := strings.Repeat("b", 9<<20)
	sender.Publish([]byte(block))
	member.await(t, block)
	for i := range 2 {
		headers[i].Publish(fmt.Append(nil, "header ", i))
		headers[2].await(t, fmt.Sprint("header ", i))
	}
	require.Zero(t, outsider.count(block))
	require.Less(t, nodes[2].Stats().BytesIn, uint64(1<<20), "the block never reached the other shard's node")
	require.Zero(t, sender.count(block), "a node is not handed its own messages")
}

func TestOnlyAcceptedMessagesAreRelayed(t *testing.T) {
	t.Parallel()
	nodes := line(t)
	in := joinAll(t, nodes, HeadersTopic())
	in[0].reach(t, in[2], "first")
	in[0].Publish([]byte("early header"))
	in[0].Publish([]byte("forged header"))
	in[1].await(t, "early header")
	in[1].await(t, "forged header")
	in[0].reach(t, in[2], "last")
	require.Zero(t, in[2].count("early header")+in[2].count("forged header"))
	require.EqualValues(t, 1, nodes[1].dropped(HeadersTopic(), "rejected"))
}

func TestOffenderIsScoredOutOfTheMesh(t *testing.T) {
	t.Parallel()
	nodes := line(t)
	in := joinAll(t, nodes, HeadersTopic())
	in[0].reach(t, in[2], "in good standing")
	for range reputation.Limit - 1 {
		nodes[1].Penalize(nodes[2].ID(), "a bad header")
	}
	sent, missedInARow := 0, 0
	eventually(t, "relays to the offender to stop", func() bool {
		sent++
		relayed, own := fmt.Sprint("relayed ", sent), fmt.Sprint("own ", sent)
		in[0].Publish([]byte(relayed))
		in[1].await(t, relayed)
		in[1].Publish([]byte(own))
		in[2].await(t, own) // short of a ban, it still hears a neighbour's own messages
		if missedInARow++; in[2].count(relayed) > 0 {
			missedInARow = 0
		}
		return missedInARow == 50
	})
}

func TestResentMessageIsDeliveredAgain(t *testing.T) {
	t.Parallel()
	in := joinAll(t, line(t), ConsensusTopic(0))
	in[0].reach(t, in[2], "the mesh is up")
	for round := 1; round <= 3; round++ {
		in[0].Publish([]byte("vote"))
		in[0].Publish([]byte("early vote"))
		eventually(t, "the votes", func() bool { return in[2].count("vote") == round && in[1].count("early vote") == round })
		time.Sleep(500 * time.Millisecond) // the interval under test
	}
	require.Equal(t, []int{0, 3, 3}, []int{in[0].count("vote"), in[1].count("vote"), in[2].count("vote")}, "and no echoes")
}

func TestCliqueRelaysARepeat(t *testing.T) {
	t.Parallel()
	const size = 64 << 10
	nodes := clique(t, 3)
	in := joinAll(t, nodes, ConsensusTopic(0))
	sent := 0
	eventually(t, "relays", func() bool {
		sent++
		block := fmt.Sprint(sent, strings.Repeat("b", size))
		in[0].Repeat([]byte(block))
		in[1].await(t, block)
		in[2].await(t, block)
		return nodes[1].Stats().BytesOut+nodes[2].Stats().BytesOut > 8*size
	})
}

func TestCliqueSendsABlockOnceToEachPeer(t *testing.T) {
	t.Parallel()
	const size, blocks = 256 << 10, 8
	nodes := clique(t, 5)
	in := joinAll(t, nodes, ConsensusTopic(0))
	// The blocks span several heartbeats, so most are sent with the mesh formed.
	for i := range blocks {
		block := fmt.Sprint(i, strings.Repeat("b", size))
		in[0].Publish([]byte(block))
		for _, to := range in[1:] {
			to.await(t, block)
		}
		time.Sleep(100 * time.Millisecond)
	}
	for _, n := range nodes[1:] {
		require.Less(t, n.Stats().BytesOut, uint64(size))
	}
	require.Less(t, nodes[0].Stats().BytesOut, uint64(4*(blocks+1)*size))
}

func TestBurstIsNotLost(t *testing.T) {
	t.Parallel()
	in := joinAll(t, clique(t, 2), ConsensusTopic(0))
	for i := range 1000 {
		in[0].Publish(fmt.Append(nil, "vote ", i))
	}
	for i := range 1000 {
		in[1].await(t, fmt.Sprint("vote ", i))
	}
}

func TestTransactionFloodIsShedAndDelaysNoVote(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	votes := joinAll(t, []*node{a, b}, ConsensusTopic(0))
	var stuck atomic.Int64
	_, err := b.Join(TxsTopic(0), 0, func(ctx context.Context, _ PeerID, _ []byte) Verdict {
		stuck.Add(1)
		<-ctx.Done()
		return Ignore
	})
	require.NoError(t, err)
	txs := join(t, a, TxsTopic(0), 0)
	awaitSubscribers(t, a, TxsTopic(0), 1)

	batch, sent := make([]byte, 128<<10), 0
	eventually(t, "the handler's queue to fill", func() bool {
		sent++
		txs.Publish(fmt.Append(batch, sent))
		return b.dropped(TxsTopic(0), "handler_queue_full") > 0
	})
	votes[0].Publish([]byte("vote"))
	votes[1].await(t, "vote")
	require.LessOrEqual(t, stuck.Load(), int64(16))
	require.Zero(t, b.gater.record.Offences(a.ID(), time.Now()))
}

// stalledReader returns a peer in the transaction topic that reads nothing of
// it until resume is closed, and a function that queues n MiB for it.
func stalledReader(t *testing.T, resume <-chan struct{}) (sender, reader *node, queue func(n int)) {
	sender, reader = start(t, Config{}), start(t, Config{})
	reader.libp2p.SetStreamHandler("/shardmint/gossip/txs/1", func(stream p2p.Stream) {
		select {
		case <-resume:
			_, _ = io.Copy(io.Discard, stream)
		case <-t.Context().Done():
		}
	})
	join(t, reader, TxsTopic(0), 0)
	txs := join(t, sender, TxsTopic(0), 0)
	require.NoError(t, sender.Dial(t.Context(), reader.addr(), false))
	awaitSubscribers(t, sender, TxsTopic(0), 1)
	batch, offered := make([]byte, 1<<20, 1<<20+8), uint64(0)
	return sender, reader, func(n int) {
		eventually(t, "room in the queue", func() bool {
			offered++
			txs.Publish(binary.BigEndian.AppendUint64(batch, offered))
			return offered-sender.dropped(TxsTopic(0), "publish_queue_full") >= uint64(n)
		})
	}
}

func TestSlowPeerLosesOldTransactionsAndNoVote(t *testing.T) {
	t.Parallel()
	resume := make(chan struct{})
	sender, reader, queue := stalledReader(t, resume)
	votes := joinAll(t, []*node{sender, reader}, ConsensusTopic(0))
	queue(40)
	votes[0].Publish([]byte("vote"))
	votes[1].await(t, "vote")
	close(resume)
	eventually(t, "old messages to be shed", func() bool { return sender.dropped(TxsTopic(0), "slow_peer") > 0 })
	require.True(t, sender.has(reader))
}

func TestPeerThatReadsNothingIsDisconnected(t *testing.T) {
	t.Parallel()
	sender, reader, queue := stalledReader(t, nil)
	queue(60)
	eventually(t, "the disconnection", func() bool { return !sender.has(reader) })
	require.True(t, sender.logged("has stopped reading"))
}

func TestMessageLimitFollowsMaxBytes(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	large, roomy := join(t, a, ConsensusTopic(0), 12<<20), join(t, b, ConsensusTopic(0), 12<<20)
	lax, strict := join(t, a, HeadersTopic(), 200), join(t, b, HeadersTopic(), 100)
	awaitSubscribers(t, a, HeadersTopic(), 1)
	awaitSubscribers(t, a, ConsensusTopic(0), 1)

	block := strings.Repeat("b", 12<<20)
	large.Publish([]byte(block))
	roomy.await(t, block)

	lax.Publish(make([]byte, 201))
	require.EqualValues(t, 1, a.dropped(HeadersTopic(), "too_large"))
	lax.Publish(make([]byte, 101))
	eventually(t, "the refusal", func() bool { return b.dropped(HeadersTopic(), "too_large") == 1 })
	require.Zero(t, strict.count(string(make([]byte, 101))))

	_, err := a.Join(ConsensusTopic(1), MaxMessageBytes+1, lax.handle)
	require.ErrorContains(t, err, "the limit is 115343360")
}

func TestLeaveAndJoinAgain(t *testing.T) {
	t.Parallel()
	nodes := line(t)
	topic := ConsensusTopic(4)
	in := joinAll(t, nodes, topic)
	in[0].reach(t, in[2], "before")
	_, err := nodes[1].Join(topic, 0, in[1].handle)
	require.ErrorContains(t, err, "cannot join topic consensus/4")

	in[1].Leave()
	eventually(t, "no holder", func() bool { return len(nodes[0].Holders(4)) == 0 })
	again := join(t, nodes[1], topic, 0)
	in[1].Leave() // a second Leave must not end the new subscription
	in[1].Publish([]byte("from beyond"))
	in[0].reach(t, in[2], "after")
	require.Positive(t, again.count("after"))
	require.Zero(t, in[1].count("after")+in[0].count("from beyond"))
}

func TestPanickingHandlerCostsOneMessage(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	_, err := b.Join(EvidenceTopic(), 0, func(context.Context, PeerID, []byte) Verdict { panic("a bug") })
	require.NoError(t, err)
	sender := join(t, a, EvidenceTopic(), 0)
	awaitSubscribers(t, a, EvidenceTopic(), 1)
	sender.Publish(nil)
	eventually(t, "the drop", func() bool { return b.dropped(EvidenceTopic(), "ignored") == 1 })
	require.True(t, b.logged("a gossip handler panicked"))
}

func TestClosedHostIsHarmless(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	in := join(t, a, HeadersTopic(), 0)
	require.NoError(t, a.Close())
	in.Publish([]byte("late"))
	in.Leave()
	_, err := a.Join(TxsTopic(0), 0, in.handle)
	require.Error(t, err)
	require.Error(t, a.Dial(t.Context(), b.addr(), true))
	require.Empty(t, a.Connected())
}

func FuzzParseTopic(f *testing.F) {
	for _, name := range []string{"headers", "evidence", "txs/3", "consensus/4294967295", "txs/03", "headers/1", "txs", ""} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if topic, ok := parseTopic(name); ok {
			require.Equal(t, name, topic.String())
			require.Contains(t, []Topic{HeadersTopic(), EvidenceTopic(), ConsensusTopic(topic.shard), TxsTopic(topic.shard)}, topic)
		}
	})
}
