package sim

import (
	"time"

	"github.com/shardmint/shardmint/consensus/internal/fake"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// fault is how a member misbehaves. All but the silent run the honest machine, and twist what it says.
type fault string

const (
	honest fault = ""
	silent fault = "silent"
	// An equivocator proposes two blocks, and tells some nodes that it votes for whatever it sees.
	equivocator fault = "equivocator"
	// A blockHider shows its block to some nodes only.
	blockHider fault = "block hider"
	// A certificateHider keeps its votes to itself, so it has certificates that nobody else can
	// make. It shows them to a few nodes, late.
	certificateHider fault = "certificate hider"
	// A twin is one of two honest processes that share a key.
	twin fault = "twin"
	// A spoiler proposes invalid blocks and sends bad shares.
	spoiler fault = "spoiler"
)

const invalidTx = "invalid"

func (n *node) publish(message wire.Message) {
	proposal, proposes := message.(*wire.LeaderProposalMessage)
	vote, votes := message.(*wire.Vote)
	_, certifies := message.(*wire.Certificate)
	switch {
	case n.fault == equivocator && proposes:
		h := proposal.Block.Header
		other := *fake.Body(n.committee, "the other block")
		h.Txs = other.Header.Txs
		other.Header = h
		second := fake.Proposal(n.committee, &other)
		for _, to := range n.nodes {
			n.send(n, to, []wire.Message{proposal, second}[n.random.IntN(2)])
		}
		n.tempt(second.Ballot())
	case n.fault == blockHider && proposes:
		n.whisper(0.6, message)
	case n.fault == certificateHider && (votes || certifies):
		if n.chance(0.3) {
			n.later(n.upTo(4*time.Second), func() { n.whisper(0.3, message) })
		}
	case n.fault == spoiler && votes:
		n.broadcast(n, fake.SpoiltVote(vote.Member, vote.Ballot))
	default:
		n.broadcast(n, message)
	}
}

// whisper sends a message to a random share of the nodes.
func (n *node) whisper(share float64, message wire.Message) {
	for _, to := range n.nodes {
		if n.chance(share) {
			n.send(n, to, message)
		}
	}
}

// tempt has an equivocator back a block that it has seen at every step, and Drop as well.
func (n *node) tempt(seen wire.Ballot) {
	if n.fault != equivocator {
		return
	}
	for _, step := range []wire.Step{wire.StepGC1, wire.StepGC2, wire.StepBA} {
		for _, block := range []crypto.Hash{seen.Block, {}} {
			ballot := wire.Ballot{Height: seen.Height, Round: seen.Round, Step: step, Block: block}
			if !n.tempted[ballot] && (step == wire.StepBA || !block.IsZero()) {
				n.tempted[ballot] = true
				n.whisper(0.6, fake.Vote(n.member, ballot))
			}
		}
	}
}

// corrupt makes random members faulty, up to a weight.
func (w *world) corrupt(weight int64, faults ...fault) {
	for _, member := range w.random.Perm(w.committee.Size()) {
		if cost := w.committee.Member(member).Weight; cost <= weight {
			weight -= cost
			w.faultyWeight += cost
			n := w.nodes[member]
			if n.fault = faults[w.random.IntN(len(faults))]; n.fault == twin {
				w.addNode(member).fault = twin
			}
		}
	}
}

// storm runs spells of trouble, each of a random kind, for about this long.
func (w *world) storm(span time.Duration) {
	for end := w.now + span; w.now < end && w.violation == nil; {
		w.spell()
		w.run(200*ms + w.upTo(4*time.Second))
	}
}

func (w *world) spell() {
	w.jitter = []time.Duration{5 * ms, 100 * ms, 500 * ms, 3 * time.Second}[w.random.IntN(4)]
	loss := []float64{0, 0, 0.1, 0.5}[w.random.IntN(4)]
	sides := []int{1, 1, 1, 2, 2, 3}[w.random.IntN(6)]
	// Deafness to one step is what leaves members with different certificates.
	deafness := []float64{0, 0.4, 0.7}[w.random.IntN(3)]
	side, deaf := make([]int, len(w.nodes)), make([][wire.StepBA + 1]bool, len(w.nodes))
	crashes, refuses := []float64{0, 0, 0.05}[w.random.IntN(3)], []float64{0, 0, 0.3}[w.random.IntN(3)]
	for i, n := range w.nodes {
		side[i], n.crashes, n.refuses = w.random.IntN(sides), crashes, refuses
		for step := wire.StepPropose; step <= wire.StepBA; step++ {
			deaf[i][step] = w.chance(deafness * []float64{0, 0.3, 0.8, 1.3, 0.6}[step])
		}
	}
	w.passes = func(from, to *node, message wire.Message) bool {
		return side[from.id] == side[to.id] && !deaf[to.id][ballotOf(message).Step] && !w.chance(loss)
	}
	switch w.random.IntN(10) {
	case 0: // The power fails.
		for _, n := range w.nodes {
			n.reboot(0)
		}
	case 1, 2:
		w.anyNode().reboot(0)
	case 3:
		w.anyNode().reboot(10 * time.Second)
	}
}

// reboot crashes the node, and starts it a little later with a clock that is off by up to skew more than usual.
func (n *node) reboot(skew time.Duration) {
	n.crash()
	skew += usualSkew
	n.skew = n.upTo(2*skew) - skew
	n.after(n.upTo(2*time.Second), n.start)
}

const usualSkew = 900 * ms

// calm ends all trouble but the faulty members.
func (w *world) calm() {
	w.passes, w.jitter = always, 30*ms
	for _, n := range w.nodes {
		n.crashes, n.refuses = 0, 0
		if n.skew.Abs() > usualSkew {
			n.crash()
			n.skew = 0
		}
		n.start()
	}
}
