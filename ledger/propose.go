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

// reservedTxSupport is whether the application's ProcessProposal is known to accept reserved transactions.
type reservedTxSupport int

const (
	supportUnknown reservedTxSupport = iota
	acceptsReserved
	refusesReserved
)

// proposer is what the actor remembers of consensus's requests for a block.
type proposer struct {
	// asked is the request that waits for a block worth sending, and answered the last that got one.
	asked, answered *actors.Terms
	// preparedNothing is set if PrepareProposal dropped every pending transaction, and none has arrived
	// since.
	preparedNothing bool
	reservedTxs     reservedTxSupport
	warned          time.Time
}

func (p *proposer) forget() { p.asked, p.answered, p.preparedNothing = nil, nil, false }

// requestBlock handles AsyncProposeBlock or, if now is set, ProposeBlockImmediately.
func (a *ledgerActor) requestBlock(terms actors.Terms, now bool) error {
	if a.executor == nil || terms.Height != a.executor.state.Height+1 {
		return nil
	}
	if last := a.proposer.answered; last != nil && last.Round >= terms.Round {
		return nil
	}
	a.proposer.asked = &terms
	return a.tryPropose(now)
}

// tryPropose sends consensus the block that it asked for, if one is worth sending or must be sent now.
func (a *ledgerActor) tryPropose(now bool) error {
	terms := a.proposer.asked
	if terms == nil || terms.Expiry.Passed() {
		return nil
	}
	if a.shared.admitted.Swap(false) {
		a.proposer.preparedNothing = false
	}
	d := a.draft(*terms)
	if !now && !a.needsBlock(d) && (a.proposer.preparedNothing || !a.shared.pool.HasPending()) {
		return nil
	}
	at := terms.Time()
	block, err := a.ProposeBlock(*terms, at, d)
	if err != nil {
		return err
	}
	if !now && len(block.Txs) == 0 && !a.needsBlock(d) {
		a.proposer.preparedNothing = true
		return nil
	}
	a.proposer.asked, a.proposer.answered = nil, terms
	a.noteOwn(block, terms.Round)
	a.shared.cfg.Consensus.Tell(actors.BlockProposed{Height: terms.Height, Round: terms.Round, Block: block, Time: at})
	return nil
}

// draft is the membership part of a block that is being proposed.
type draft struct {
	anchor   wire.Pointer
	evidence []*wire.Evidence
	intake   membership.Intake
	// withheld lists the shards whose headers and messages are left out of the block.
	withheld []uint32
}

func (a *ledgerActor) draft(terms actors.Terms) draft {
	return a.draftWithout(func(kind foreign.Kind, shard uint32) bool { return a.withholds(terms, kind, shard) })
}

func (a *ledgerActor) draftWithout(withholds func(foreign.Kind, uint32) bool) (d draft) {
	s := a.executor.state
	for shard := range a.shared.rules.Shards {
		if withholds(foreign.Header, shard) {
			d.withheld = append(d.withheld, shard)
		}
	}
	offer := membership.Offer{
		Headers: a.shared.cfg.Headers, Plan: a.shared.cfg.Plan, Announcements: a.shared.gossip.announcements.list(), HoldAnchor: slices.Contains(d.withheld, 0),
	}
	if a.shared.cfg.Shard == 0 {
		offer.Evidence = slices.DeleteFunc(slices.Clone(a.shared.cfg.Evidence()), func(e *wire.Evidence) bool {
			return withholds(foreign.Evidence, e.First.Shard)
		})
	}
	d.anchor, d.evidence, d.intake = s.Membership.Gather(a.shared.rules, offer)
	d.intake.Checkpoints = slices.DeleteFunc(d.intake.Checkpoints, func(p membership.Checkpoint) bool { return slices.Contains(d.withheld, p.Shard) })
	if a.shared.rules.Shards > 1 && withholds(foreign.Releases, 0) {
		d.intake.Released = nil
	}
	if most := maxEvidence(s); len(d.evidence) > most {
		d.evidence, d.intake.Occasions = d.evidence[:most], d.intake.Occasions[:most]
	}
	return d
}

// needsBlock reports whether there is something to publish other than clients' transactions.
func (a *ledgerActor) needsBlock(d draft) bool {
	s, deliverable := a.executor.state, a.proposer.reservedTxs != refusesReserved
	if !deliverable {
		d.intake.Released = nil
	}
	return !bytes.Equal(s.AppHash, a.executor.publishedHash) && a.executor.tip.Certificate != nil ||
		len(s.Channels.Mail()) > 0 || s.Membership.Change() != nil || d.intake.Urgent() ||
		deliverable && a.shared.relayer.Pending(s.Channels, d.withheld...)
}

// ProposeBlock builds a block from what there is now, and leaves its consensus fields empty.
func (a *ledgerActor) ProposeBlock(terms actors.Terms, at time.Time, d draft) (*wire.MsgBlock, error) {
	s := a.executor.state
	intake := state.Intake{Membership: d.intake}
	releases := releaseTxs(terms.Height, d.intake)
	room := a.shared.room(s, len(d.evidence), intake, releases)
	var messages []wire.Tx
	messages, intake.Proofs = a.shared.relayer.Gather(s.Channels, a.messageShare(s, room), wire.MaxBlockTxs/2, d.withheld...)
	room -= sizeOf(messages) + int64(len(intake.Proofs))

	// The application sees the block as it will be, but consensus is the one to write these fields.
	seen := &wire.MsgBlock{
		Header:   wire.BlockHeader{Height: terms.Height, Time: at, Proposer: terms.Proposer, ParentCertificate: terms.LastCommit},
		Evidence: d.evidence,
	}
	reserved := append(messages, releases...)
	if !s.Channels.Congested() {
		seen.Txs = a.shared.pool.Reap(mempool.Limits{Bytes: room, Gas: s.Params.Block.MaxGas}, wire.MaxBlockTxs-len(reserved))
	}
	prepared, err := a.executor.prepare(prepareRequest(finalizeRequest(s, seen, intake), room))
	if err != nil {
		return nil, err
	}
	seen.Txs = slices.Concat(reserved, a.filterPrepared(prepared, seen.Txs, room, wire.MaxBlockTxs-len(reserved)))
	if len(reserved) > 0 && a.proposer.reservedTxs != acceptsReserved {
		if err := a.tryReserved(seen, intake); err != nil {
			return nil, err
		}
		if a.proposer.reservedTxs == refusesReserved {
			seen.Txs, intake.Proofs, intake.Membership.Released = seen.Txs[len(reserved):], nil, nil
		}
	}

	block := &wire.MsgBlock{Txs: seen.Txs, Evidence: d.evidence, Intake: intake.Encode(), Next: s.Membership.Change()}
	s.Stamp(&block.Header)
	block.Header.Anchor = d.anchor
	block.Seal()
	return block, nil
}

// messageShare is how much of the room cross-shard messages may take: half, and whatever clients'
// transactions leave.
func (a *ledgerActor) messageShare(s state.State, room int64) int64 {
	if s.Channels.Congested() {
		return room
	}
	count, size := a.shared.pool.Size()
	const framing = 4
	return min(room, max(room/2, a.shared.channels.MinShareBytes(), room-size-framing*int64(count)))
}

// filterPrepared returns those of PrepareProposal's transactions that a block may have. Most are the ones
// that it was given, whose hashes are known.
func (a *ledgerActor) filterPrepared(prepared [][]byte, given []wire.Tx, room int64, count int) []wire.Tx {
	txs := make([]wire.Tx, 0, min(len(prepared), count))
	var reserved int
	for i, data := range prepared {
		if crossshard.Reserved(data) {
			reserved++
			continue
		}
		tx := wire.Tx{Bytes: data}
		if room -= tx.Size(); room < 0 || len(txs) == count {
			a.shared.log.Error("PrepareProposal returned more than a block holds; the rest is left out", "height", a.executor.state.Height+1, "left_out", len(prepared)-i)
			break
		}
		if i < len(given) && bytes.Equal(given[i].Bytes, data) {
			txs = append(txs, given[i])
		} else {
			txs = append(txs, wire.NewTx(data))
		}
	}
	if reserved > 0 {
		a.shared.log.Error("PrepareProposal returned transactions with the reserved prefix; they are left out", "height", a.executor.state.Height+1, "left_out", reserved)
	}
	return txs
}

// tryReserved finds out whether the application would vote for a block with reserved transactions.
// One that was written for a single chain may not, and must still be able to make blocks.
func (a *ledgerActor) tryReserved(block *wire.MsgBlock, intake state.Intake) error {
	block.Seal()
	accepted, err := a.executor.process(block, intake)
	if err != nil {
		return err
	}
	if a.proposer.reservedTxs = acceptsReserved; accepted {
		return nil
	}
	if a.proposer.reservedTxs = refusesReserved; time.Since(a.proposer.warned) > time.Minute {
		a.proposer.warned = time.Now()
		a.shared.log.Warn("the application's ProcessProposal rejects cross-shard messages, so blocks go without them; "+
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
