package channel

import (
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

func unhex(t *testing.T, fields ...string) []byte {
	data, err := hex.DecodeString(strings.Join(fields, ""))
	require.NoError(t, err)
	return data
}

// These bytes are in headers, blocks and databases. They are built here as the manual gives them.
func TestGolden(t *testing.T) {
	const zero, one, two = "0000000000000000", "0000000000000001", "0000000000000002"
	sum := func(fields ...string) string {
		hash := crypto.Sum(unhex(t, fields...))
		return hex.EncodeToString(hash[:])
	}
	tx := "ff53484d01" + "00000000" + "00000001" + zero + sum(hex.EncodeToString([]byte("0/1/0"))) + "00" + "00000000" + "6869"
	tree := sum("00", sum(tx))
	digest := sum(hex.EncodeToString([]byte("shardmint/channel\x00")), "00000000", "00000001", one, tree, zero, zero)
	unused := sum("00", zero, zero, zero, zero)

	world := newWorld(t, 2, limits)
	source, s := world[0], world[1]
	segment := source.send(1, "hi").Segments[0]
	require.Equal(t, unhex(t, sum("01", unused, sum("00", digest))), source.Root().Bytes())
	require.Equal(t, unhex(t, "01", "00000001", zero, "3c", tx), segment.Encode())
	require.Equal(t, unhex(t,
		"01", "00000000", "00000002", "00000000", // format, shard, shards, turn
		"00000001", "02", one, tree, two, // peer, news, sent
		zero, zero, zero, zero, zero, // acknowledged, held, due
		zero, zero, // read
	), source.states[1].Encode())

	s.fetchAll()
	txs, proofs := s.Gather(s.inboxes, roomy, roomy)
	require.Equal(t, [][]byte{unhex(t, tx)}, wire.RawTxs(txs))
	require.Equal(t, unhex(t, "01", "00000000", two, source.headers[2].Hash().String(), one, zero, zero, one, "01", unused), proofs)
}

func TestDamagedState(t *testing.T) {
	s := midway(t)[0]
	data := s.Encode()
	_, err := DecodeState(s.world[1].params, data)
	require.ErrorContains(t, err, "not that of shard 1 of 3")
	_, err = DecodeState(s.params, append([]byte{2}, data[1:]...))
	require.ErrorContains(t, err, "format 2")
	_, err = DecodeState(s.params, data[:len(data)-1])
	require.ErrorContains(t, err, "cut short")

	overdrawn := s.next()
	overdrawn.links[1].acked.messages = 9
	_, err = DecodeState(s.params, overdrawn.Encode())
	require.ErrorContains(t, err, "shard 1 is damaged")
}

func FuzzDecodeState(f *testing.F) {
	s := midway(f)[1]
	for _, state := range s.states {
		f.Add(state.Encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		state, err := DecodeState(s.params, data)
		if err != nil {
			return
		}
		require.Equal(t, data, state.Encode())
		_, _, err = state.Apply(nil, nil, &abci.ResponseFinalizeBlock{Events: sends(0, "a")})
		require.NoError(t, err)
	})
}

func FuzzVerify(f *testing.F) {
	s := midway(f)[1]
	all, _ := s.Gather(s.inboxes, roomy, roomy)
	for _, n := range []int{0, 3, 6} {
		txs, proofs := s.Gather(s.inboxes, roomy, n)
		f.Add(wire.EncodeTxs(txs), proofs)
	}
	f.Fuzz(func(t *testing.T, encoded, proofs []byte) {
		txs, err := wire.DecodeTxs(encoded)
		if err == nil && s.Verify(txs, proofs, s.header) == nil {
			require.True(t, slices.EqualFunc(all[:len(txs)], txs, func(a, b wire.Tx) bool { return a.Hash == b.Hash }))
		}
	})
}

func FuzzMessageBatch(f *testing.F) {
	s := midway(f)[1]
	all, _ := s.Gather(s.inboxes, roomy, roomy)
	at := NewInbox(s.State, 0).Position()
	for _, maxBytes := range []int64{0, 200, roomy} {
		batch, err := s.world[0].batch(4, 1, at.Next(), maxBytes)
		require.NoError(f, err)
		f.Add(batch)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if proven, err := s.check(at, data); err == nil {
			require.Equal(t, all[:len(proven.txs)], proven.txs)
		}
	})
}

func FuzzChunk(f *testing.F) {
	s, at := midway(f)[0], Cursor{1, 3}
	all, _, err := s.outbox(1).excerpt(at.Sequence, 8, roomy)
	require.NoError(f, err)
	for _, maxBytes := range []int64{0, roomy} {
		chunk, err := s.Chunk(s.outbox(1), at, maxBytes)
		require.NoError(f, err)
		f.Add(chunk)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if segments, err := s.CheckChunk(at, data); err == nil {
			require.Equal(t, all[:len(segments[0].txs)], segments[0].txs)
		}
	})
}

func FuzzDecodeSegment(f *testing.F) {
	f.Add(midway(f)[0].segments[1][0].Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if g, err := DecodeSegment(data); err == nil {
			_, err := Outbox(func(uint64) (Segment, error) { return g, nil }).compactRange(g.before.end, g.End())
			require.NoError(t, err)
		}
	})
}
