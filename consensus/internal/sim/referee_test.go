package sim

import (
	"errors"
	"fmt"
	"slices"

	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

var errFork = errors.New("fork")

// referee sees everything, and notes the first rule that is broken.
type referee struct {
	violation    error
	faultyWeight int64
	// chain is the first decision at each height, from 1.
	chain []decision
	// backers are the honest members of each GC2 ballot, and decidable the block that they and the
	// faulty could certify at each height, whether or not anybody collects the votes.
	backers   map[wire.Ballot][]int
	decidable map[int64]crypto.Hash
	caught    int
}

type decision struct {
	block       *wire.MsgBlock
	certificate *wire.Certificate
}

func newReferee() referee {
	return referee{backers: map[wire.Ballot][]int{}, decidable: map[int64]crypto.Hash{}}
}

func (w *world) violate(err error) {
	if w.violation == nil {
		w.violation = fmt.Errorf("at %s: %w", w.now, err)
	}
}

func (w *world) tolerable() bool { return 3*w.faultyWeight < w.committee.TotalWeight() }

func (w *world) decided(n *node, block *wire.MsgBlock, c *wire.Certificate) {
	switch height := block.Header.Height; {
	case n.fault != honest:
	case int64(len(w.chain)) < height:
		// A faulty node may run ahead alone, but an honest one follows it block by block.
		w.chain = append(w.chain, decision{block, c})
		if w.trace != nil {
			w.trace("%12s node %d decides %.8s at height %d, round %d", w.now, n.id, c.Block, height, c.Round)
		}
		if !c.Decides(0, height, block.Hash()) || w.tolerable() && string(block.Txs[0].Bytes) == invalidTx {
			w.violate(fmt.Errorf("node %d decided an invalid block at height %d", n.id, height))
		}
	case w.chain[height-1].certificate.Block != c.Block:
		w.violate(fmt.Errorf("%w: node %d decided %.8s at height %d, and another %.8s",
			errFork, n.id, c.Block, height, w.chain[height-1].certificate.Block))
	}
}

func (w *world) signed(n *node, b wire.Ballot) {
	if w.trace != nil {
		w.trace("%12s node %d %s signs height %d, round %d, %s %.8s", w.now, n.id, n.fault, b.Height, b.Round, b.Step, b.Block)
	}
	if n.fault != honest {
		return
	}
	if missing := unjustified(n.log, b); missing != "" {
		w.violate(fmt.Errorf("node %d signed %+v without its %s on disk", n.id, b, missing))
	}
	if b.Step != wire.StepGC2 || !w.tolerable() || slices.Contains(w.backers[b], n.member) {
		return
	}
	w.backers[b] = append(w.backers[b], n.member)
	weight := w.faultyWeight
	for _, member := range w.backers[b] {
		weight += w.committee.Member(member).Weight
	}
	if weight < w.committee.Quorum() {
		return
	}
	if other, ok := w.decidable[b.Height]; ok && other != b.Block {
		w.violate(fmt.Errorf("%w: both %.8s and %.8s can be certified at height %d", errFork, other, b.Block, b.Height))
	}
	w.decidable[b.Height] = b.Block
}

// unjustified names what a log lacks for a ballot to be signed.
func unjustified(log []machine.Record, b wire.Ballot) string {
	intent, block, graded, entered := false, false, false, b.Round == 0
	for _, r := range log {
		intent = intent || r.Intent != nil && *r.Intent == b
		block = block || r.Block != nil && b.Step != wire.StepBA && r.Block.Hash() == b.Block
		if c := r.Certificate; c != nil {
			graded = graded || c.Step == wire.StepGC1 && c.Round == b.Round && c.Block == b.Block
			entered = entered || c.Step == wire.StepBA && c.Round+1 == b.Round
		}
	}
	switch {
	case !intent:
		return "intent"
	case !entered:
		return "BA certificate"
	case b.Step == wire.StepGC2 && !graded:
		return "GC1 certificate"
	case (b.Step == wire.StepGC2 || b.Step == wire.StepPropose) && !block:
		return "block"
	}
	return ""
}

func (w *world) accused(e *wire.Evidence) {
	w.caught++
	if member, _ := w.committee.IndexOf(e.Miner.Address()); w.nodes[member].fault == honest {
		w.violate(fmt.Errorf("there is evidence against the honest member %d", member))
	}
}
