package abciwire

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"io"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

func reader(b []byte) *bufio.Reader { return bufio.NewReader(bytes.NewReader(b)) }

func TestGoldenFrames(t *testing.T) {
	hello := Message{Echo, []byte("\x0a\x05hello")}
	long := Message{DeliverTx, bytes.Repeat([]byte{7}, 100)}
	for _, c := range []struct {
		protocol          Protocol
		message           Message
		request, response string
	}{
		{Socket034, hello, "120a070a0568656c6c6f", "1212070a0568656c6c6f"},
		{Socket037, hello, "090a070a0568656c6c6f", "0912070a0568656c6c6f"},
		{Socket034, Message{Method: Flush}, "041200", "041a00"},
		{Socket, Message{Method: Flush}, "021200", "021a00"},
		{Socket034, long, "cc014a64" + strings.Repeat("07", 100), "cc015264" + strings.Repeat("07", 100)},
		{Socket, Message{Method: FinalizeBlock}, "03a20100", "03aa0100"},
	} {
		request, response := c.protocol.AppendRequest(nil, c.message), c.protocol.AppendResponse(nil, c.message)
		require.Equal(t, c.request, hex.EncodeToString(request))
		require.Equal(t, c.response, hex.EncodeToString(response))

		got, err := c.protocol.ReadRequest(reader(request))
		require.NoError(t, err)
		require.Equal(t, c.message, got)
		got, err = c.protocol.ReadResponse(reader(response))
		require.NoError(t, err)
		require.Equal(t, c.message, got)
	}
}

func TestALargeFrameWrittenByCometBFTIsRead(t *testing.T) {
	want := &abci.RequestFinalizeBlock{Txs: [][]byte{bytes.Repeat([]byte("0123456"), 1<<20)}}
	var stream bytes.Buffer
	require.NoError(t, abci.WriteMessage(abci.ToRequestFinalizeBlock(want), &stream))

	got, err := Socket.ReadRequest(bufio.NewReader(&stream))
	require.NoError(t, err)
	require.Equal(t, FinalizeBlock, got.Method)
	body, err := want.Marshal()
	require.NoError(t, err)
	require.True(t, bytes.Equal(body, got.Body))
}

func TestBadFrames(t *testing.T) {
	for stream, want := range map[string]error{
		"":                         io.EOF,
		"\x80":                     io.ErrUnexpectedEOF,
		"\x04\x12\x02\x00":         io.ErrUnexpectedEOF,
		"\x00":                     ErrMalformed,
		"\xff\xff\xff\xff\x07":     ErrMalformed,
		"\xff\xff\xff\xff\xff\xff": ErrMalformed,
		"\x02\x10\x00":             ErrMalformed,
		"\x09\x12\x00":             ErrMalformed,
		"HTTP/1.1 400 Bad Request": ErrMalformed,
	} {
		_, err := Socket.ReadResponse(reader([]byte(stream)))
		require.ErrorIs(t, err, want, "%q", stream)
	}
	_, err := Socket034.ReadResponse(reader([]byte("\x05\x1a\x00")))
	require.ErrorContains(t, err, "negative")
}

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]Address{
		"tcp://127.0.0.1:26658": {"tcp", "127.0.0.1:26658"},
		"[::1]:1":               {"tcp", "[::1]:1"},
		"unix://app.sock":       {"unix", "app.sock"},
	} {
		got, err := ParseAddress(text)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	for text, want := range map[string]string{
		"tcp://localhost":                    "write tcp://HOST:PORT",
		"http://localhost:1":                 "write tcp://HOST:PORT",
		"unix://":                            "write tcp://HOST:PORT",
		"tcp://localhost:266510":             "up to 65535",
		"unix://" + strings.Repeat("a", 200): "use a shorter one",
	} {
		_, err := ParseAddress(text)
		require.ErrorContains(t, err, want)
	}
}

func FuzzReadFrame(f *testing.F) {
	f.Add([]byte("\x12\x0a\x07\x0a\x05hello"), true)
	f.Add([]byte("\x02\x1a\x00"), false)
	f.Add([]byte("\x85\x80\x80\x7f\x12\x80\x80\x80\x7f"), false)
	f.Fuzz(func(t *testing.T, stream []byte, zigzag bool) {
		protocol := Socket
		if zigzag {
			protocol = Socket034
		}
		message, err := protocol.ReadResponse(reader(stream))
		if err != nil {
			return
		}
		again, err := protocol.ReadResponse(reader(protocol.AppendResponse(nil, message)))
		require.NoError(t, err)
		require.Equal(t, message, again)
	})
}
