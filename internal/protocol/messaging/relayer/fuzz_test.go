package relayer

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/protocol/messaging/relayer/internal/pb"
	"github.com/shardmint/shardmint/wire"
)

func encode(t testing.TB, m proto.Message) []byte {
	data, err := proto.Marshal(m)
	require.NoError(t, err)
	return data
}

// sender returns a node of shard 0 that has sent three messages to shard 1.
func sender(t testing.TB) *node {
	n := newWorld(t).start(0)
	n.send(1, "one", "two")
	n.send(1, "three")
	return n
}

func TestBadRequestNamesItsFault(t *testing.T) {
	t.Parallel()
	n := sender(t)
	for fault, request := range map[string][]byte{
		"cannot read the request":   {0xff},
		"there is no shard 3":       encode(t, &pb.BatchRequest{Destination: shards}),
		"before message 3 was sent": encode(t, &pb.BatchRequest{Destination: 1, From: 4, Height: 4}),
	} {
		_, err := n.answer(request)
		require.ErrorContains(t, err, fault)
	}
	_, err := n.world.prepare(0).answer(nil)
	require.ErrorContains(t, err, "the shard is starting")
	_, err = Open(Config{Params: n.params})
	require.ErrorContains(t, err, "needs DB")
}

func FuzzRequest(f *testing.F) {
	n := sender(f)
	f.Add(encode(f, &pb.BatchRequest{Destination: 1, From: 1, Height: 4, MaxBytes: 100}))
	f.Add(encode(f, &pb.BatchRequest{Destination: 1, Height: math.MinInt64, MaxBytes: math.MinInt64}))
	f.Add(encode(f, &pb.BatchRequest{Destination: 1, From: math.MaxUint64, Height: math.MaxInt64, MaxBytes: math.MaxInt64}))
	f.Fuzz(func(t *testing.T, request []byte) {
		if answer, err := n.answer(request); err == nil {
			batch, err := decodeAnswer(answer, maxBatchBytes)
			require.NoError(t, err)
			require.LessOrEqual(t, batch.Height(), n.height+1)
		}
	})
}

// FuzzAnswer shows that whatever an inbox takes is a start of what was sent.
func FuzzAnswer(f *testing.F) {
	n := sender(f)
	params := n.params
	params.Shard = 1
	s := channel.NewState(params)
	deliverable := func(answer []byte) []wire.Tx {
		batch, err := decodeAnswer(answer, maxBatchBytes)
		if err != nil {
			return nil
		}
		header, in := n.header(0, batch.Height()), channel.NewInbox(s, 0)
		if header == nil {
			return nil
		}
		proven, err := in.Position().Check(batch, header)
		if err != nil {
			return nil
		}
		in.Add(proven)
		txs, _ := s.Gather([]*channel.Inbox{in}, roomy, wire.MaxBlockTxs)
		return txs
	}
	var genuine []wire.Tx
	for _, maxBytes := range []int64{1, maxBatchBytes} {
		answer, err := n.answer(encode(f, &pb.BatchRequest{Destination: 1, Height: 4, MaxBytes: maxBytes}))
		require.NoError(f, err)
		f.Add(answer)
		genuine = deliverable(answer)
	}
	require.Len(f, genuine, 3)
	f.Fuzz(func(t *testing.T, answer []byte) {
		for i, tx := range deliverable(answer) {
			require.Equal(t, genuine[i], tx)
		}
	})
}

func FuzzExport(f *testing.F) {
	n := sender(f)
	f.Add(encode(f, &pb.Place{Destination: 1, Sequence: 1}))
	f.Add(encode(f, &pb.Place{Destination: math.MaxUint32, Sequence: math.MaxUint64}))
	f.Fuzz(func(t *testing.T, request []byte) {
		if chunk, err := n.Export(n.state, request); err == nil {
			var place pb.Place
			require.NoError(t, proto.Unmarshal(request, &place))
			_, err := n.state.CheckChunk(cursorAt(&place), chunk)
			require.NoError(t, err)
		}
	})
}

// FuzzRecords reads any bytes as a stored record: the answer is an error or is whole.
func FuzzRecords(f *testing.F) {
	n, tx := sender(f), crypto.Hash{1}
	f.Add(encode(f, &pb.Receipts{Height: 1, Receipts: []*pb.Receipt{{Tx: tx[:]}, {Tx: tx[:1]}}}))
	_, messages := n.sent(n.step(sends(1, "four")...).txs[0].Hash)
	f.Add(envelope(messages[0]))
	f.Fuzz(func(t *testing.T, value []byte) {
		require.NoError(t, n.db.Set(sentKey(tx, 1), value))
		require.NoError(t, n.db.Set(runKey(receiptTable, 1, 2), value))
		if _, messages, err := n.Sent(tx); err == nil {
			require.NotEmpty(t, messages)
		}
		for sequence := range uint64(2) {
			if _, err := n.Received(1, sequence); err != nil {
				require.ErrorIs(t, err, store.ErrDamaged)
			}
		}
		unread, err := n.Received(1, 2)
		require.NoError(t, err)
		require.Nil(t, unread)
	})
}
