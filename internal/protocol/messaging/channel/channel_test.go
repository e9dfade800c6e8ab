package channel

import (
	"fmt"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/wire"
)

func TestTwoShardsFallQuiet(t *testing.T) {
	world := newWorld(t, 2, limits)
	a, b := world[0], world[1]
	a.step()
	require.Zero(t, a.Root())
	require.Nil(t, a.Mail())

	a.commit(nil, nil, sends(1, "hello")...)
	require.Equal(t, wire.Bitmap{0b10}, a.Mail())
	require.True(t, a.Pending(a.inboxes), "the message must be published")
	a.step()
	require.False(t, a.Pending(a.inboxes))

	b.fetchAll()
	require.True(t, b.Pending(b.inboxes))
	b.step()
	require.Equal(t, []string{"hello"}, b.payloads())
	require.Equal(t, wire.Bitmap{0b01}, b.Mail())
	require.False(t, b.Pending(b.inboxes), "an acknowledgement is not worth a block")
	b.step()

	a.fetchAll()
	require.False(t, a.Pending(a.inboxes))
	require.Equal(t, Counts{Sent: 1, BacklogMessages: 1, BacklogBytes: 5}, a.Counts(1))
	root := a.Root()
	a.step()
	require.Equal(t, Counts{Sent: 1, Acknowledged: 1}, a.Counts(1))
	require.Equal(t, root, a.Root())
	require.Nil(t, a.Mail(), "nobody acknowledges an acknowledgement")
}

func TestLargeBlockIsDeliveredOverSeveral(t *testing.T) {
	world := newWorld(t, 2, limits)
	payloads := numbered("%0100d", 3*segmentMessages+7)
	require.Len(t, world[0].send(1, payloads...).Segments, 4)
	s := world[1]
	for len(s.read) < len(payloads) {
		s.fetch(s.inboxes[0], 9_000)
		require.NotEmpty(t, s.block(s.params.MinShareBytes()))
	}
	require.Equal(t, payloads, s.payloads())
	require.Greater(t, s.height(), int64(10))
}

func TestAnyPartOfABacklogIsProvable(t *testing.T) {
	world := newWorld(t, 2, limits)
	source, s := world[0], world[1]
	for _, n := range []int{1, 7, 16, 3, 13} {
		source.send(1, numbered("%02d", n)...)
	}
	all, _, err := source.outbox(1).excerpt(0, 40, roomy)
	require.NoError(t, err)
	require.Equal(t, wire.TxRoot(hashed(all)), source.links[1].out.root())
	for from := range uint64(40) {
		at := Position{s.params, 0, emptyRange(0).extend(hashed(all[:from]))}
		for count := 1; count <= 40-int(from); count++ {
			batch, err := source.batch(source.height(), 1, from, int64(count*(4+len(all[0]))))
			require.NoError(t, err)
			proven, err := s.check(at, batch)
			require.NoError(t, err)
			require.Len(t, proven.txs, count)
		}
	}
}

func TestEveryPeerHasAPath(t *testing.T) {
	for _, shards := range []int{1, 2, 3, 7, 12} {
		world := newWorld(t, shards, limits)
		for to := range world {
			world[0].send(uint32(to), "hi")
		}
		for _, s := range world {
			require.Len(t, s.step(), 1)
		}
	}
}

func TestSourcesTakeTurns(t *testing.T) {
	world := newWorld(t, 4, limits)
	world[0].send(3, numbered("a%d", 4)...)
	world[1].send(3, "b0")
	world[2].send(3, numbered("c%d", 3)...)
	s := world[3]
	s.fetchAll()
	for _, maxTxs := range []int{1, 1, 2, 9} {
		s.commit(s.Gather(s.inboxes, roomy, maxTxs))
	}
	require.Equal(t, strings.Fields("a0 b0 c0 a1 c1 a2 c2 a3"), s.payloads())
}

func TestSmallMessagesCannotKeepALargeOneOut(t *testing.T) {
	p := limits
	p.MaxPayloadBytes = 20_000
	world := newWorld(t, 3, p)
	large := strings.Repeat("x", 20_000)
	world[0].send(2, numbered("%05000d", 20)...)
	world[1].send(2, large)
	s := world[2]
	s.fetchAll()
	s.block(s.params.MinShareBytes())
	s.block(s.params.MinShareBytes())
	require.Contains(t, s.payloads(), large)

	// Nor does one that cannot fit at all hold up the others.
	world[1].send(2, large)
	s.fetchAll()
	for range 3 {
		require.Len(t, s.block(6_000), 1)
	}
}

func TestStoppedDestination(t *testing.T) {
	p := limits
	p.MaxBacklogMessages = 5
	world := newWorld(t, 3, p)
	source := world[0]
	for i := range 20 {
		source.fetchAll()
		source.block(roomy, crossshard.Send(1, fmt.Append(nil, i)), crossshard.Send(2, fmt.Append(nil, i)))
		world[2].step()
		require.LessOrEqual(t, source.Counts(1).BacklogMessages, uint64(5))
	}
	for range 4 {
		for _, s := range world {
			s.step()
		}
	}
	all := numbered("%d", 20)
	require.Equal(t, all, world[2].payloads(), "the running shard loses nothing to the stopped one")
	require.Equal(t, all[:5], world[1].payloads())
	require.Equal(t, all[5:], source.payloads())
	for _, m := range source.read {
		require.Equal(t, crossshard.Backlog, m.Bounce)
		require.Equal(t, uint32(1), m.Target)
	}
	require.Zero(t, source.send(1, "again").Sent[0].Bounce)
}

func TestAcknowledgementWaitsForItsBounces(t *testing.T) {
	world := newWorld(t, 2, limits)
	a, b := world[0], world[1]
	a.send(1, "!1", "!2", "!3")
	b.step()
	b.step()
	a.fetchAll()
	for _, acknowledged := range []uint64{0, 0, 3} {
		a.commit(a.Gather(a.inboxes, roomy, 1))
		require.Equal(t, acknowledged, a.Counts(1).Acknowledged)
	}
	// The application refused the bounces too, and they do not bounce again.
	require.Equal(t, uint64(3), a.Counts(1).Sent)
	first := a.read[0]
	require.Equal(t, crossshard.Message{
		Source: 1, Origin: b.read[0].Origin, Bounce: crossshard.Refused, Target: 1, Payload: []byte("!1"),
	}, first)
	require.NotZero(t, first.Origin)
}

func TestAcknowledgementsCountThoughTheReaderNeverCatchesUp(t *testing.T) {
	world := newWorld(t, 2, limits)
	a, b := world[0], world[1]
	b.send(0, "1", "2", "3")
	for range 20 {
		a.fetchAll()
		txs, proofs := a.Gather(a.inboxes, roomy, 1)
		a.commit(txs, proofs, sends(1, "ping")...)
		b.fetchAll()
		b.block(roomy, sends(0, "pong")...)
		require.Less(t, a.Counts(1).Read, b.states[b.height()-1].Counts(0).Sent)
	}
	require.Greater(t, a.Counts(1).Acknowledged, uint64(10))
}

func TestImpossibleAcknowledgementIsIgnored(t *testing.T) {
	for _, read := range []tally{{6, 50}, {5, 51}, {3, 19}, {1, 30}} {
		l := link{out: emptyRange(5), sentBytes: 50, acked: tally{2, 20}}
		l.acknowledge(claim{read: read})
		require.Equal(t, link{out: emptyRange(5), sentBytes: 50, acked: tally{2, 20}}, l)
	}
}

func TestWhatCannotBeSentComesBack(t *testing.T) {
	p := Params{MaxPayloadBytes: 4, MaxBacklogMessages: 9, MaxBacklogBytes: 6}
	s := newWorld(t, 2, p)[0]
	badTo, badPayload := crossshard.Send(1, []byte("to")), crossshard.Send(1, nil)
	badTo.Attributes[0].Value, badPayload.Attributes[1].Value = "one", "???"
	outcome := s.commit(nil, nil,
		crossshard.Send(2, []byte("far")), crossshard.Send(1, []byte("longer")), badTo, badPayload, abci.Event{Type: "shard_send"},
		crossshard.Send(1, []byte("fits")), crossshard.Send(1, []byte("not")), crossshard.Send(1, []byte("ok")))
	require.ErrorContains(t, outcome.Malformed, `"to" is "one"`)
	require.Equal(t, Counts{Sent: 2, BacklogMessages: 2, BacklogBytes: 6}, s.Counts(1))
	require.True(t, s.Congested(), "bounces are let past the limit")

	s.step()
	s.step()
	require.False(t, s.Congested())
	var got []string
	for _, m := range s.read {
		got = append(got, fmt.Sprintf("%s %d %s", m.Bounce, m.Target, m.Payload))
		require.NotZero(t, m.Origin)
	}
	require.Equal(t, []string{"no such shard 2 far", "too large 1 long", "malformed 0 to", "malformed 1 ", "malformed 0 ", "backlog 1 not"}, got)
}

func TestWhichEventsSend(t *testing.T) {
	world := newWorld(t, 2, limits)
	world[1].send(0, "accepted", "refused")
	s := world[0]
	s.fetchAll()
	txs, proofs := s.Gather(s.inboxes, roomy, roomy)
	txs = append(txs, wire.NewTx([]byte("good")), wire.NewTx([]byte("bad")), wire.NewTx([]byte("no result")))
	results := &abci.ResponseFinalizeBlock{
		Events: sends(1, "block"),
		TxResults: []*abci.ExecTxResult{
			{Events: sends(1, "reply")},
			{Code: 1, Events: sends(1, "ignored")},
			{Events: append(sends(1, "one", "two"), abci.Event{Type: "transfer"})},
			{Code: 2, Events: sends(1, "ignored")},
			nil,
		},
	}
	before := s.Encode()
	next, outcome, err := s.Apply(txs, proofs, results)
	require.NoError(t, err)
	require.Equal(t, []crossshard.Message{
		{Destination: 1, Sequence: 0, Origin: txs[0].Hash, Payload: []byte("reply")},
		{Destination: 1, Sequence: 2, Origin: txs[2].Hash, Payload: []byte("one")},
		{Destination: 1, Sequence: 3, Origin: txs[2].Hash, Payload: []byte("two")},
		{Destination: 1, Sequence: 4, Payload: []byte("block")},
	}, outcome.Sent)
	require.Nil(t, outcome.Deliveries[0].Bounce)
	require.Equal(t, uint64(1), outcome.Deliveries[1].Bounce.Sequence)

	again, _, err := s.Apply(txs, proofs, results)
	require.NoError(t, err)
	require.Equal(t, next.Encode(), again.Encode())
	require.Equal(t, before, s.Encode(), "a state never changes")

	_, _, err = s.Apply(txs[:4], proofs, results)
	require.ErrorContains(t, err, "5 results for 4 transactions")
}

func TestParams(t *testing.T) {
	good := Params{Shard: 1, Shards: 2, MaxPayloadBytes: 10, MaxBacklogMessages: 1, MaxBacklogBytes: 10}
	require.NoError(t, good.Validate())
	for want, change := range map[string]func(*Params){
		"no shard 2":          func(p *Params) { p.Shard = 2 },
		"payload is 0 bytes":  func(p *Params) { p.MaxPayloadBytes = 0 },
		"payload is 4194305":  func(p *Params) { p.MaxPayloadBytes = maxPayloadLimit + 1 },
		"is 0 messages":       func(p *Params) { p.MaxBacklogMessages = 0 },
		"one largest payload": func(p *Params) { p.MaxBacklogBytes = 9 },
	} {
		p := good
		change(&p)
		require.ErrorContains(t, p.Validate(), want)
	}

	// The longest proof that decodes, and the largest message, fit the least share.
	p := Params{Shards: wire.MaxShards, MaxPayloadBytes: maxPayloadLimit}
	rest := (&reader{data: make([]byte, roomy)}).compactRange(1, maxMessages-1)
	longest := proof{rest: rest, path: rest.hashes[:pathLimit(p.Shards)]}
	largest := wire.NewTx(crossshard.Message{Payload: make([]byte, p.MaxPayloadBytes)}.Tx())
	require.LessOrEqual(t, int64(len(encodeProofs([]proof{longest})))+largest.Size(), p.MinShareBytes())
}

// BenchmarkMessage measures all the work for one message on a member of each shard.
func BenchmarkMessage(b *testing.B) {
	const perBlock = 300
	world := newWorld(b, 2, limits)
	events := sends(1, numbered("%060d", perBlock)...)
	for b.Loop() {
		world[0].fetchAll()
		world[0].block(roomy, events...)
		world[1].step()
		world[1].read = nil
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*perBlock), "ns/message")
}
