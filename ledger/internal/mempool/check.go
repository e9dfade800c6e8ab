package mempool

import (
	"context"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/wire"
)

const (
	// A Commit waits for the batch under way, so batches are short.
	batchTxs = 512
	// maxAge is when a transaction that the application admits and never proposes is evicted.
	maxAge = 10 * time.Minute
)

// Checker is the application's CheckTx: one answer for each request, in order.
type Checker func(context.Context, []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error)

// Open lets transactions in. Those that the pool holds are checked again first, because the
// application may have restarted.
func (p *Pool) Open(limits Limits) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed, p.limits = nil, limits
	p.stale = p.pending
	p.wake()
}

// Close refuses transactions with this cause, also those that wait for their check. It keeps the
// admitted ones. Run must have returned.
func (p *Pool) Close(cause error) {
	p.mu.Lock()
	queue := p.queue
	p.closed, p.queue = cause, nil
	for _, e := range queue {
		p.remove(e)
	}
	p.mu.Unlock()
	for _, e := range queue {
		e.finish(nil, cause)
	}
}

// Run checks transactions until ctx ends or check fails.
func (p *Pool) Run(ctx context.Context, check Checker) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-p.work:
		}
		for more := true; more && ctx.Err() == nil; {
			var err error
			if more, err = p.checkBatch(ctx, check); err != nil {
				return err
			}
		}
	}
}

// Check asks the application about a transaction that is not to enter the pool.
func (p *Pool) Check(ctx context.Context, tx []byte, check Checker) (*abci.ResponseCheckTx, error) {
	if err := p.precheck(tx); err != nil {
		return nil, err
	}
	defer p.excludeChecks()()
	p.mu.Lock()
	closed := p.closed
	p.mu.Unlock()
	if closed != nil {
		return nil, closed
	}
	answers, err := check(ctx, []*abci.RequestCheckTx{{Tx: tx}})
	if err != nil {
		return nil, err
	}
	return answers[0], nil
}

// excludeChecks takes the lock that is held across calls to the application. It is no mutex,
// because a goroutine that waited for one of those would stop the simulation's clock.
func (p *Pool) excludeChecks() (unlock func()) {
	p.checking <- struct{}{}
	return func() { <-p.checking }
}

// Commit runs the application's Commit while no check is under way, and then takes the block's
// transactions out. limits are those of the next block.
func (p *Pool) Commit(txs []wire.Tx, results []*abci.ExecTxResult, limits Limits, commit func() error) error {
	defer p.excludeChecks()()
	if err := commit(); err != nil {
		return err
	}
	p.Committed(txs, results)

	now := p.clock.at(time.Now())
	p.mu.Lock()
	defer p.mu.Unlock()
	p.limits, p.stale = limits, nil
	p.pending = slices.DeleteFunc(p.pending, func(e *entry) bool {
		if !limits.admit(e) || now.since(e.admitted) > maxAge {
			p.remove(e)
		}
		return e.removed
	})
	if p.config.Recheck && len(p.pending) > 0 {
		p.stale = p.pending
		p.wake()
	}
	return nil
}

// Committed takes a block's transactions out, and remembers them.
func (p *Pool) Committed(txs []wire.Tx, results []*abci.ExecTxResult) {
	now := p.clock.at(time.Now())
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range txs {
		p.recent.add(p.fingerprint(&txs[i].Hash), results[i].IsOK(), now)
		if e := p.entry(&txs[i].Hash); e != nil {
			p.remove(e)
		}
	}
}

func (l Limits) admit(e *entry) bool {
	return e.Size() <= l.Bytes && (l.Gas < 0 || 0 <= e.gas && e.gas <= l.Gas)
}

func (p *Pool) checkBatch(ctx context.Context, check Checker) (more bool, err error) {
	defer p.excludeChecks()()
	batch, kind, more := p.nextBatch()
	if len(batch) == 0 {
		return more, nil
	}
	requests := make([]abci.RequestCheckTx, len(batch))
	pointers := make([]*abci.RequestCheckTx, len(batch))
	for i, e := range batch {
		requests[i] = abci.RequestCheckTx{Tx: e.Bytes, Type: kind}
		pointers[i] = &requests[i]
	}
	answers, err := check(ctx, pointers)
	switch {
	case kind == abci.CheckTxType_New:
		p.admit(batch, answers, err)
	case err == nil:
		p.evict(batch, answers)
	}
	return true, err
}

// nextBatch puts rechecks first: a new transaction may build on a pending one.
func (p *Pool) nextBatch() (batch []*entry, kind abci.CheckTxType, more bool) {
	p.mu.Lock()
	from, kind := &p.queue, abci.CheckTxType_New
	if len(p.stale) > 0 {
		from, kind = &p.stale, abci.CheckTxType_Recheck
	}
	n := min(len(*from), batchTxs)
	var committed []*entry
	for _, e := range (*from)[:n] {
		if !e.removed {
			batch = append(batch, e)
		} else if kind == abci.CheckTxType_New {
			committed = append(committed, e)
		}
	}
	if *from = (*from)[n:]; len(*from) == 0 {
		*from = nil
	}
	p.mu.Unlock()
	for _, e := range committed {
		e.finish(nil, ErrDuplicate)
	}
	return batch, kind, n > 0
}

func (p *Pool) admit(batch []*entry, answers []*abci.ResponseCheckTx, failure error) {
	now := p.clock.at(time.Now())
	var own []wire.Tx
	admitted := false
	refusals := make([]error, len(batch))
	p.mu.Lock()
	for i, e := range batch {
		if refusals[i] = failure; failure == nil && answers[i].IsOK() {
			e.gas = answers[i].GasWanted
			if e.Size() > p.limits.Bytes {
				refusals[i] = p.limits.tooLarge(e.Tx)
			} else if !p.limits.admit(e) {
				refusals[i] = fmt.Errorf("the transaction wants %d gas and a block has %d", e.gas, p.limits.Gas)
			}
		}
		if refusals[i] != nil || !answers[i].IsOK() {
			p.remove(e)
			continue
		}
		e.admitted, admitted = now, true
		p.pending = append(p.pending, e)
		if e.own {
			own = append(own, e.Tx)
		}
	}
	p.mu.Unlock()
	if admitted {
		p.config.Admitted(own)
	}
	for i, e := range batch {
		if refusals[i] != nil {
			e.finish(nil, refusals[i])
		} else {
			e.finish(answers[i], nil)
		}
	}
}

func (p *Pool) evict(batch []*entry, answers []*abci.ResponseCheckTx) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, e := range batch {
		if !answers[i].IsOK() {
			p.remove(e)
		}
	}
}

func (e *entry) finish(answer *abci.ResponseCheckTx, err error) {
	if done := e.done; done != nil {
		e.done = nil
		done(answer, err)
	}
}
