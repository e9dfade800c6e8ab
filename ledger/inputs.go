package ledger

import (
	"slices"
	"sync"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/ledger/internal/foreign"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

// follower is a header store that can tell when the node has stopped following a shard.
type follower interface{ Problem(shard uint32) error }

// withholds reports whether this node, as a leader, leaves an input from another shard out of its block.
// Package foreign explains why.
func (a *ledgerActor) withholds(terms actors.Terms, kind foreign.Kind, shard uint32) bool {
	if shard == a.shared.cfg.Shard && kind != foreign.Releases {
		return false
	}
	// Nodes stop following a shard that has forked, so members that lack one of its headers never get it.
	// Evidence against its committee is still worth proposing.
	if headers, ok := a.shared.cfg.Headers.(follower); ok && kind == foreign.Header && headers.Problem(shard) != nil {
		return true
	}
	return a.inputs.Withholds(foreign.Input{Kind: kind, Shard: shard}, terms.Height, terms.Round)
}

// citation is an input of a block, and the header that it names, if any.
type citation struct {
	foreign.Input
	header wire.Pointer
}

// citations returns what a block that follows s takes from other shards. It skips what is malformed.
func (l *Ledger) citations(s state.State, block *wire.MsgBlock) (cited []citation) {
	cite := func(kind foreign.Kind, shard uint32, header wire.Pointer) {
		if shard != l.cfg.Shard && shard < l.rules.Shards {
			cited = append(cited, citation{foreign.Input{Kind: kind, Shard: shard}, header})
		}
	}
	if block.Header.Anchor != s.Membership.Anchor {
		cite(foreign.Header, 0, block.Header.Anchor)
	}
	for _, e := range block.Evidence {
		cite(foreign.Evidence, e.First.Shard, wire.Pointer{})
	}
	intake, _ := state.DecodeIntake(block.Intake)
	for _, checkpoint := range intake.Membership.Checkpoints {
		cite(foreign.Header, checkpoint.Shard, checkpoint.Pointer)
	}
	for source, header := range s.Channels.Cited(intake.Proofs) {
		cite(foreign.Header, source, header)
	}
	if len(intake.Membership.Released) > 0 && l.rules.Shards > 1 {
		cited = append(cited, citation{Input: foreign.Input{Kind: foreign.Releases}})
	}
	return cited
}

// availableInputs returns a test of whether this node would have an input for the next block, if it withheld
// nothing. It does no work until it is asked.
func (a *ledgerActor) availableInputs() func(foreign.Input) bool {
	s := a.executor.state
	drafted := sync.OnceValue(func() draft {
		return a.draftWithout(func(foreign.Kind, uint32) bool { return false })
	})
	return func(in foreign.Input) bool {
		d := drafted()
		switch {
		case in.Kind == foreign.Releases:
			return len(d.intake.Released) > 0
		case in.Kind == foreign.Evidence:
			return slices.ContainsFunc(d.evidence, func(e *wire.Evidence) bool { return e.First.Shard == in.Shard })
		case in.Shard == 0 && d.anchor != s.Membership.Anchor,
			slices.ContainsFunc(d.intake.Checkpoints, func(p membership.Checkpoint) bool { return p.Shard == in.Shard }):
			return true
		}
		var others []uint32
		for shard := range a.shared.rules.Shards {
			if shard != in.Shard {
				others = append(others, shard)
			}
		}
		return a.shared.relayer.Pending(s.Channels, others...)
	}
}

// noteOwn notes the inputs of this node's block for a round.
func (a *ledgerActor) noteOwn(block *wire.MsgBlock, round uint32) {
	a.inputs.Proposed(crypto.Address{}, round, a.inputsOf(block)...)
}

// noteProposed notes the inputs of another leader's block, which is not verified yet and may be invalid.
func (a *ledgerActor) noteProposed(block *wire.MsgBlock) {
	h, has := &block.Header, a.availableInputs()
	if a.shared.cfg.Miner != nil && h.Proposer == a.shared.cfg.Miner.PublicKey().Address() {
		return
	}
	a.inputs.Proposed(h.Proposer, h.Round, slices.DeleteFunc(a.inputsOf(block), func(in foreign.Input) bool { return !has(in) })...)
}

// inputsOf returns each input of the next block once.
func (a *ledgerActor) inputsOf(block *wire.MsgBlock) (inputs []foreign.Input) {
	for _, cited := range a.shared.citations(a.executor.state, block) {
		if !slices.Contains(inputs, cited.Input) {
			inputs = append(inputs, cited.Input)
		}
	}
	return inputs
}

// noteDecided learns from a block that follows s. A header that the others agreed on is no use to
// this node's own blocks if it is on another branch.
func (a *ledgerActor) noteDecided(s state.State, block *wire.MsgBlock) {
	var agreed []foreign.Input
	for _, cited := range a.shared.citations(s, block) {
		if cited.header.Height > 0 && a.inputs.Watches(cited.Input) {
			if own, err := a.shared.cfg.Headers.Header(cited.Shard, cited.header.Height); err == nil && own.Certificate.Block != cited.header.Hash {
				continue
			}
		}
		agreed = append(agreed, cited.Input)
	}
	for _, in := range a.inputs.Decided(block.Header.Height, block.Header.Round, agreed) {
		a.shared.log.Warn("blocks that cite another shard keep failing, so this node's go without it for a while; it may have forked",
			"height", block.Header.Height, "input", in)
	}
}
