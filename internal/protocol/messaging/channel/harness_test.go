package channel

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/wire"
)

const roomy = 1 << 20

var limits = Params{MaxPayloadBytes: 1000, MaxBacklogMessages: 10_000, MaxBacklogBytes: roomy}

// shard is a chain with one member, whose application refuses payloads that begin with '!'.
type shard struct {
	t     testing.TB
	world []*shard
	State
	// states and headers are indexed by height.
	states  []State
	headers []*wire.BlockHeader
	// segments is indexed by destination, and holds only what is unacknowledged.
	segments [][]Segment
	inboxes  []*Inbox
	read     []crossshard.Message
}

func newWorld(t testing.TB, shards int, p Params) []*shard {
	world := make([]*shard, shards)
	for i := range world {
		p.Shard, p.Shards = uint32(i), uint32(shards)
		require.NoError(t, p.Validate())
		s := NewState(p)
		world[i] = &shard{
			t: t, world: world, State: s, states: []State{s}, headers: []*wire.BlockHeader{nil},
			segments: make([][]Segment, shards), inboxes: newInboxes(s),
		}
	}
	return world
}

func newInboxes(s State) []*Inbox {
	inboxes := make([]*Inbox, s.params.Shards)
	for source := range inboxes {
		inboxes[source] = NewInbox(s, uint32(source))
	}
	return inboxes
}

func (s *shard) id() uint32    { return s.params.Shard }
func (s *shard) height() int64 { return int64(len(s.headers) - 1) }

func (s *shard) header(shard uint32, height int64) *wire.BlockHeader {
	if height > s.world[shard].height() {
		return nil
	}
	return s.world[shard].headers[height]
}

func (s *shard) outbox(to uint32) Outbox {
	return func(sequence uint64) (Segment, error) {
		for _, g := range s.segments[to] {
			if g.End() > sequence {
				return DecodeSegment(g.Encode())
			}
		}
		return Segment{}, ErrGone
	}
}

// commit decides and executes a block: messages, and then a local transaction for each event.
func (s *shard) commit(txs []wire.Tx, proofs []byte, events ...abci.Event) Outcome {
	require.NoError(s.t, s.Verify(txs, proofs, s.header))
	s.headers = append(s.headers, &wire.BlockHeader{Shard: s.id(), Height: s.height() + 1, Channels: s.Root(), Mail: s.Mail()})
	var results abci.ResponseFinalizeBlock
	for _, tx := range txs {
		m, _ := crossshard.Parse(tx.Bytes)
		result := &abci.ExecTxResult{}
		if bytes.HasPrefix(m.Payload, []byte("!")) {
			result.Code = 1
		}
		s.read, results.TxResults = append(s.read, m), append(results.TxResults, result)
	}
	for i, event := range events {
		txs = append(slices.Clip(txs), wire.NewTx(fmt.Append(nil, s.id(), "/", s.height(), "/", i)))
		results.TxResults = append(results.TxResults, &abci.ExecTxResult{Events: []abci.Event{event}})
	}
	next, outcome, err := s.Apply(txs, proofs, &results)
	require.NoError(s.t, err)
	// Every block is followed by a restart, so the encoding must hold all that matters.
	s.State, err = DecodeState(s.params, next.Encode())
	require.NoError(s.t, err)
	require.Equal(s.t, next.Root(), s.Root())
	s.states = append(s.states, s.State)
	for _, g := range outcome.Segments {
		s.segments[g.Destination()] = append(s.segments[g.Destination()], g)
	}
	for peer, in := range s.inboxes {
		in.Advance(s.State)
		acked := s.Counts(uint32(peer)).Acknowledged
		s.segments[peer] = slices.DeleteFunc(s.segments[peer], func(g Segment) bool { return g.End() <= acked })
	}
	return outcome
}

// block commits what the inboxes hold, within maxBytes, and returns the messages' transactions.
func (s *shard) block(maxBytes int64, events ...abci.Event) []wire.Tx {
	txs, proofs := s.gather(s.inboxes, maxBytes, wire.MaxBlockTxs)
	s.commit(txs, proofs, events...)
	return txs
}

func (s *shard) gather(inboxes []*Inbox, maxBytes int64, maxTxs int) ([]wire.Tx, []byte) {
	txs, proofs := s.Gather(inboxes, maxBytes, maxTxs)
	size := int64(len(proofs))
	for _, tx := range txs {
		size += tx.Size()
	}
	require.LessOrEqual(s.t, size, max(maxBytes, 0))
	require.LessOrEqual(s.t, len(txs), maxTxs)
	return txs, proofs
}

// send commits a block that sends, and the next one, whose header publishes the messages.
func (s *shard) send(to uint32, payloads ...string) Outcome {
	defer s.commit(nil, nil)
	return s.commit(nil, nil, sends(to, payloads...)...)
}

func sends(to uint32, payloads ...string) []abci.Event {
	events := make([]abci.Event, len(payloads))
	for i, payload := range payloads {
		events[i] = crossshard.Send(to, []byte(payload))
	}
	return events
}

// batch serves a destination against the header at a height.
func (s *shard) batch(height int64, to uint32, from uint64, maxBytes int64) ([]byte, error) {
	p, err := s.states[height-1].MessageBatch(s.outbox(to), height, to, from, maxBytes)
	return p.Encode(), err
}

func (s *shard) check(at Position, data []byte) (Proven, error) {
	p, err := DecodeMessageBatch(data)
	if err != nil {
		return Proven{}, err
	}
	header := s.header(at.source, p.Height())
	if header == nil {
		return Proven{}, ErrWaiting
	}
	return at.Check(p, header)
}

// fetch brings an inbox one batch, against the source's newest header.
func (s *shard) fetch(in *Inbox, maxBytes int64) {
	at := in.Position()
	source := s.world[at.source]
	data, err := source.batch(source.height(), s.id(), at.Next(), maxBytes)
	require.NoError(s.t, err)
	require.LessOrEqual(s.t, int64(len(data)), maxBytes+s.params.MinShareBytes())
	proven, err := s.check(at, data)
	require.NoError(s.t, err)
	in.Add(proven)
}

func (s *shard) fetchAll() {
	for source, in := range s.inboxes {
		for height := s.world[source].height(); height > 0 && !in.Covers(height); {
			s.fetch(in, roomy)
		}
	}
}

// step fetches all that there is and commits it.
func (s *shard) step() []wire.Tx {
	s.fetchAll()
	return s.block(roomy)
}

// handOver replaces the outbox with one made from a snapshot's chunks alone.
func (s *shard) handOver(chunkBytes int64) {
	imported := make([][]Segment, len(s.segments))
	for at, more := s.Backlog(Cursor{}); more; at, more = s.Backlog(at) {
		chunk, err := s.Chunk(s.outbox(at.Destination), at, chunkBytes)
		require.NoError(s.t, err)
		require.LessOrEqual(s.t, int64(len(chunk)), chunkBytes+s.params.MinShareBytes())
		segments, err := s.CheckChunk(at, chunk)
		require.NoError(s.t, err)
		imported[at.Destination] = append(imported[at.Destination], segments...)
		at.Sequence = segments[len(segments)-1].End()
	}
	s.segments = imported
}

func (s *shard) payloads() []string {
	payloads := make([]string, len(s.read))
	for i, m := range s.read {
		payloads[i] = string(m.Payload)
	}
	return payloads
}

func numbered(format string, n int) []string {
	texts := make([]string, n)
	for i := range texts {
		texts[i] = fmt.Sprintf(format, i)
	}
	return texts
}
