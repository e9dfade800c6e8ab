package ledger

import (
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

const (
	// recentBlocks stay in memory, where the index and subscribers that keep up find them.
	recentBlocks = 3
	// recentBytes of transactions are the most that they hold, unless the newest alone has more.
	// Decoded results can take several times the memory of their transactions.
	recentBytes = 4 << 20
)

// executed is a block that the application has committed.
type executed struct {
	block   *wire.MsgBlock
	results *abci.ResponseFinalizeBlock
}

// progress is how the actor's work looks from other goroutines.
type progress struct {
	mu sync.Mutex
	// state is nil until the first handshake is done.
	state   *state.State
	recent  [recentBlocks]executed // Newest first.
	txs     uint64
	problem error
	// halt is the application's error that halted the shard, until the shard runs again.
	halt    error
	closed  bool
	changed signal
}

func (p *progress) advance(s state.State, last executed) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.state = &s
	if last.block != nil {
		p.keep(last)
		p.txs += uint64(len(last.block.Txs))
	}
	p.changed.notify()
}

func (p *progress) keep(newest executed) {
	copy(p.recent[1:], p.recent[:])
	p.recent[0] = newest
	size := sizeOf(newest.block.Txs)
	for i := 1; i < recentBlocks && p.recent[i].block != nil; i++ {
		if size += sizeOf(p.recent[i].block.Txs); size > recentBytes {
			clear(p.recent[i:])
		}
	}
}

func (p *progress) current() *state.State {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state
}

func (p *progress) at(height int64) (executed, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.recent {
		if e.block != nil && e.block.Header.Height == height {
			return e, true
		}
	}
	return executed{}, false
}

func (p *progress) currentProblem() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.problem
}

func (p *progress) setProblem(problem error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.problem = problem
	}
}

func (p *progress) setHalt(cause error) (before error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	before, p.halt = p.halt, cause
	return before
}

func (p *progress) close(problem error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed, p.problem, p.recent = true, problem, [recentBlocks]executed{}
	p.changed.close()
}

// watchers are the clients that wait for a transaction. However many there are, a block costs one
// look-up a transaction.
type watchers struct {
	mu     sync.Mutex
	byHash map[crypto.Hash]map[chan *abci.TxResult]struct{}
	closed bool
}

func (w *watchers) add(hash crypto.Hash) (committed <-chan *abci.TxResult, cancel func()) {
	c := make(chan *abci.TxResult, 1)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		close(c)
		return c, func() {}
	}
	if w.byHash == nil {
		w.byHash = map[crypto.Hash]map[chan *abci.TxResult]struct{}{}
	}
	if w.byHash[hash] == nil {
		w.byHash[hash] = map[chan *abci.TxResult]struct{}{}
	}
	w.byHash[hash][c] = struct{}{}
	return c, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if delete(w.byHash[hash], c); len(w.byHash[hash]) == 0 {
			delete(w.byHash, hash)
		}
	}
}

func (w *watchers) notify(e executed) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i, tx := range e.block.Txs {
		if len(w.byHash) == 0 {
			return
		}
		for c := range w.byHash[tx.Hash] {
			c <- &abci.TxResult{Height: e.block.Header.Height, Index: uint32(i), Tx: tx.Bytes, Result: *e.results.TxResults[i]}
		}
		delete(w.byHash, tx.Hash)
	}
}

func (w *watchers) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, waiting := range w.byHash {
		for c := range waiting {
			close(c)
		}
	}
	w.byHash, w.closed = nil, true
}
