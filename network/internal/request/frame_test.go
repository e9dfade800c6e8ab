package request

import (
	"bytes"
	"io"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestClaimedLengthIsNotAllocated(t *testing.T) {
	var before, after runtime.MemStats
	sent := bytes.NewReader(make([]byte, 20_000))
	runtime.ReadMemStats(&before)
	_, err := readBody(sent, maxBodyBytes)
	runtime.ReadMemStats(&after)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20))
}

func FuzzReply(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x00\x02ok"))
	f.Add([]byte("\x01\x00\x00\x00\x03bad"))
	f.Add([]byte("\x00\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		st, body, err := readReply(bytes.NewReader(data), 1<<16)
		if err != nil {
			return
		}
		var again bytes.Buffer
		require.NoError(t, writeFrame(&again, []byte{byte(st)}, body, nil))
		require.Equal(t, data[:again.Len()], again.Bytes())
	})
}

func FuzzRequest(f *testing.F) {
	f.Add(byte(4), []byte("echo\x00\x00\x00\x02hi"))
	f.Add(byte(255), []byte("short"))
	f.Fuzz(func(t *testing.T, nameBytes byte, data []byte) {
		r := bytes.NewReader(data)
		name, size, err := readRequestHead(r, nameBytes)
		if err != nil {
			return
		}
		body, err := readBody(r, int(min(size, maxBodyBytes)))
		if err != nil {
			return
		}
		var again bytes.Buffer
		require.NoError(t, writeFrame(&again, []byte(name), body, nil))
		require.Equal(t, data[:again.Len()], again.Bytes())
	})
}
