package membership

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// fault is one way in which a leader spoils an honest proposal.
type fault struct {
	name, reason string
	spoil        func(p *proposal)
}

func (n *network) refuses(t *testing.T, shard uint32, faults []fault) {
	require.NoError(t, n.verify(shard, n.propose(shard)))
	for _, f := range faults {
		p := n.propose(shard)
		f.spoil(&p)
		err := n.verify(shard, p)
		require.ErrorContains(t, err, f.reason, f.name)
		require.NotErrorIs(t, err, ErrWaiting, f.name)
	}
}

func TestAFaultyLeadersAnchorOrPlanIsRefused(t *testing.T) {
	n, leaver, _ := vacancy(t)
	anchor, plan := n.chains[1].Anchor, n.chains[0].Plan
	n.refuses(t, 1, []fault{
		{"an older anchor", "does not move forward", func(p *proposal) { p.anchor = n.pointer(0, anchor.Height-1) }},
		{"no anchor", "does not move forward", func(p *proposal) { p.anchor = wire.Pointer{} }},
		{"a sibling of the anchor", "does not move forward", func(p *proposal) { p.anchor.Height = anchor.Height }},
		{"an uncertified anchor", "is not the certified header", func(p *proposal) { p.anchor.Hash[0]++ }},
		{"the plan withheld", "exactly when", func(p *proposal) { p.Plan = nil }},
		{"a plan ahead of the anchor", "exactly when", func(p *proposal) { p.anchor = anchor }},
		{"another shard's seats", "not those of the plan", func(p *proposal) { p.Plan = plan.Excerpt(0) }},
		{"an older plan", "not those of the plan", func(p *proposal) { p.Plan = n.plans[n.chains[1].PlanHash].Excerpt(1) }},
		{"another epoch", "not those of the plan", func(p *proposal) { p.Plan.Epoch++ }},
		{"forged seats", "not those of the plan", func(p *proposal) { p.Plan.Seats = slices.Repeat([]Seat{{Miner: leaver.key}}, 4) }},
		{"forged seats with their hash", "not those of the plan", func(p *proposal) {
			p.Plan.Seats = slices.Repeat([]Seat{{Miner: leaver.key}}, 4)
			p.Plan.Shards[1] = seatsHash(p.Plan.Seats)
		}},
		{"a checkpoint", "only shard 0", func(p *proposal) { p.Checkpoints = []Checkpoint{{1, n.pointer(1, 1)}} }},
		{"a release", "only shard 0", func(p *proposal) { p.Released = []crypto.Address{leaver.address} }},
		{"evidence", "only shard 0", func(p *proposal) { p.evidence = []*wire.Evidence{leaver.doubleVote(1, 1, 0)} }},
	})
}

func TestAFaultyLeadersAnnouncementIsRefused(t *testing.T) {
	n, leaver, newcomer := vacancy(t)
	claim, notDue := n.propose(1).Announcements[0].Claim, ErrNotDue.Error()
	with := func(a Announcement) func(*proposal) { return func(p *proposal) { p.Announcements[0] = a } }
	n.refuses(t, 1, []fault{
		{"another miner", notDue, with(leaver.announce(claim))},
		{"another shard", notDue, with(newcomer.announce(Claim{0, claim.Seat, claim.Epoch}))},
		{"another seat", notDue, with(newcomer.announce(Claim{1, claim.Seat ^ 1, claim.Epoch}))},
		{"no such seat", notDue, with(newcomer.announce(Claim{1, 1 << 31, claim.Epoch}))},
		{"another epoch", notDue, with(newcomer.announce(Claim{1, claim.Seat, claim.Epoch - 1}))},
		{"twice", notDue, func(p *proposal) { p.Announcements = slices.Repeat(p.Announcements, 2) }},
		{"ahead of the plan", notDue, func(p *proposal) { p.anchor, p.Plan = n.chains[1].Anchor, nil }},
		{"made by the leader", "not signed by it", func(p *proposal) { p.Announcements[0].Signature = leaver.announce(claim).Signature }},
		{"signed for another chain", "not signed by it", func(p *proposal) { p.Announcements[0].Signature = newcomer.Sign(claim.SignBytes("other")) }},
		{"signed for another epoch", "not signed by it", func(p *proposal) {
			p.Announcements[0].Signature = newcomer.announce(Claim{1, claim.Seat, claim.Epoch - 1}).Signature
		}},
		{"the leader's binding", "binding is not signed", func(p *proposal) { p.Announcements[0].Binding = leaver.binding }},
		{"no possession", "proof of possession", func(p *proposal) { p.Announcements[0].Binding.Possession = leaver.binding.Possession }},
	})

	committed := n.propose(1)
	n.step(1)
	n.refuses(t, 1, []fault{
		{"a replayed announcement", notDue, func(p *proposal) { p.Announcements = committed.Announcements }},
		{"a replayed plan", "exactly when", func(p *proposal) { p.Plan = committed.Plan }},
	})
}

func TestAFaultyLeadersCheckpointIsRefused(t *testing.T) {
	n := newNetwork(t, setup{shards: 3, size: 1, miners: 3})
	n.run(3)
	n.refuses(t, 0, []fault{
		{"replayed", "does not move forward", func(p *proposal) { p.Checkpoints[0].Pointer = n.pointer(1, 2) }},
		{"older", "does not move forward", func(p *proposal) { p.Checkpoints[0].Pointer = n.pointer(1, 1) }},
		{"uncertified", "is not the certified header", func(p *proposal) { p.Checkpoints[0].Hash[0]++ }},
		{"another shard's header", "is not the certified header", func(p *proposal) { p.Checkpoints[0].Pointer = n.pointer(2, 3) }},
		{"twice", "each once and in order", func(p *proposal) { p.Checkpoints[1] = p.Checkpoints[0] }},
		{"out of order", "each once and in order", func(p *proposal) { slices.Reverse(p.Checkpoints) }},
		{"of shard 0", "each once and in order", func(p *proposal) { p.Checkpoints[0] = Checkpoint{0, n.pointer(0, 3)} }},
		{"of no shard", "each once and in order", func(p *proposal) { p.Checkpoints[1].Shard = 3 }},
		{"an anchor", "shard 0 has no anchor", func(p *proposal) { p.anchor = n.pointer(0, 1) }},
		{"a plan", "shard 0 has no anchor", func(p *proposal) { p.Plan = n.chains[0].Plan.Excerpt(0) }},
	})
}

func TestAVoterWaitsForAHeaderThatItLacks(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 1, miners: 2})
	n.run(1)
	ahead := wire.Pointer{Height: 2, Hash: crypto.Hash{1}}
	require.ErrorIs(t, n.verify(1, proposal{anchor: ahead}), ErrWaiting)
	require.ErrorIs(t, n.verify(0, proposal{Intake: Intake{Checkpoints: []Checkpoint{{1, ahead}}}}), ErrWaiting)
	require.Equal(t, []Checkpoint{{0, wire.Pointer{Height: 2}}, {1, wire.Pointer{Height: 2}}}, n.sought)
}

func TestACapturedShardZeroCannotResizeACommittee(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 1, miners: 2})
	n.run(1, 0)
	larger := firstPlan(registryOf(1), 2, 5, seedOf(0))
	n.chains[0].headers[1].Plan = larger.Hash()
	p := proposal{anchor: wire.Pointer{Height: 1, Hash: n.Tip(0).Hash}, Intake: Intake{Plan: larger.Excerpt(1)}}
	require.ErrorContains(t, n.verify(1, p), "5 seats for a committee of 1")
}

func TestShardZerosHeaderCommitsToRegistryPlanAndCheckpoints(t *testing.T) {
	n := newNetwork(t, setup{shards: 2, size: 2, miners: 5, epoch: 2})
	n.run(3)
	n.step(0, setPower(n.miners[0].key, 7))
	before := n.chains[0].State
	n.run(1)

	h := n.chains[0].headers[5]
	require.Equal(t, crypto.Sum(before.Registry.Encode()), h.Registry)
	require.Equal(t, before.Plan.Hash(), h.Plan)
	require.Equal(t, crypto.Sum(EncodeCheckpoints([]wire.Pointer{{}, n.pointer(1, 3)})), h.Checkpoints)
	h = n.chains[1].headers[4]
	require.Equal(t, [3]crypto.Hash{}, [3]crypto.Hash{h.Registry, h.Plan, h.Checkpoints})
}
