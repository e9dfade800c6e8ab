// Package mempool holds a shard's pending transactions, in order of arrival. It has the
// application check them in batches, off the ledger actor's goroutine.
package mempool

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crossshard"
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

// Pool is safe for concurrent use.
type Pool struct {
	clock  clock
	config Config
	// checking is held across a batch's CheckTx and across Commit, so that neither meets the other.
	checking chan struct{}
	work     chan struct{}
	// full is made once, because a flood must cost little to refuse.
	full error
	seed maphash.Seed

	mu        sync.Mutex
	entries   map[fingerprint]*entry
	held      load     // By entries.
	fromPeers load     // Its part that gossip brought.
	queue     []*entry // Waiting for their first check.
	pending   []*entry // Admitted, oldest first.
	stale     []*entry // The end of pending that is yet to be checked against the newest state.
	recent    *recent
	limits    Limits
	closed    error // Why nothing is taken now.
}

// New returns a pool that refuses transactions with the cause closed until it is opened.
func New(config Config, closed error) *Pool {
	return &Pool{
		clock: newClock(), checking: make(chan struct{}, 1), config: config, closed: closed, work: make(chan struct{}, 1),
		entries: map[fingerprint]*entry{}, seed: maphash.MakeSeed(), recent: newRecent(config.CacheSize),
		full: fmt.Errorf("%w: it holds up to %d transactions and %d bytes; try again later", ErrFull, config.MaxTxs, config.MaxBytes),
	}
}

// Submit queues a transaction for the application's check, or refuses it at once. own tells a
// client's from a peer's. done may be nil, and must not block.
func (p *Pool) Submit(tx wire.Tx, own bool, done Done) error {
	if err := p.precheck(tx.Bytes); err != nil {
		return err
	}
	key, now := p.fingerprint(&tx.Hash), p.clock.at(time.Now())
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed != nil {
		return p.closed
	}
	if tx.Size() > p.limits.Bytes {
		return p.limits.tooLarge(tx)
	}
	if known := p.entries[key]; known != nil {
		if !own {
			known.lastGossiped = now
		}
		return ErrDuplicate
	}
	if p.recent.refuses(key, own, now) {
		return ErrDuplicate
	}
	if !p.hasRoom(len(tx.Bytes), own) {
		return p.full
	}
	if !own {
		// Otherwise one small transaction would keep the whole message that brought it in memory.
		tx.Bytes = bytes.Clone(tx.Bytes)
	}
	e := &entry{Tx: tx, key: key, own: own, done: done, lastGossiped: now}
	p.entries[key] = e
	p.count(e, 1)
	if p.queue = append(p.queue, e); len(p.queue) == 1 {
		p.wake()
	}
	return nil
}

// load is a number of transactions and their bytes.
type load struct{ txs, bytes int64 }

func (p *Pool) count(e *entry, sign int64) {
	size := sign * int64(len(e.Bytes))
	p.held = load{p.held.txs + sign, p.held.bytes + size}
	if !e.own {
		p.fromPeers = load{p.fromPeers.txs + sign, p.fromPeers.bytes + size}
	}
}

// hasRoom refuses clients a little before peers, if peers are sending. Otherwise an overloaded
// shard's nodes would fill up with different transactions, and lack most of each block.
func (p *Pool) hasRoom(size int, own bool) bool {
	const reservedPart = 8
	limit := load{int64(p.config.MaxTxs), p.config.MaxBytes}
	if own {
		limit.txs -= min(p.fromPeers.txs, limit.txs/reservedPart)
		limit.bytes -= min(p.fromPeers.bytes, limit.bytes/reservedPart)
	}
	return p.held.txs < limit.txs && p.held.bytes+int64(size) <= limit.bytes
}

// precheck refuses what the application must never see from outside.
func (p *Pool) precheck(tx []byte) error {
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
	return len(p.entries), p.held.bytes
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

// DueForRebroadcast returns up to maxBytes of the oldest transactions that have not been gossiped for a
// while, and marks them as gossiped now. Gossip loses messages, and new members have missed the old ones.
// Peers' transactions wait longer, so that usually only the node that got one from a client rebroadcasts
// it.
func (p *Pool) DueForRebroadcast(now time.Time, own, others time.Duration, maxBytes int) []wire.Tx {
	p.mu.Lock()
	defer p.mu.Unlock()
	var txs []wire.Tx
	for _, e := range p.pending {
		if maxBytes <= 0 {
			break
		}
		if sinceGossip := p.clock.at(now).since(e.lastGossiped); !e.removed && (sinceGossip >= others || e.own && sinceGossip >= own) {
			e.lastGossiped = p.clock.at(now)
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
		delete(p.entries, e.key)
		p.count(e, -1)
	}
}

func (p *Pool) wake() {
	select {
	case p.work <- struct{}{}:
	default:
	}
}
