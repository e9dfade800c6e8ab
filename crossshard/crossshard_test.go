package crossshard_test

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
)

var (
	message = crossshard.Message{
		Source: 1, Destination: 2, Sequence: 3, Origin: [32]byte{0xaa, 31: 0xbb},
		Bounce: crossshard.Backlog, Target: 5, Payload: []byte("hi"),
	}
	released = crossshard.Released{Address: [20]byte{0xcc, 19: 0xdd}, Height: 258}
)

func TestGoldenMessage(t *testing.T) {
	tx := message.Tx()
	require.Equal(t, "ff53484d"+"01"+"00000001"+"00000002"+"0000000000000003"+
		"aa"+strings.Repeat("00", 30)+"bb"+"04"+"00000005"+"6869", hex.EncodeToString(tx))
	got, ok := crossshard.Parse(tx)
	require.True(t, ok)
	require.Equal(t, message, got)
	for n := range crossshard.HeaderBytes {
		_, ok := crossshard.Parse(tx[:n])
		require.False(t, ok, "cut to %d bytes", n)
	}
	_, ok = crossshard.ParseReleased(tx[:len(released.Tx())])
	require.False(t, ok)
}

func TestGoldenReleased(t *testing.T) {
	tx := released.Tx()
	require.Equal(t, "ff53484d"+"02"+"cc"+strings.Repeat("00", 18)+"dd"+"0000000000000102", hex.EncodeToString(tx))
	got, ok := crossshard.ParseReleased(tx)
	require.True(t, ok)
	require.Equal(t, released, got)
	_, ok = crossshard.ParseReleased(append(tx, 0))
	require.False(t, ok)
}

func TestReserved(t *testing.T) {
	require.True(t, crossshard.Reserved([]byte("\xffSHM")))
	require.True(t, crossshard.Reserved([]byte("\xffSHM\x7fa kind of the future")))
	require.False(t, crossshard.Reserved([]byte("\xffSH")))
	require.False(t, crossshard.Reserved(nil))
}

func event(eventType string, pairs ...string) abci.Event {
	e := abci.Event{Type: eventType}
	for i := 0; i < len(pairs); i += 2 {
		e.Attributes = append(e.Attributes, abci.EventAttribute{Key: pairs[i], Value: pairs[i+1]})
	}
	return e
}

func TestSendEvent(t *testing.T) {
	require.Equal(t, event("shard_send", "to", "7", "payload", "aGk="), crossshard.Send(7, []byte("hi")))
	to, payload, err := crossshard.ParseSend(event("shard_send", "payload", "aGk=", "msg_index", "0", "to", "7"))
	require.NoError(t, err)
	require.Equal(t, uint32(7), to)
	require.Equal(t, "hi", string(payload))

	for _, bad := range []string{"", "-1", "+1", "01", " 1", "4294967296"} {
		_, payload, err := crossshard.ParseSend(event("shard_send", "to", bad, "payload", "aGk="))
		require.ErrorContains(t, err, `"to"`, bad)
		require.Equal(t, "hi", string(payload), "the readable half comes back")
	}
	for _, bad := range []string{"aGk", "aGl=", "aG\nk=", "-_-_"} {
		_, _, err := crossshard.ParseSend(event("shard_send", "to", "1", "payload", bad))
		require.ErrorContains(t, err, "base64", bad)
	}
	for _, bad := range []abci.Event{
		event("other", "to", "1", "payload", ""),
		event("shard_send", "to", "1"),
		event("shard_send", "to", "1", "to", "1", "payload", ""),
	} {
		_, _, err := crossshard.ParseSend(bad)
		require.Error(t, err)
	}
}

func TestReleaseEvent(t *testing.T) {
	address, err := crossshard.ParseRelease(crossshard.Release(released.Address[:]))
	require.NoError(t, err)
	require.Equal(t, released.Address, address)
	_, err = crossshard.ParseRelease(crossshard.Release([]byte{1}))
	require.ErrorContains(t, err, "40 hexadecimal digits")
}

func TestLocate(t *testing.T) {
	for id, want := range map[string]string{
		"net":                     "net 0 1",
		"net.shard1of4":           "net 1 4",
		"net.shard0of2.shard2of3": "net.shard0of2 2 3",
		"net.shard4of4":           "net.shard4of4 0 1",
		"net.shard0of1":           "net.shard0of1 0 1",
		"net.shard01of4":          "net.shard01of4 0 1",
	} {
		base, shard, shards := crossshard.Locate(id)
		require.Equal(t, want, fmt.Sprintf("%s %d %d", base, shard, shards))
		require.Equal(t, id, crossshard.ChainID(base, shard, shards))
	}
}

func FuzzParse(f *testing.F) {
	f.Add(message.Tx())
	f.Add(released.Tx())
	f.Fuzz(func(t *testing.T, tx []byte) {
		if m, ok := crossshard.Parse(tx); ok {
			require.Equal(t, tx, m.Tx())
		}
		if r, ok := crossshard.ParseReleased(tx); ok {
			require.Equal(t, tx, r.Tx())
		}
	})
}

func FuzzParseSend(f *testing.F) {
	f.Add("7", "aGk=")
	f.Fuzz(func(t *testing.T, to, payload string) {
		sent := event("shard_send", "to", to, "payload", payload)
		if to, payload, err := crossshard.ParseSend(sent); err == nil {
			require.Equal(t, sent, crossshard.Send(to, payload))
		}
	})
}

func Example() {
	// In FinalizeBlock on shard 0, a transaction's result sends.
	result := abci.ExecTxResult{Events: []abci.Event{crossshard.Send(1, []byte("hello"))}}

	// The node turns the event into a transaction of shard 1.
	to, payload, _ := crossshard.ParseSend(result.Events[0])
	tx := crossshard.Message{Source: 0, Destination: to, Payload: payload}.Tx()

	// In FinalizeBlock on shard 1, the application reads it.
	if m, ok := crossshard.Parse(tx); ok && m.Bounce == 0 {
		fmt.Printf("shard %d says %s\n", m.Source, m.Payload)
	}
	// Output: shard 0 says hello
}
