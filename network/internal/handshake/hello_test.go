package handshake

import (
	"bytes"
	"encoding/hex"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var sample = Hello{Oldest: 1, Newest: 2, Genesis: [32]byte{0xAB}, Boot: 7, Seed: true, Moniker: "hi"}

func TestHelloFormat(t *testing.T) {
	want := "0001" + "0002" + "ab" + strings.Repeat("00", 31) + "0000000000000007" + "01" + "02" + "6869"
	require.Equal(t, want, hex.EncodeToString(sample.encode()))
	got, err := decodeHello(append(sample.encode(), "a later field"...))
	require.NoError(t, err)
	require.Equal(t, sample, got)
}

func TestVersionsMustOverlap(t *testing.T) {
	other := sample
	other.Oldest, other.Newest = 2, 5
	require.NoError(t, sample.mismatch(other))
	other.Oldest = 3
	require.ErrorContains(t, sample.mismatch(other), "it speaks protocol versions 3 to 5 and this node 1 to 2")
	require.ErrorContains(t, other.mismatch(sample), "it speaks protocol versions 1 to 2 and this node 3 to 5")
}

func FuzzHello(f *testing.F) {
	framed := append([]byte{0, byte(len(sample.encode()))}, sample.encode()...)
	f.Add(framed)
	f.Add(append([]byte{0, fixedHelloBytes}, sample.encode()...))
	f.Add([]byte{0xff, 0xff})
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := swap(struct {
			io.Reader
			io.Writer
		}{bytes.NewReader(data), io.Discard}, nil)
		if err != nil {
			return
		}
		require.LessOrEqual(t, len(frame), maxFrameBytes)
		if hello, err := decodeHello(frame); err == nil {
			again, err := decodeHello(hello.encode())
			require.NoError(t, err)
			require.Equal(t, hello, again)
		}
	})
}
