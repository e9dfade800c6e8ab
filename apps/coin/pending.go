package coin

import (
	"bytes"
	"sync"

	"github.com/shardmint/shardmint/apps/coin/internal/sigcheck"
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
	count  int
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
	// ready is the transactions from the account's next nonce on, and early those after a gap.
	ready []sigcheck.ID
	early map[uint64]sigcheck.ID
	// since is the height from which the account has been waiting for its next nonce.
	since int64
}

// missing returns the account's first nonce that is not pending.
func (q *queue) missing() uint64 { return q.Nonce + uint64(len(q.ready)) }

func (q *queue) find(nonce uint64) (id sigcheck.ID, ok bool) {
	if q.Nonce <= nonce && nonce < q.missing() {
		return q.ready[nonce-q.Nonce], true
	}
	id, ok = q.early[nonce]
	return id, ok
}

func (q *queue) add(nonce uint64, id sigcheck.ID) {
	if nonce != q.missing() {
		if q.early == nil {
			q.early = map[uint64]sigcheck.ID{}
		}
		q.early[nonce] = id
		return
	}
	for ok := true; ok; id, ok = q.early[q.missing()] {
		delete(q.early, q.missing())
		q.ready = append(q.ready, id)
	}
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

// lastCommit returns the state for checking transactions, which the caller closes.
func (a *App) lastCommit() (lastCommit, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	view := a.state.Latest()
	if p := a.pending; p == nil || p.height != view.Height() || !bytes.Equal(p.hash, view.Hash()) {
		r, err := readRules(view)
		if err != nil {
			view.Close()
			return lastCommit{}, err
		}
		a.pending = &pending{
			rules: r, height: view.Height(), hash: view.Hash(),
			queues: map[Address]*queue{}, gaps: p.findGaps(),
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
		if len(q.ready) == 0 {
			gaps[nonceOf{from, q.Nonce}] = q.since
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
	p.mu.Lock()
	defer p.mu.Unlock()
	q, known := p.queues[c.from]
	if !known {
		q = &queue{sender: account, since: p.height}
		if since, ok := p.gaps[nonceOf{c.from, account.Nonce}]; ok {
			q.since = since
		}
	}
	nonce := c.tx.Nonce
	if other, ok := q.find(nonce); ok {
		if other == c.id {
			return nil // the mempool may have had no room for it the first time
		}
		return refuse(CodeNoncePending, "account %s has another transaction pending with nonce %d; use a later one", c.from, nonce)
	}
	if refused := q.check(c, NonceWindow-1, q.reserved); refused != nil {
		return refused
	}
	if len(q.ready) == 0 && nonce != q.Nonce && p.height-q.since > maxGapBlocks {
		return refuse(CodeNonceGap, "account %s has not sent nonce %d in %d blocks; send that first, and this again", c.from, q.Nonce, maxGapBlocks)
	}
	if p.count >= maxPending {
		return refuse(CodeBusy, "too many transactions are pending; try again after the next block")
	}
	if nonce != q.missing() && p.early >= maxEarly {
		if p.crowded = true; p.crowdedBlocks >= maxCrowdedBlocks {
			return refuse(CodeNonceGap, "too many transactions wait for an earlier nonce; send nonce %d of account %s first, and this again", q.missing(), c.from)
		}
	}
	if !known {
		p.queues[c.from] = q
	}
	before := len(q.early)
	q.add(nonce, c.id)
	q.reserved += c.cost()
	p.count, p.early = p.count+1, p.early+len(q.early)-before
	return nil
}
