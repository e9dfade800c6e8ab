package ledger

import (
	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/ledger/internal/foreign"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

// follower is a header store that can tell when the node has stopped following a shard.
type follower interface{ Problem(shard uint32) error }

// withholds reports whether this node, as a leader, leaves an input out of its block.
func (c *clerk) withholds(terms actors.Terms, kind foreign.Kind, shard uint32) bool {
	if shard == c.cfg.Shard && kind != foreign.Releases {
		return false
	}
	// After a fork no member learns more of the shard, so those that lack a header never get it.
	// Evidence against its committee is still worth trying.
	if headers, ok := c.cfg.Headers.(follower); ok && kind == foreign.Header && headers.Problem(shard) != nil {
		return true
	}
	return c.inputs.Withholds(foreign.Input{Kind: kind, Shard: shard}, terms.Height, terms.Round)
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
	if block.Header.Anchor != s.Roster.Anchor {
		cite(foreign.Header, 0, block.Header.Anchor)
	}
	for _, e := range block.Evidence {
		cite(foreign.Evidence, e.First.Shard, wire.Pointer{})
	}
	intake, _ := state.DecodeIntake(block.Intake)
	for _, checkpoint := range intake.Roster.Checkpoints {
		cite(foreign.Header, checkpoint.Shard, checkpoint.Pointer)
	}
	for source, header := range s.Channels.Cited(intake.Proofs) {
		cite(foreign.Header, source, header)
	}
	if len(intake.Roster.Released) > 0 && l.rules.Shards > 1 {
		cited = append(cited, citation{Input: foreign.Input{Kind: foreign.Releases}})
	}
	return cited
}

func (c *clerk) noteProposed(block *wire.MsgBlock) {
	for _, cited := range c.citations(c.x.state, block) {
		c.inputs.Proposed(cited.Input)
	}
}

// noteDecided learns from a block that follows s. A header that the others agreed on is no use to
// this node's own blocks if it is on another branch.
func (c *clerk) noteDecided(s state.State, block *wire.MsgBlock) {
	var agreed []foreign.Input
	for _, cited := range c.citations(s, block) {
		if cited.header.Height > 0 && c.inputs.Watches(cited.Input) {
			if own, err := c.cfg.Headers.Header(cited.Shard, cited.header.Height); err == nil && own.Certificate.Block != cited.header.Hash {
				continue
			}
		}
		agreed = append(agreed, cited.Input)
	}
	for _, in := range c.inputs.Decided(block.Header.Height, block.Header.Round, agreed) {
		c.log.Warn("blocks that cite another shard keep failing, so this node's go without it for a while; it may have forked",
			"height", block.Header.Height, "input", in)
	}
}
