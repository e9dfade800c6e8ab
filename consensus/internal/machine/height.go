package machine

import (
	"maps"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// height is one instance of consensus.
type height struct {
	number        int64
	tip           wire.Tip
	committee     *wire.Committee
	self          int
	maxBlockBytes int64
	began         time.Time
	// beforeGenesis is set while a shard's first height waits for the genesis time. The member receives
	// messages and follows a decision, but signs nothing.
	beforeGenesis bool

	// round is the member's current round; rounds also has the adjacent ones.
	round  *round
	rounds map[uint32]*round
	blocks map[crypto.Hash]*held
	// certified names the blocks that have a certificate. They are kept until the height is decided.
	certified map[crypto.Hash]bool
	// voters have voted at this height, so they are online.
	voters wire.Bitmap
	// lateness is how long after the start the best credential of round 0 came.
	lateness time.Duration

	decision  *wire.Certificate
	committed bool

	wanted  crypto.Hash
	fetchAt time.Time
}

// held is a block whose body matches its header.
type held struct {
	block *wire.MsgBlock
	saved bool
}

func (m *Machine) begin(b Begin) {
	m.parent = nil
	if m.height != nil && m.number == b.Tip.Height {
		m.parent = m.height
		m.history.add(m.lateness)
	}
	if m.height != nil && m.committee.Hash() != b.Tip.Next.Hash() {
		clear(m.suspects)
	}
	m.height = &height{
		number: b.Tip.Height + 1, tip: b.Tip, committee: b.Tip.Next, self: b.Self,
		maxBlockBytes: b.MaxBlockBytes, began: m.now,
		beforeGenesis: b.Tip.Certificate == nil && m.now.Before(b.Tip.Time),
		rounds:        map[uint32]*round{}, blocks: map[crypto.Hash]*held{}, certified: map[crypto.Hash]bool{},
		voters: wire.NewBitmap(b.Tip.Next.Size()),
	}
	m.enterRound(0)
	m.restore(b.Log)
	early := m.early
	m.early = nil
	for _, message := range early {
		m.receive(message)
	}
}

// restore replays the WAL, and signs the last round's ballots again. An observer signs nothing but needs
// the blocks: if all members stopped between storing a header and storing its block, their logs have the
// only copies.
func (m *Machine) restore(log []Record) {
	for _, record := range log {
		if record.Certificate != nil {
			m.addCertificate(record.Certificate)
		}
	}
	m.actions = nil // Those records are in the log already.
	for _, record := range log {
		switch {
		case record.Block != nil:
			m.blocks[record.Block.Hash()] = &held{record.Block, true}
		case record.Intent != nil && m.self != Observer && record.Intent.Round == m.round.number:
			m.round.cast = append(m.round.cast, *record.Intent)
			if m.beforeGenesis {
				m.round.refused = append(m.round.refused, *record.Intent)
			} else {
				m.sign(*record.Intent)
			}
		}
	}
}

// at returns a round, or nil if it is too far from the member's own.
func (h *height) at(number uint32) *round {
	if h.rounds[number] == nil && (h.round == nil || gate.Near(number, h.round.number)) {
		h.rounds[number] = &round{number: number}
	}
	return h.rounds[number]
}

func (m *Machine) enterRound(number uint32) {
	m.round = nil
	m.round = m.at(number)
	m.schedule(m.round)
	maps.DeleteFunc(m.rounds, func(other uint32, _ *round) bool { return !gate.Near(other, number) })
	maps.DeleteFunc(m.blocks, func(hash crypto.Hash, b *held) bool {
		return !m.certified[hash] && !gate.Near(b.block.Header.Round, number)
	})
}

// addCertificate is the only way to a decision, and the only way to another round.
func (m *Machine) addCertificate(c *wire.Certificate) {
	if c.Step == wire.StepGC2 {
		if m.decision == nil {
			m.decision = c
		}
		m.certified[c.Block] = true
		return
	}
	if c.Step == wire.StepBA && c.Round >= m.round.number && m.decision == nil {
		m.certified[c.Block] = true
		m.enterRound(c.Round + 1)
	}
	if r := m.at(c.Round); r != nil && r.certificate(c.Step, c.Block) == nil {
		r.certificates = append(r.certificates, c)
		m.certified[c.Block] = true
		m.save(Record{Certificate: c})
	}
}

func (m *Machine) save(record Record) {
	if m.self != Observer {
		m.do(Save{record})
	}
}

func (m *Machine) hold(hash crypto.Hash, block *wire.MsgBlock) {
	if m.blocks[hash] == nil && block.Header.Height == m.number {
		m.blocks[hash] = &held{block: block}
	}
}

// saveBlock reports whether the member has a block. If so, it logs the block, so that it is on disk before
// the next vote.
func (m *Machine) saveBlock(hash crypto.Hash) bool {
	b := m.blocks[hash]
	if b != nil && !b.saved {
		b.saved = true
		m.save(Record{Block: b.block})
	}
	return b != nil
}

// Block returns a block of this height or the one before, for a peer that lacks it.
func (m *Machine) Block(hash crypto.Hash) *wire.MsgBlock {
	for _, h := range []*height{m.height, m.parent} {
		if h != nil && h.blocks[hash] != nil {
			return h.blocks[hash].block
		}
	}
	return nil
}

func (m *Machine) commit() {
	if m.decision == nil || m.committed {
		return
	}
	if b := m.blocks[m.decision.Block]; b != nil {
		m.committed = true
		m.do(Commit{Block: b.block, Certificate: m.decision})
	}
}
