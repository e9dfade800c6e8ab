package channel

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
)

// Shards send at random, under small limits, while batches are lost, repeated, delayed and proven
// against old headers, leaders alternate, members restart, outboxes pass through snapshots and
// shards stall. Once all is quiet, every message has met exactly one end.
func TestEveryMessageIsDeliveredOrReturnedOnce(t *testing.T) {
	ends := map[crossshard.Bounce]int{}
	for seed := range uint64(60) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			sim := newSimulation(t, seed)
			for range 600 {
				sim.step()
			}
			sim.settle()
			sim.audit(ends)
		})
	}
	for _, end := range []crossshard.Bounce{0, crossshard.Refused, crossshard.NoSuchShard, crossshard.TooLarge, crossshard.Backlog} {
		require.Greater(t, ends[end], 100, "the simulation hardly reaches the end %q", end)
	}
}

type simulation struct {
	t     *testing.T
	rng   *rand.Rand
	world []*shard
	// members holds, by shard, the inboxes of each member.
	members [][][]*Inbox
	stalled int
	flying  []flight
	// sent holds what each message was sent as, by the number in its payload.
	sent []sending
}

type flight struct {
	to, member int
	at         Position
	batch      []byte
}

type sending struct {
	from, to uint32
	payload  string
}

func newSimulation(t *testing.T, seed uint64) *simulation {
	rng := rand.New(rand.NewPCG(seed, 0))
	p := Params{MaxPayloadBytes: 300, MaxBacklogMessages: 3 + rng.Int64N(40), MaxBacklogBytes: 300 + rng.Int64N(4000)}
	sim := &simulation{t: t, rng: rng, world: newWorld(t, 1+int(seed%5), p), stalled: -1}
	for _, s := range sim.world {
		s.commit(nil, nil)
		sim.members = append(sim.members, [][]*Inbox{newInboxes(s.State), newInboxes(s.State)})
	}
	return sim
}

func (sim *simulation) step() {
	i, member := sim.rng.IntN(len(sim.world)), sim.rng.IntN(2)
	switch n := sim.rng.IntN(100); {
	case n < 20 && i != sim.stalled:
		sim.block(i, member)
	case n < 55:
		sim.request(i, member)
	case n < 96:
		sim.arrive()
	case n < 97:
		sim.members[i][member] = newInboxes(sim.world[i].State)
	case n < 99:
		sim.world[i].handOver(sim.rng.Int64N(1000))
	default:
		sim.stalled = sim.rng.IntN(2*len(sim.world)) - 1
	}
}

func (sim *simulation) block(i, leader int) {
	s := sim.world[i]
	var events []abci.Event
	for range sim.rng.IntN(8) {
		m := sending{from: s.id(), to: sim.rng.Uint32N(s.params.Shards), payload: fmt.Sprintf("+%d ", len(sim.sent))}
		if sim.rng.IntN(30) == 0 {
			m.to += s.params.Shards
		}
		if sim.rng.IntN(4) == 0 {
			m.payload = "!" + m.payload[1:]
		}
		if sim.rng.IntN(5) == 0 {
			m.payload += strings.Repeat("x", sim.rng.IntN(350))
		}
		sim.sent, events = append(sim.sent, m), append(events, crossshard.Send(m.to, []byte(m.payload)))
	}
	txs, proofs := s.gather(sim.members[i][leader], sim.rng.Int64N(s.params.MinShareBytes()), sim.rng.IntN(20))
	outcome := s.commit(txs, proofs, events...)
	for _, inboxes := range sim.members[i] {
		for _, in := range inboxes {
			in.Advance(s.State)
		}
	}
	sim.checkBounds(s, outcome)
}

// checkBounds shows that the limit holds for messages, and through them for the bounces that are
// exempt from it.
func (sim *simulation) checkBounds(s *shard, outcome Outcome) {
	limit := uint64(s.params.MaxBacklogMessages)
	for _, m := range outcome.Sent {
		if m.Bounce == 0 {
			require.Less(sim.t, m.Sequence-s.Counts(m.Destination).Acknowledged, limit)
		}
	}
	for _, peer := range sim.world {
		counts, read := s.Counts(peer.id()), peer.Counts(s.id()).Read
		require.LessOrEqual(sim.t, counts.Acknowledged, read, "a message is given up before it is read")
		var unreadBounces uint64
		var backlogBytes, ownBytes int
		for _, g := range s.segments[peer.id()] {
			for _, tx := range g.txs {
				m, _ := crossshard.Parse(tx)
				if m.Sequence >= counts.Acknowledged {
					backlogBytes += len(m.Payload)
					if m.Bounce == 0 {
						ownBytes += len(m.Payload)
					}
				}
				if m.Bounce == crossshard.Refused && m.Sequence >= read {
					unreadBounces++
				}
			}
		}
		require.EqualValues(sim.t, backlogBytes, counts.BacklogBytes)
		require.LessOrEqual(sim.t, int64(ownBytes), s.params.MaxBacklogBytes)
		require.LessOrEqual(sim.t, unreadBounces, peer.Counts(s.id()).BacklogMessages, "a message left the backlog before its bounce came")
	}
}

func (sim *simulation) request(i, member int) {
	source := sim.world[sim.rng.IntN(len(sim.world))]
	at := sim.members[i][member][source.id()].Position()
	height := max(1, source.height()-sim.rng.Int64N(3))
	batch, err := source.batch(height, uint32(i), at.Next(), sim.rng.Int64N(2000))
	if source.states[height-1].Counts(uint32(i)).Sent < at.Next() {
		require.Error(sim.t, err, "the holder is behind the asker")
		return
	}
	require.NoError(sim.t, err)
	sim.flying = append(sim.flying, flight{i, member, at, batch})
}

// arrive takes any batch under way, and loses it, delivers it, or delivers a copy.
func (sim *simulation) arrive() {
	if len(sim.flying) == 0 {
		return
	}
	i, fate := sim.rng.IntN(len(sim.flying)), sim.rng.IntN(5)
	f := sim.flying[i]
	if fate != 0 {
		sim.flying = slices.Delete(sim.flying, i, i+1)
	}
	if fate != 1 {
		proven, err := sim.world[f.to].check(f.at, f.batch)
		require.NoError(sim.t, err)
		sim.members[f.to][f.member][f.at.source].Add(proven)
	}
}

// settle ends the faults, and requires that the shards then fall quiet with nothing left over.
func (sim *simulation) settle() {
	for i, s := range sim.world {
		s.inboxes = sim.members[i][0]
	}
	for range 8 {
		for _, s := range sim.world {
			s.step()
		}
	}
	for _, s := range sim.world {
		s.fetchAll()
		_, proofs := s.Gather(s.inboxes, roomy, roomy)
		require.Empty(sim.t, proofs)
		require.False(sim.t, s.Pending(s.inboxes))
		require.Nil(sim.t, s.Mail())
		_, backlog := s.Backlog(Cursor{})
		require.False(sim.t, backlog)
	}
}

func (sim *simulation) audit(ends map[crossshard.Bounce]int) {
	delivered, returned := make([]int, len(sim.sent)), make([]int, len(sim.sent))
	for _, s := range sim.world {
		next, last := make([]uint64, len(sim.world)), slices.Repeat([]int{-1}, len(sim.world))
		for _, m := range s.read {
			require.Equal(sim.t, next[m.Source], m.Sequence)
			next[m.Source]++
			var n int
			_, err := fmt.Sscan(string(m.Payload[1:]), &n)
			require.NoError(sim.t, err)
			sent := sim.sent[n]
			require.Equal(sim.t, sent.payload[:min(len(sent.payload), 300)], string(m.Payload))
			ends[m.Bounce]++
			if m.Bounce == 0 {
				require.Equal(sim.t, sent, sending{m.Source, s.id(), string(m.Payload)})
				require.Greater(sim.t, n, last[m.Source], "out of order")
				last[m.Source] = n
				delivered[n]++
				continue
			}
			require.Equal(sim.t, [2]uint32{sent.from, sent.to}, [2]uint32{s.id(), m.Target})
			returned[n]++
		}
	}
	for n, sent := range sim.sent {
		require.LessOrEqual(sim.t, delivered[n], 1, "message %d", n)
		kept := delivered[n]
		if sent.payload[0] == '!' {
			kept = 0
		}
		require.Equal(sim.t, 1, kept+returned[n], "message %d: %+v", n, sent)
	}
}
