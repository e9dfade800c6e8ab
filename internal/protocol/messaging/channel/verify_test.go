package channel

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// midway returns three shards, of which shard 1 has read two of shard 0's eight messages and holds
// the rest, and shard 0 has not heard of that.
func midway(t testing.TB) []*shard {
	world := newWorld(t, 3, limits)
	world[0].send(2, "other")
	world[0].send(1, numbered("m%d", 8)...)
	world[1].fetchAll()
	world[1].commit(world[1].Gather(world[1].inboxes, roomy, 2))
	world[1].commit(nil, nil)
	return world
}

func edit(tx wire.Tx, change func(*crossshard.Message)) wire.Tx {
	m, _ := crossshard.Parse(tx.Bytes)
	change(&m)
	return wire.NewTx(m.Tx())
}

func TestFaultyLeader(t *testing.T) {
	world := midway(t)
	s := world[1]
	good, encoded := s.Gather(s.inboxes, roomy, 3)
	require.Len(t, good, 3)
	require.NoError(t, s.Verify(good, encoded, s.header))
	decoded, err := decodeProofs(encoded, 3)
	require.NoError(t, err)
	with := func(change func(*proof)) []byte {
		p := decoded[0]
		change(&p)
		return encodeProofs([]proof{p})
	}
	replacing := func(i int, change func(*crossshard.Message)) []wire.Tx {
		txs := slices.Clone(good)
		txs[i] = edit(txs[i], change)
		return txs
	}
	renumbered := func(txs ...wire.Tx) []wire.Tx {
		for i := range txs {
			txs[i] = edit(txs[i], func(m *crossshard.Message) { m.Sequence = uint64(2 + i) })
		}
		return txs
	}
	old := NewInbox(s.states[0], 0)
	s.fetch(old, roomy)
	replayed, replayedProofs := s.states[0].Gather([]*Inbox{old, s.inboxes[1], s.inboxes[2]}, roomy, 2)
	all, allProofs := s.Gather(s.inboxes, roomy, roomy)
	invented := edit(good[0], func(m *crossshard.Message) { m.Sequence = 8 })
	world[2].fetchAll()
	others, othersProofs := world[2].Gather(world[2].inboxes, roomy, roomy)
	const unproven = "not those that the header commits to"

	for name, c := range map[string]struct {
		txs    []wire.Tx
		proofs []byte
		err    string
	}{
		"replays with the proof that was good": {replayed, replayedProofs, "message 0 of shard 0 comes where message 2 is due"},
		"replays under new numbers":            {renumbered(replayed[0], replayed[1], good[2]), encoded, unproven},
		"repeats within the block":             {[]wire.Tx{good[0], good[0], good[1]}, encoded, "message 3 is due"},
		"skips the first":                      {good[1:], encoded, "message 2 is due"},
		"skips the last":                       {good[:2], encoded, "and their proof before 5"},
		"skips and renumbers":                  {renumbered(good[0], good[2], all[3]), encoded, unproven},
		"reorders":                             {[]wire.Tx{good[1], good[0], good[2]}, encoded, "message 2 is due"},
		"reorders and renumbers":               {renumbered(good[1], good[0], good[2]), encoded, unproven},
		"alters a payload":                     {replacing(1, func(m *crossshard.Message) { m.Payload = []byte("mine") }), encoded, unproven},
		"alters an origin":                     {replacing(0, func(m *crossshard.Message) { m.Origin[0]++ }), encoded, unproven},
		"turns a message into a bounce":        {replacing(2, func(m *crossshard.Message) { m.Bounce = crossshard.Refused }), encoded, unproven},
		"oversizes a payload":                  {replacing(0, func(m *crossshard.Message) { m.Payload = make([]byte, 1001) }), encoded, "the limit is 1000"},
		"invents one after the last":           {append(slices.Clone(all), invented), allProofs, "and their proof before 8"},
		"invents one and a claim for it": {append(slices.Clone(all), invented),
			with(func(p *proof) { p.claim.sent, p.rest = 9, emptyRange(9) }), unproven},
		"invents one of another source":  {replacing(2, func(m *crossshard.Message) { m.Source = 2 }), encoded, "has a proof for"},
		"delivers another shard's":       {others, othersProofs, "not a message from shard 0 to shard 1"},
		"leads with a local transaction": {append([]wire.Tx{wire.NewTx([]byte("local"))}, good...), encoded, "has a proof for"},
		"gives no proof":                 {good, nil, "has a proof for"},
		"gives a proof and no message":   {nil, encoded, "and their proof before 5"},
		"gives an empty list of proofs":  {nil, []byte{format}, "cut short"},
		"gives a proof twice":            {good, encodeProofs([]proof{decoded[0], decoded[0]}), "two proofs"},
		"gives a proof that does nothing": {nil,
			with(func(p *proof) { p.rest = emptyRange(2).extend(all) }), "brings no message"},
		"invents an acknowledgement":  {good, with(func(p *proof) { p.claim.read.messages++ }), unproven},
		"names a shard past the last": {good, with(func(p *proof) { p.source = 3 }), "does not exist"},
		"shortens the path":           {good, with(func(p *proof) { p.path = p.path[1:] }), "proof size"},
		"names an earlier header": {good,
			with(func(p *proof) { p.header = wire.Pointer{Height: 3, Hash: world[0].headers[3].Hash()} }), unproven},
		"names an uncertified header": {good, with(func(p *proof) { p.header.Hash = crypto.Sum(nil) }), "but shard 0 certified"},
	} {
		t.Run(name, func(t *testing.T) {
			err := s.Verify(c.txs, c.proofs, s.header)
			require.ErrorContains(t, err, c.err)
			require.NotErrorIs(t, err, ErrWaiting)
		})
	}
}

func TestForgedChainNeverPasses(t *testing.T) {
	// The leader runs a shard 0 of its own, and proves its messages flawlessly against that.
	forged := newWorld(t, 2, limits)
	forged[0].send(1, "a fortune")
	forged[1].fetchAll()
	txs, proofs := forged[1].Gather(forged[1].inboxes, roomy, roomy)

	world := newWorld(t, 2, limits)
	require.ErrorIs(t, world[1].Verify(txs, proofs, world[1].header), ErrWaiting)
	world[0].send(1, "a penny")
	require.ErrorContains(t, world[1].Verify(txs, proofs, world[1].header), "but shard 0 certified")
}

func TestMissingHeaderDoesNotHideAFault(t *testing.T) {
	world := newWorld(t, 3, limits)
	world[0].send(2, "a")
	world[1].send(2, "b")
	s := world[2]
	s.fetchAll()
	txs, proofs := s.Gather(s.inboxes, roomy, roomy)
	without0 := func(shard uint32, height int64) *wire.BlockHeader {
		if shard == 0 {
			return nil
		}
		return s.header(shard, height)
	}
	require.ErrorIs(t, s.Verify(txs, proofs, without0), ErrWaiting)
	txs[1] = edit(txs[1], func(m *crossshard.Message) { m.Payload = nil })
	require.ErrorIs(t, s.Verify(txs, proofs, without0), errUnproven)
}

func flips(data []byte, try func(at int, flipped []byte)) {
	for at := range data {
		flipped := slices.Clone(data)
		flipped[at] ^= 1
		try(at, flipped)
	}
}

func TestEveryByteIsBound(t *testing.T) {
	world := midway(t)
	source, s := world[0], world[1]

	txs, proofs := s.Gather(s.inboxes, roomy, 3)
	flips(proofs, func(at int, flipped []byte) {
		require.Error(t, s.Verify(txs, flipped, s.header), "byte %d of a proof", at)
	})

	position := NewInbox(s.State, 0).Position()
	batch, err := source.batch(source.height(), 1, position.Next(), 200)
	require.NoError(t, err)
	flips(batch, func(at int, flipped []byte) {
		_, err := s.check(position, flipped)
		const hashAt = 1 + 4 + 8 // The asker fills in the header's hash itself.
		require.Equal(t, at >= hashAt && at < hashAt+hashBytes, err == nil, "byte %d of a batch", at)
	})

	cursor := Cursor{1, 3}
	chunk, err := source.Chunk(source.outbox(1), cursor, 200)
	require.NoError(t, err)
	flips(chunk, func(at int, flipped []byte) {
		_, err := source.CheckChunk(cursor, flipped)
		require.Error(t, err, "byte %d of a chunk", at)
	})
	_, err = source.CheckChunk(Cursor{1, 5}, chunk)
	require.Error(t, err)
}
