package sim

import (
	"container/heap"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/fake"
	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/wire"
)

const ms = time.Millisecond

func defaultTiming() machine.Timing {
	return machine.Timing{BlockInterval: 100 * ms, IdleInterval: time.Second, RoundTimeout: 1500 * ms, RoundTimeoutGrowth: 500 * ms}
}

// world is a shard's nodes and the network between them.
type world struct {
	random    *rand.Rand
	timing    machine.Timing
	scheme    fake.Scheme
	origin    wire.Tip
	committee *wire.Committee
	nodes     []*node

	now     time.Duration
	agenda  agenda
	planned int
	trace   func(format string, args ...any)

	// A message takes from delay to delay+jitter, if passes lets it. For a fetch, the message is nil.
	delay, jitter time.Duration
	passes        func(from, to *node, message wire.Message) bool
	// busy is the share of requests for a block at which the ledger has transactions.
	busy float64

	referee
}

func newWorld(seed uint64, weights ...int64) *world {
	origin := fake.Origin(seed, weights...)
	w := &world{
		random: rand.New(rand.NewPCG(seed, 0)), timing: defaultTiming(), origin: origin, committee: origin.Next,
		delay: ms, jitter: 2 * ms, passes: always, busy: 1, referee: newReferee(),
	}
	for member := range weights {
		w.addNode(member)
	}
	return w
}

func equal(members int) []int64 {
	weights := make([]int64, members)
	for i := range weights {
		weights[i] = 1
	}
	return weights
}

func always(_, _ *node, _ wire.Message) bool { return true }
func never(_, _ *node, _ wire.Message) bool  { return false }

func (w *world) addNode(member int) *node {
	n := &node{world: w, id: len(w.nodes), member: member, tips: []wire.Tip{w.origin}}
	w.nodes = append(w.nodes, n)
	return n
}

func (w *world) start() {
	for _, n := range w.nodes {
		n.start()
	}
}

func (w *world) chance(p float64) bool { return w.random.Float64() < p }

func (w *world) upTo(limit time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(limit) + 1))
}

func (w *world) anyNode() *node { return w.nodes[w.random.IntN(len(w.nodes))] }

func (w *world) after(wait time.Duration, do func()) {
	w.planned++
	heap.Push(&w.agenda, &entry{w.now + wait, w.planned, do})
}

// runUntil reports whether the condition came to hold within the limit, with no rule broken.
func (w *world) runUntil(limit time.Duration, condition func() bool) bool {
	for end := w.now + limit; w.violation == nil; {
		if condition() {
			return true
		}
		if len(w.agenda) == 0 || w.agenda[0].at > end {
			w.now = end
			break
		}
		next := heap.Pop(&w.agenda).(*entry)
		w.now = next.at
		next.do()
	}
	return false
}

func (w *world) run(span time.Duration) { w.runUntil(span, func() bool { return false }) }

// reached returns the condition that every honest node that is up has executed a height.
func (w *world) reached(height int64) func() bool {
	return func() bool {
		for _, n := range w.nodes {
			if n.fault == honest && n.up && n.tip().Height < height {
				return false
			}
		}
		return true
	}
}

// carry runs arrive at a node, unless the network loses the message or the node is down by then.
func (w *world) carry(from, to *node, message wire.Message, arrive func()) {
	if from != to && w.passes(from, to, message) {
		w.after(w.delay+w.upTo(w.jitter), func() {
			if to.up {
				arrive()
			}
		})
	}
}

func (w *world) send(from, to *node, message wire.Message) {
	w.carry(from, to, message, func() { to.receive(message) })
}

func (w *world) broadcast(from *node, message wire.Message) {
	for _, to := range w.nodes {
		w.send(from, to, message)
	}
}

func (w *world) describe() (text string) {
	for _, n := range w.nodes {
		if n.up {
			s := n.machine.Status()
			text += fmt.Sprintf("\n  node %d (%s): height %d, round %d, waits for %s", n.id, n.fault, s.Height, s.Round, s.Waiting)
		}
	}
	return text
}

// ballotOf returns what a filter needs to know of a message. It is zero for a credential or a fetch.
func ballotOf(message wire.Message) wire.Ballot {
	switch m := message.(type) {
	case *wire.Vote:
		return m.Ballot
	case *wire.Certificate:
		return m.Ballot
	case *wire.LeaderProposalMessage:
		return wire.Ballot{Round: m.Block.Header.Round, Step: wire.StepPropose}
	}
	return wire.Ballot{}
}

type entry struct {
	at    time.Duration
	order int
	do    func()
}

// agenda is a heap of what is to happen, by time and then by the order of planning.
type agenda []*entry

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(e any)   { *a = append(*a, e.(*entry)) }

func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || a[i].at == a[j].at && a[i].order < a[j].order
}

func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}
