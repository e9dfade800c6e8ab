package ledger

import (
	"bytes"
	"slices"
	"time"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/ledger/internal/foreign"
	"github.com/shardmint/shardmint/ledger/internal/mempool"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

// stance is what the application is known to think of reserved transactions in a proposal.
type stance int

const (
	untried stance = iota
	acceptsReserved
	refusesReserved
)

// proposer is what the actor remembers of consensus's requests for a block.
type proposer struct {
	// asked is the request that waits for a block worth sending, and answered the last that got one.
	asked, answered *actors.Terms
	// fruitless is set while the application would again propose nothing of what is pending.
	fruitless bool
	stance    stance
	warned    time.Time
}

func (p *proposer) forget() { p.asked, p.answered, p.fruitless = nil, nil, false }

// ask takes AsyncProposeBlock or, if now is set, ProposeBlockImmediately.
func (c *clerk) ask(terms actors.Terms, now bool) error {
	if c.x == nil || terms.Height != c.x.state.Height+1 {
		return nil
	}
	if last := c.proposer.answered; last != nil && last.Round >= terms.Round {
		return nil
	}
	c.proposer.asked = &terms
	return c.answer(now)
}

// answer sends consensus the block that it asked for, if one is worth sending or must be sent now.
func (c *clerk) answer(now bool) error {
	terms := c.proposer.asked
	if terms == nil || terms.Expiry.Passed() {
		return nil
	}
	if c.admitted.Swap(false) {
		c.proposer.fruitless = false
	}
	d := c.draft(*terms)
	if !now && !c.owesBlock(d) && (c.proposer.fruitless || !c.pool.HasPending()) {
		return nil
	}
	at := terms.Time()
	block, err := c.ProposeBlock(*terms, at, d)
	if err != nil {
		return err
	}
	if !now && len(block.Txs) == 0 && !c.owesBlock(d) {
		c.proposer.fruitless = true
		return nil
	}
	c.proposer.asked, c.proposer.answered = nil, terms
	c.noteOwn(block, terms.Round)
	c.cfg.Consensus.Tell(actors.BlockProposed{Height: terms.Height, Round: terms.Round, Block: block, Time: at})
	return nil
}

// draft is what a block would take in for the roster.
type draft struct {
	anchor   wire.Pointer
	evidence []*wire.Evidence
	intake   membership.Intake
	// withheld is the shards whose headers and messages the block goes without.
	withheld []uint32
}

func (c *clerk) draft(terms actors.Terms) draft {
	return c.draftWithout(func(kind foreign.Kind, shard uint32) bool { return c.withholds(terms, kind, shard) })
}

func (c *clerk) draftWithout(withholds func(foreign.Kind, uint32) bool) (d draft) {
	s := c.x.state
	for shard := range c.rules.Shards {
		if withholds(foreign.Header, shard) {
			d.withheld = append(d.withheld, shard)
		}
	}
	offer := membership.Offer{
		Headers: c.cfg.Headers, Plan: c.cfg.Plan, Announcements: c.gossip.announcements.list(), HoldAnchor: slices.Contains(d.withheld, 0),
	}
	if c.cfg.Shard == 0 {
		offer.Evidence = slices.DeleteFunc(slices.Clone(c.cfg.Evidence()), func(e *wire.Evidence) bool {
			return withholds(foreign.Evidence, e.First.Shard)
		})
	}
	d.anchor, d.evidence, d.intake = s.Roster.Gather(c.rules, offer)
	d.intake.Checkpoints = slices.DeleteFunc(d.intake.Checkpoints, func(p membership.Checkpoint) bool { return slices.Contains(d.withheld, p.Shard) })
	if c.rules.Shards > 1 && withholds(foreign.Releases, 0) {
		d.intake.Released = nil
	}
	if most := maxEvidence(s); len(d.evidence) > most {
		d.evidence, d.intake.Occasions = d.evidence[:most], d.intake.Occasions[:most]
	}
	return d
}

// owesBlock reports whether there is something to publish other than clients' transactions.
func (c *clerk) owesBlock(d draft) bool {
	s, deliverable := c.x.state, c.proposer.stance != refusesReserved
	if !deliverable {
		d.intake.Released = nil
	}
	return !bytes.Equal(s.AppHash, c.x.publishedHash) && c.x.tip.Certificate != nil ||
		len(s.Channels.Mail()) > 0 || s.Roster.Change() != nil || d.intake.Urgent() ||
		deliverable && c.relayer.Pending(s.Channels, d.withheld...)
}

// ProposeBlock builds a block from what there is now, and leaves its consensus fields empty.
func (c *clerk) ProposeBlock(terms actors.Terms, at time.Time, d draft) (*wire.MsgBlock, error) {
	s := c.x.state
	intake := state.Intake{Roster: d.intake}
	releases := releaseTxs(terms.Height, d.intake)
	room := c.room(s, len(d.evidence), intake, releases)
	var messages []wire.Tx
	messages, intake.Proofs = c.relayer.Gather(s.Channels, c.messageShare(s, room), wire.MaxBlockTxs/2, d.withheld...)
	room -= sizeOf(messages) + int64(len(intake.Proofs))

	// The application sees the block as it will be, but consensus is the one to write these fields.
	seen := &wire.MsgBlock{
		Header:   wire.BlockHeader{Height: terms.Height, Time: at, Proposer: terms.Proposer, ParentCertificate: terms.LastCommit},
		Evidence: d.evidence,
	}
	reserved := append(messages, releases...)
	if !s.Channels.Congested() {
		seen.Txs = c.pool.Reap(mempool.Limits{Bytes: room, Gas: s.Params.Block.MaxGas}, wire.MaxBlockTxs-len(reserved))
	}
	prepared, err := c.x.prepare(prepareRequest(finalizeRequest(s, seen, intake), room))
	if err != nil {
		return nil, err
	}
	seen.Txs = slices.Concat(reserved, c.vet(prepared, seen.Txs, room, wire.MaxBlockTxs-len(reserved)))
	if len(reserved) > 0 && c.proposer.stance != acceptsReserved {
		if err := c.tryReserved(seen, intake); err != nil {
			return nil, err
		}
		if c.proposer.stance == refusesReserved {
			seen.Txs, intake.Proofs, intake.Roster.Released = seen.Txs[len(reserved):], nil, nil
		}
	}

	block := &wire.MsgBlock{Txs: seen.Txs, Evidence: d.evidence, Intake: intake.Encode(), Next: s.Roster.Change()}
	s.Stamp(&block.Header)
	block.Header.Anchor = d.anchor
	block.Seal()
	return block, nil
}

// messageShare is how much of the room cross-shard messages may take: half, and whatever clients'
// transactions leave.
func (c *clerk) messageShare(s state.State, room int64) int64 {
	if s.Channels.Congested() {
		return room
	}
	count, size := c.pool.Size()
	const framing = 4
	return min(room, max(room/2, c.channels.MinShareBytes(), room-size-framing*int64(count)))
}

// vet returns those of PrepareProposal's transactions that a block may have. Most are the ones
// that it was given, whose hashes are known.
func (c *clerk) vet(prepared [][]byte, given []wire.Tx, room int64, count int) []wire.Tx {
	txs := make([]wire.Tx, 0, min(len(prepared), count))
	var reserved int
	for i, data := range prepared {
		if crossshard.Reserved(data) {
			reserved++
			continue
		}
		tx := wire.Tx{Bytes: data}
		if room -= tx.Size(); room < 0 || len(txs) == count {
			c.log.Error("PrepareProposal returned more than a block holds; the rest is left out", "height", c.x.state.Height+1, "left_out", len(prepared)-i)
			break
		}
		if i < len(given) && bytes.Equal(given[i].Bytes, data) {
			txs = append(txs, given[i])
		} else {
			txs = append(txs, wire.NewTx(data))
		}
	}
	if reserved > 0 {
		c.log.Error("PrepareProposal returned transactions with the reserved prefix; they are left out", "height", c.x.state.Height+1, "left_out", reserved)
	}
	return txs
}

// tryReserved finds out whether the application would vote for a block with reserved transactions.
// One that was written for a single chain may not, and must still be able to make blocks.
func (c *clerk) tryReserved(block *wire.MsgBlock, intake state.Intake) error {
	block.Seal()
	accepted, err := c.x.process(block, intake)
	if err != nil {
		return err
	}
	if c.proposer.stance = acceptsReserved; accepted {
		return nil
	}
	if c.proposer.stance = refusesReserved; time.Since(c.proposer.warned) > time.Minute {
		c.proposer.warned = time.Now()
		c.log.Warn("the application's ProcessProposal rejects cross-shard messages, so blocks go without them; "+
			"it must accept transactions with the reserved prefix", "height", block.Header.Height)
	}
	return nil
}

// releaseTxs are the reserved transactions that tell shard 0's application of released miners.
func releaseTxs(height int64, in membership.Intake) (txs []wire.Tx) {
	for _, miner := range in.Released {
		txs = append(txs, wire.NewTx(crossshard.Released{Address: miner, Height: height}.Tx()))
	}
	return txs
}
