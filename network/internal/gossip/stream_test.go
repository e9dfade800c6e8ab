package gossip

import (
	"bufio"
	"bytes"
	"io"
	"slices"
	"testing"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

func frameOf(t testing.TB, messages int, data []byte) []byte {
	m := &pb.Message{Data: data, Topic: proto.String("txs/1")}
	rpc, err := proto.Marshal(&pb.RPC{Publish: slices.Repeat([]*pb.Message{m}, messages)})
	require.NoError(t, err)
	return protowire.AppendBytes(nil, rpc)
}

func readFrames(data []byte, limit uint64) (passed []byte, skipped int, malformed bool) {
	f := &frameReader{
		src:     bufio.NewReader(bytes.NewReader(data)),
		limit:   func() uint64 { return limit },
		pace:    func() error { return nil },
		skipped: func() { skipped++ },
	}
	passed, _ = io.ReadAll(f)
	return passed, skipped, f.malformed
}

func TestOversizedFrameIsSkippedUnread(t *testing.T) {
	small, large := frameOf(t, 2, []byte("tx")), frameOf(t, 1, make([]byte, 5000))
	passed, skipped, malformed := readFrames(slices.Concat(small, large, []byte{0}, small), 1000)
	require.Equal(t, slices.Concat(small, []byte{0}, small), passed)
	require.Equal(t, 1, skipped)
	require.False(t, malformed)
}

func TestMalformedFramesEndTheStream(t *testing.T) {
	for name, frame := range map[string][]byte{
		"too many messages":      frameOf(t, maxFieldsPerFrame+1, nil),
		"a field past its frame": {3, 0x12, 9, 0},
		"an endless length":      bytes.Repeat([]byte{0xff}, 12),
		"over the ceiling":       protowire.AppendVarint(nil, 1<<40),
	} {
		passed, _, malformed := readFrames(frame, 1<<20)
		require.True(t, malformed, name)
		require.Less(t, len(passed), len(frame), name)
	}
}

func TestOnlyFramesOfMessagesCanBeShed(t *testing.T) {
	topic, ok := topicOfFrame(frameOf(t, 1, []byte("tx")))
	require.True(t, ok)
	require.Equal(t, "txs/1", topic)
	rpc, err := proto.Marshal(&pb.RPC{Subscriptions: []*pb.RPC_SubOpts{{Topicid: &topic, Subscribe: proto.Bool(true)}}})
	require.NoError(t, err)
	_, ok = topicOfFrame(protowire.AppendBytes(nil, rpc))
	require.False(t, ok)
}

func FuzzFrames(f *testing.F) {
	f.Add(frameOf(f, 3, []byte("tx")))
	f.Add(slices.Concat(frameOf(f, 1, make([]byte, 300)), frameOf(f, 1, seal(nil))))
	f.Add([]byte{3, 0x12, 9, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		const limit = 200
		passed, skipped, _ := readFrames(data, limit)
		if skipped == 0 {
			require.True(t, bytes.HasPrefix(data, passed))
		}
		for len(passed) > 0 {
			size, n := protowire.ConsumeVarint(passed)
			require.Positive(t, n)
			require.LessOrEqual(t, size, uint64(limit))
			passed = passed[min(n+int(size), len(passed)):]
		}
		topicOfFrame(data)
		require.Len(t, messageID(&pb.Message{Data: data}), 32)
	})
}
