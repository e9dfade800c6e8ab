package consensus

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/wire"
)

// blockList is the one chain that all nodes must decide.
type blockList struct {
	mu        sync.Mutex
	blocks    []actors.AcceptBlock
	latencies []time.Duration
}

// add reports whether the block agrees with what others have decided.
func (l *blockList) add(decided actors.AcceptBlock) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if decided.Block.Header.Height > int64(len(l.blocks)) {
		l.blocks = append(l.blocks, decided)
		l.latencies = append(l.latencies, time.Since(decided.Block.Header.Time))
	}
	return l.blocks[decided.Block.Header.Height-1].Certificate.Block == decided.Certificate.Block
}

func (l *blockList) after(height int64) []actors.AcceptBlock {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.blocks[height:]
}

// mockLedger is a node's ledger, main thread and header store. It catches up when told to Seek.
type mockLedger struct {
	shard     *shard
	name      string
	consensus *actors.Ref
	// busy makes every block worth sending, and deaf loses all requests for blocks.
	busy, deaf      atomic.Bool
	announced, lost atomic.Int64
	// away loses decided blocks, and header is the last that the main thread got.
	away   atomic.Bool
	header atomic.Pointer[wire.CertifiedHeader]
	// lead is how many headers the node has beyond its blocks.
	lead atomic.Int64

	// pending is its mempool, which is set before the start.
	pending []wire.Tx

	mu       sync.Mutex
	tip      wire.Tip
	answered wire.Sortition
	// unanswered is the requests for blocks that deaf lost.
	unanswered []actors.Terms
}

func (l *mockLedger) Receive(ctx actor.Context) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch m := ctx.Message().(type) {
	case actors.AskExecuted:
		l.sayExecuted()
	case actors.AsyncProposeBlock:
		if l.busy.Load() {
			l.propose(m.Terms)
		}
	case actors.ProposeBlockImmediately:
		l.propose(m.Terms)
	case actors.VerifyBlock:
		l.consensus.Tell(actors.BlockVerified{Height: m.Block.Header.Height, Block: m.Block.Hash()})
	case actors.AcceptBlock:
		if !l.away.Load() {
			l.accept(m)
		}
	case actors.Decided:
		l.header.Store(m.Header)
		l.announced.Store(m.Header.Height)
	}
}

func (l *mockLedger) sayExecuted() {
	l.answered = wire.Sortition{}
	executed := actors.Executed{Tip: l.tip, MaxBlockBytes: 1 << 20}
	if l.tip.Height > 0 {
		executed.Committee = l.tip.Next
	}
	l.consensus.Tell(executed)
}

func (l *mockLedger) propose(terms actors.Terms) {
	if l.deaf.Load() {
		l.unanswered = append(l.unanswered, terms)
		l.lost.Add(1)
	} else if asked := (wire.Sortition{Height: terms.Height, Round: terms.Round}); asked != l.answered {
		l.answered = asked
		block := &wire.MsgBlock{Header: wire.BlockHeader{NextCommittee: l.tip.Next.Hash()}, Txs: []wire.Tx{wire.NewTx([]byte(l.name))}}
		block.Seal()
		l.consensus.Tell(actors.BlockProposed{Height: terms.Height, Round: terms.Round, Block: block, Time: terms.Time()})
	}
}

func (l *mockLedger) accept(decided actors.AcceptBlock) {
	header := decided.Block.Certified(decided.Certificate)
	if header.Height != l.tip.Height+1 {
		return
	}
	tip, err := l.tip.Extend(header)
	if err != nil || !l.shard.decided.add(decided) {
		l.shard.t.Errorf("%s got a wrong block at height %d: %v", l.name, header.Height, err)
		return
	}
	l.tip = tip
	l.sayExecuted()
}

func (l *mockLedger) Tip(uint32) wire.Tip {
	l.mu.Lock()
	defer l.mu.Unlock()
	tip := l.tip
	tip.Height += l.lead.Load()
	return tip
}

func (l *mockLedger) Seek(uint32, int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, decided := range l.shard.decided.after(l.tip.Height) {
		l.accept(decided)
	}
}

func (l *mockLedger) Header(_ uint32, height int64) (*wire.CertifiedHeader, error) {
	return nil, fmt.Errorf("height %d: %w", height, actors.ErrNoHeader)
}

func (l *mockLedger) Committee(uint32, int64) (*wire.Committee, error) {
	return l.shard.committee.Committee, nil
}

func (l *mockLedger) Changed(uint32) <-chan struct{} { return nil }

func (l *mockLedger) Spread(txs []wire.Tx) wire.Bitmap {
	all := wire.NewBitmap(len(txs))
	for i := range txs {
		all.Set(i)
	}
	return all
}

func (l *mockLedger) Find(txs []wire.Tx) {
	for i, tx := range txs {
		if at := slices.IndexFunc(l.pending, func(held wire.Tx) bool { return held.Hash == tx.Hash }); at >= 0 {
			txs[i] = l.pending[at]
		}
	}
}
