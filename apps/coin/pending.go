package coin

import (
	"bytes"
	"crypto/sha256"
	"sync"

	"github.com/shardmint/shardmint/apps/internal/statetree"
)

// NonceWindow is how many transactions one account may have pending.
const NonceWindow = 4096

const (
	// maxGapBlocks is how long transactions wait for an earlier nonce that is not pending. They pay
	// nothing while they wait, so without an end they could hold the mempool for ever.
	maxGapBlocks = 1000
	maxPending   = 1 << 18
	// A leader is given the oldest transactions that fit a block. If all of those were ahead of an
	// earlier nonce, it could propose none, and their senders would stop the shard for free. So
	// more than maxEarly may wait at once only for maxCrowdedBlocks, which is ample for reordering.
	maxEarly         = 2 * NonceWindow
	maxCrowdedBlocks = 10
)

// pending is what CheckTx has accepted since the last commit. It starts empty at each height and
// rechecks fill it again, so it cannot keep a transaction that the mempool has dropped.
type pending struct {
	rules
	height int64
	hash   []byte

	mu     sync.Mutex
	queues map[Address]*queue
	txs    map[nonceOf][sha256.Size]byte
	// gaps holds the queues of the height before that lacked their next nonce.
	gaps map[nonceOf]int64
	// early counts the transactions that wait for an earlier nonce. crowded is whether more than
	// maxEarly have wanted to at once, and crowdedBlocks for how many heights before this one.
	early         int
	crowded       bool
	crowdedBlocks int
}

// queue is one account with transactions pending.
type queue struct {
	sender
	reserved uint64
	// missing is the account's first nonce that is not pending.
	missing uint64
	// since is the height from which the account has been waiting for its next nonce.
	since int64
}

type nonceOf struct {
	from  Address
	nonce uint64
}

// lastCommit is the last committed state, and what is pending on top of it.
type lastCommit struct {
	*statetree.View
	*pending
}

// lastCommit returns the state for checking transactions, which the caller releases.
func (a *App) lastCommit() (lastCommit, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	view := a.state.Latest()
	if p := a.pending; p == nil || p.height != view.Height() || !bytes.Equal(p.hash, view.Hash()) {
		r, err := readRules(view)
		if err != nil {
			view.Release()
			return lastCommit{}, err
		}
		a.pending = &pending{
			rules: r, height: view.Height(), hash: view.Hash(),
			queues: map[Address]*queue{}, txs: map[nonceOf][sha256.Size]byte{}, gaps: p.findGaps(),
			crowdedBlocks: p.crowdedFor(),
		}
	}
	return lastCommit{View: view, pending: a.pending}, nil
}

func readRules(view *statetree.View) (rules, error) {
	stored, err := view.Get([]byte(paramsKey))
	if err != nil {
		return rules{}, err
	}
	return decodeRules(stored)
}

func (p *pending) findGaps() map[nonceOf]int64 {
	if p == nil {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	gaps := map[nonceOf]int64{}
	for from, q := range p.queues {
		next := nonceOf{from, q.Nonce}
		if !p.has(next) {
			gaps[next] = q.since
		}
	}
	return gaps
}

// crowdedFor returns the next height's crowdedBlocks.
func (p *pending) crowdedFor() int {
	if p == nil {
		return 0
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.crowded {
		return 0
	}
	return p.crowdedBlocks + 1
}

// sender returns an account as committed.
func (l lastCommit) sender(a Address) (sender, error) {
	l.mu.Lock()
	q := l.queues[a]
	l.mu.Unlock()
	if q != nil {
		return q.sender, nil
	}
	value, err := l.Get(a[:])
	if err != nil {
		return sender{}, err
	}
	return decodeSender(value)
}

// admit reserves a verified transaction's nonce and cost, or refuses it.
func (p *pending) admit(c *candidate, account sender) *refusal {
	id := sha256.Sum256(c.raw)
	p.mu.Lock()
	defer p.mu.Unlock()
	at, next := nonceOf{c.from, c.tx.Nonce}, nonceOf{c.from, account.Nonce}
	if other, ok := p.txs[at]; ok {
		if other == id {
			return nil // the mempool may have had no room for it the first time
		}
		return refuse(CodeNoncePending, "account %s has another transaction pending with nonce %d; use a later one", c.from, at.nonce)
	}
	q := p.queues[c.from]
	if q == nil {
		q = &queue{sender: account, missing: account.Nonce, since: p.height}
		if since, ok := p.gaps[next]; ok {
			q.since = since
		}
	}
	if refused := q.check(c, NonceWindow-1, q.reserved); refused != nil {
		return refused
	}
	if !p.has(next) && at != next && p.height-q.since > maxGapBlocks {
		return refuse(CodeNonceGap, "account %s has not sent nonce %d in %d blocks; send that first, and this again", c.from, next.nonce, maxGapBlocks)
	}
	if len(p.txs) >= maxPending {
		return refuse(CodeBusy, "too many transactions are pending; try again after the next block")
	}
	if at.nonce != q.missing && p.early >= maxEarly {
		if p.crowded = true; p.crowdedBlocks >= maxCrowdedBlocks {
			return refuse(CodeNonceGap, "too many transactions wait for an earlier nonce; send nonce %d of account %s first, and this again", q.missing, c.from)
		}
	}
	q.reserved += c.cost()
	p.queues[c.from], p.txs[at] = q, id
	for p.early++; p.has(nonceOf{c.from, q.missing}); q.missing++ {
		p.early--
	}
	return nil
}

func (p *pending) has(n nonceOf) bool {
	_, ok := p.txs[n]
	return ok
}
