package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/fake"
	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/consensus/internal/guard"
	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/wire"
)

// node stands in for the actor, the ledger and the disk around one state machine.
type node struct {
	*world
	id, member int
	fault      fault
	skew       time.Duration
	// refuses is the share of blocks that the node's application finds invalid.
	refuses float64
	// crashes is the chance of a crash after each durable write.
	crashes float64

	// These outlast a crash.
	tips      []wire.Tip
	blocks    []*wire.MsgBlock
	record    guard.Record
	log       []machine.Record
	logHeight int64

	memory
	lives int
}

// memory is what a crash loses.
type memory struct {
	up       bool
	gate     *gate.Gate
	machine  *machine.Machine
	early    []wire.Message
	unsynced []machine.Record
	// queueIdleAt is when the disk and the signer have done all that they were given.
	queueIdleAt time.Duration
	alarm       time.Time
	answered    wire.Sortition
	tempted     map[wire.Ballot]bool
}

func (n *node) tip() wire.Tip    { return n.tips[len(n.tips)-1] }
func (n *node) clock() time.Time { return n.origin.Time.Add(n.now + n.skew) }

// later is after, unless the node crashes first.
func (n *node) later(wait time.Duration, do func()) {
	life := n.lives
	n.after(wait, func() {
		if n.lives == life {
			do()
		}
	})
}

func (n *node) start() {
	if n.up || n.fault == silent {
		return
	}
	n.memory = memory{up: true, gate: gate.New(0, &n.scheme), machine: machine.New(n.timing, &n.scheme), tempted: map[wire.Ballot]bool{}}
	n.begin()
	n.catchUp()
}

func (n *node) crash() {
	n.lives++
	n.memory = memory{}
}

func (n *node) begin() {
	begin := machine.Begin{Tip: n.tip(), Self: n.member, MaxBlockBytes: 1 << 20}
	if n.logHeight == n.tip().Height+1 {
		begin.Log = n.log
	}
	n.gate.Open(n.tip(), n.committee)
	n.handle(begin)
	early := n.early
	n.early = nil
	for _, message := range early {
		n.receive(message)
	}
}

func (n *node) receive(message wire.Message) {
	result := n.gate.Admit(n.clock(), message, 0)
	switch _, height := message.Place(); {
	case result.Verdict == gate.Early && height <= n.tip().Height+4:
		n.early = append(n.early, message)
	case result.Verdict == gate.Reject && n.fault == honest:
		n.violate(fmt.Errorf("node %d rejected a well-formed %T: %w", n.id, message, result.Err))
	}
	n.deliver(result)
}

func (n *node) deliver(result gate.Result) {
	if result.Evidence != nil {
		n.accused(result.Evidence)
	}
	if result.Message != nil {
		n.handle(machine.Receive{Message: result.Message})
	}
}

func (n *node) handle(event machine.Event) {
	actions := n.machine.Handle(n.clock(), event)
	at := n.machine.Position()
	n.gate.Follow(at.Height, at.Round)
	for _, action := range actions {
		n.perform(at.Height, action)
	}
	if wake := n.machine.Wake(); !wake.IsZero() && (n.alarm.IsZero() || wake.Before(n.alarm)) {
		n.alarm = wake
		n.later(wake.Sub(n.clock()), func() {
			if n.alarm.Equal(wake) {
				n.alarm = time.Time{}
				n.handle(machine.Tick{})
			}
		})
	}
}

func (n *node) perform(height int64, action machine.Action) {
	switch a := action.(type) {
	case machine.Save:
		n.enqueue(0, func() { n.save(height, a.Record) })
	case machine.SignCredential:
		n.enqueue(ms/3, func() { n.enter(a) })
	case machine.Sign:
		n.sign(a)
	case machine.Send:
		n.publish(a.Message)
	case machine.Build:
		n.build(height, a)
	case machine.Validate:
		verdict := machine.Validated{Block: a.Block.Hash()}
		if string(a.Block.Txs[0].Bytes) == invalidTx || n.chance(n.refuses) {
			verdict.Err = errors.New("refused")
		}
		n.later(n.upTo(2*ms), func() { n.handle(verdict) })
	case machine.Fetch:
		n.fetch(a)
	case machine.Commit:
		n.decided(n, a.Block, a.Certificate)
		n.gate.Open(wire.TipAt(a.Block.Certified(a.Certificate), n.committee), n.committee)
		n.later(ms+n.upTo(4*ms), func() { n.execute(a.Block, a.Certificate) })
	case machine.Observed:
		n.tempt(a.Vote.Ballot)
	}
}

func (n *node) enqueue(takes time.Duration, do func()) {
	n.queueIdleAt = max(n.queueIdleAt, n.now) + takes
	n.later(n.queueIdleAt-n.now, do)
}

func (n *node) save(height int64, record machine.Record) {
	if n.logHeight != height {
		n.logHeight, n.log, n.unsynced = height, nil, nil
	}
	n.unsynced = append(n.unsynced, record)
}

// wrote is the moment after a durable write.
func (n *node) wrote() {
	if n.chance(n.crashes) {
		n.crash()
		n.after(n.upTo(2*time.Second), n.start)
	}
}

func (n *node) enter(a machine.SignCredential) {
	credential := fake.Credential(a.Member, a.Sortition, a.Seed)
	if result := n.gate.AdmitOwn(n.clock(), credential, 0); result.Message != nil {
		n.publish(credential)
		n.deliver(result)
	}
}

func (n *node) sign(a machine.Sign) {
	n.enqueue(n.upTo(2*ms), func() {
		n.log, n.unsynced = append(n.log, n.unsynced...), nil
		n.wrote()
	})
	n.enqueue(n.upTo(2*ms), func() {
		var err error
		if n.record, err = n.record.Sign(a.Ballot); err != nil {
			n.violate(fmt.Errorf("node %d asked its signer for %+v: %w", n.id, a.Ballot, err))
		}
		n.signed(n, a.Ballot)
		n.wrote()
	})
	n.enqueue(ms/3, func() {
		var message wire.Message = fake.Vote(a.Member, a.Ballot)
		if a.Block != nil {
			message = fake.Proposal(n.committee, a.Block)
		}
		n.publish(message)
		n.deliver(n.gate.AdmitOwn(n.clock(), message, 0))
	})
}

func (n *node) build(height int64, a machine.Build) {
	asked, parent := wire.Sortition{Height: height, Round: a.Round}, n.tip().Time
	if n.answered == asked || !a.Immediately && !n.chance(n.busy) {
		return
	}
	n.answered = asked
	tx, at := fmt.Sprint(n.id, n.random.Uint64()), machine.BlockTime(n.clock(), parent)
	if n.fault == spoiler {
		tx = invalidTx
	}
	n.later(n.upTo(2*ms), func() {
		n.handle(machine.Built{Height: height, Round: a.Round, Block: fake.Body(n.committee, tx), Time: at})
	})
}

func (n *node) fetch(a machine.Fetch) {
	for range min(len(n.nodes), 8) {
		peer := n.anyNode()
		n.carry(n, peer, nil, func() {
			if block := peer.machine.Block(a.Block); block != nil && peer.fault == honest {
				n.carry(peer, n, nil, func() { n.handle(machine.Fetched{Block: block}) })
			}
		})
	}
}

func (n *node) execute(block *wire.MsgBlock, certificate *wire.Certificate) {
	if block.Header.Parent != n.tip().Hash {
		return
	}
	n.decided(n, block, certificate)
	n.blocks = append(n.blocks, block)
	n.tips = append(n.tips, wire.TipAt(block.Certified(certificate), n.committee))
	if n.wrote(); n.up {
		n.begin()
	}
}

// catchUp is the main thread and the ledger fetching decided blocks from an honest peer.
func (n *node) catchUp() {
	n.later(250*ms+n.upTo(500*ms), n.catchUp)
	peer, from := n.anyNode(), len(n.blocks)
	if !peer.up || peer.fault != honest || len(peer.blocks) <= from {
		return
	}
	blocks, tips := slices.Clone(peer.blocks[from:]), slices.Clone(peer.tips[from+1:])
	n.carry(peer, n, nil, func() {
		for i := 0; i < len(blocks) && n.up; i++ {
			n.execute(blocks[i], tips[i].Certificate)
		}
	})
}
