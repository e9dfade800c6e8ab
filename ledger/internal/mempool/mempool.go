// Package mempool holds a shard's pending transactions, in order of arrival. It has the
// application check them in batches, off the ledger actor's goroutine.
package mempool

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// The reasons for which a transaction is refused without asking the application.
var (
	// ErrDuplicate has CometBFT's words, since clients match on them.
	ErrDuplicate = errors.New("tx already exists in cache")
	ErrFull      = errors.New("mempool is full")
	ErrTooLarge  = errors.New("tx too large")
	ErrReserved  = errors.New("the transaction begins with the prefix that is reserved for the node's own")
)

// Config bounds a pool and connects it to its shard.
type Config struct {
	MaxTxs     int
	MaxBytes   int64
	MaxTxBytes int
	// CacheSize is how many committed transactions are remembered, to refuse them again.
	CacheSize int
	Recheck   bool
	// Admitted is told, after a batch, which of this node's own clients' transactions passed. It is
	// called also if only peers' did, and must not block.
	Admitted func(own []wire.Tx)
}

// Done gets the application's verdict on a transaction, or the reason why there is none.
type Done func(*abci.ResponseCheckTx, error)

// Limits are what consensus parameters allow a block's transactions. A negative Gas is no limit.
type Limits struct{ Bytes, Gas int64 }

func (l Limits) tooLarge(tx wire.Tx) error {
	return fmt.Errorf("%w: it takes %d bytes and a block has room for %d", ErrTooLarge, tx.Size(), l.Bytes)
}

type entry struct {
	wire.Tx
	gas  int64
	own  bool
	done Done // Until it is checked.
	// admitted is zero while the entry waits for its first check.
	admitted time.Time
	// heard is when the transaction last went over the network.
	heard   time.Time
	removed bool
}

// Pool is safe for concurrent use.
type Pool struct {
	config Config
	// checking is held across a batch's CheckTx and across Commit, so that neither meets the other.
	checking sync.Mutex
	work     chan struct{}
	// full is made once, because a flood must cost little to refuse.
	full error

	mu      sync.Mutex
	byHash  map[crypto.Hash]*entry
	bytes   int64    // Of byHash.
	queue   []*entry // Waiting for their first check.
	pending []*entry // Admitted, oldest first.
	stale   []*entry // The end of pending that is yet to be checked against the newest state.
	recent  *recent
	limits  Limits
	closed  error // Why nothing is taken now.
}

// New returns a pool that refuses transactions with the cause closed until it is opened.
func New(config Config, closed error) *Pool {
	return &Pool{
		config: config, closed: closed, work: make(chan struct{}, 1),
		byHash: map[crypto.Hash]*entry{}, recent: newRecent(config.CacheSize),
		full: fmt.Errorf("%w: it holds up to %d transactions and %d bytes; try again later", ErrFull, config.MaxTxs, config.MaxBytes),
	}
}

// Submit queues a transaction for the application's check, or refuses it at once. own tells a
// client's from a peer's. done may be nil, and must not block.
func (p *Pool) Submit(tx wire.Tx, own bool, done Done) error {
	if err := p.screen(tx.Bytes); err != nil {
		return err
	}
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed != nil {
		return p.closed
	}
	if tx.Size() > p.limits.Bytes {
		return p.limits.tooLarge(tx)
	}
	if known := p.byHash[tx.Hash]; known != nil {
		if !own {
			known.heard = now
		}
		return ErrDuplicate
	}
	if p.recent.refuses(tx.Hash, own, now) {
		return ErrDuplicate
	}
	if len(p.byHash) >= p.config.MaxTxs || p.bytes+int64(len(tx.Bytes)) > p.config.MaxBytes {
		return p.full
	}
	if !own {
		// Otherwise one small transaction would keep the whole message that brought it in memory.
		tx.Bytes = bytes.Clone(tx.Bytes)
	}
	e := &entry{Tx: tx, own: own, done: done, heard: now}
	p.byHash[tx.Hash] = e
	p.bytes += int64(len(tx.Bytes))
	p.queue = append(p.queue, e)
	p.wake()
	return nil
}

// screen refuses what the application must never see from outside.
func (p *Pool) screen(tx []byte) error {
	if crossshard.Reserved(tx) {
		return ErrReserved
	}
	if len(tx) > p.config.MaxTxBytes {
		return fmt.Errorf("%w: it is %d bytes and the limit is %d", ErrTooLarge, len(tx), p.config.MaxTxBytes)
	}
	return nil
}

// Reap returns the oldest transactions that fit the limits together.
func (p *Pool) Reap(limits Limits, count int) []wire.Tx {
	p.mu.Lock()
	defer p.mu.Unlock()
	txs := make([]wire.Tx, 0, min(count, len(p.pending)))
	for _, e := range p.pending {
		if len(txs) == count {
			break
		}
		if e.removed {
			continue
		}
		if e.Size() > limits.Bytes || (limits.Gas >= 0 && e.gas > limits.Gas) {
			break
		}
		limits.Bytes -= e.Size()
		if limits.Gas >= 0 {
			limits.Gas -= e.gas
		}
		txs = append(txs, e.Tx)
	}
	return txs
}

// HasPending reports whether any transaction is ready for a block.
func (p *Pool) HasPending() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.ContainsFunc(p.pending, func(e *entry) bool { return !e.removed })
}

// Size returns how many transactions the pool holds, checked or not, and their bytes.
func (p *Pool) Size() (count int, size int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.byHash), p.bytes
}

// Flush drops every admitted transaction, and forgets the committed ones.
func (p *Pool) Flush() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.pending {
		p.remove(e)
	}
	p.pending, p.stale, p.recent = nil, nil, newRecent(p.config.CacheSize)
}

// Unheard returns up to maxBytes of the oldest transactions that have not been on the network for
// a while, and counts them as heard. Gossip loses messages, and new members have missed the old
// ones. Peers' transactions wait longer, so that as a rule only their first node repeats them.
func (p *Pool) Unheard(now time.Time, own, others time.Duration, maxBytes int) []wire.Tx {
	p.mu.Lock()
	defer p.mu.Unlock()
	var txs []wire.Tx
	for _, e := range p.pending {
		if maxBytes <= 0 {
			break
		}
		if silence := now.Sub(e.heard); !e.removed && (silence >= others || e.own && silence >= own) {
			e.heard = now
			maxBytes -= len(e.Bytes)
			txs = append(txs, e.Tx)
		}
	}
	return txs
}

// remove takes an entry out of the count. The slices drop it when they are next walked.
func (p *Pool) remove(e *entry) {
	if !e.removed {
		e.removed = true
		delete(p.byHash, e.Hash)
		p.bytes -= int64(len(e.Bytes))
	}
}

func (p *Pool) wake() {
	select {
	case p.work <- struct{}{}:
	default:
	}
}
