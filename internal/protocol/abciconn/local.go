package abciconn

import (
	"context"
	"fmt"
	"runtime"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
)

// batchChecker is an application that can check transactions while it executes
// a block or answers a query.
type batchChecker interface {
	CheckTxBatch(context.Context, []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error)
}

// adaptedClassic is what classic.Adapt returns: it takes and gives what ABCI 2.0
// has no field for.
type adaptedClassic interface {
	FinalizeBlockWithHeader(context.Context, *abci.RequestFinalizeBlock, *cmtproto.Header) (*abci.ResponseFinalizeBlock, error)
	CommitWithHash() (appHash []byte, retainHeight int64)
}

// Local returns a dialer for an application in this process. Calls share one
// lock, and a panic becomes an error. An application with the method
//
//	CheckTxBatch(context.Context, []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error)
//
// gets its transactions through it without that lock: one batch at a time, and
// never during Commit, InitChain or the restoring of a snapshot. Closing the
// dialer does not close the application.
func Local(app abci.Application) Dialer {
	l := &localApp{app: app, calls: newTurn(), checks: newTurn()}
	l.batch, _ = app.(batchChecker)
	l.classic, _ = app.(adaptedClassic)
	return l
}

// localApp holds the locks, so that they also order the calls of an old and a
// new connection.
type localApp struct {
	app     abci.Application
	batch   batchChecker
	classic adaptedClassic
	calls   ctxMutex
	checks  ctxMutex // taken before calls by those that need both
}

func (l *localApp) Dial(ctx context.Context) (Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return &localConn{local: l, lifetime: newLifetime()}, nil
}

func (l *localApp) Close() error { return nil }

type localConn struct {
	*lifetime
	local *localApp
}

func (c *localConn) Close() error {
	c.end(errClosed)
	return nil
}

func (c *localConn) HashAtCommit() bool { return c.local.classic != nil }

func (c *localConn) Info(ctx context.Context, req *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return locked(ctx, c, "Info", c.local.app.Info, req)
}

func (c *localConn) Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return locked(ctx, c, "Query", c.local.app.Query, req)
}

func (c *localConn) CheckTxs(ctx context.Context, reqs []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error) {
	if c.local.batch != nil && len(reqs) > 0 {
		return c.checkBatch(ctx, reqs)
	}
	// The lock is taken for each transaction, so that a long batch cannot hold up a block.
	answers := make([]*abci.ResponseCheckTx, len(reqs))
	for i, req := range reqs {
		var err error
		if answers[i], err = locked(ctx, c, "CheckTx", c.local.app.CheckTx, req); err != nil {
			return nil, err
		}
	}
	return answers, nil
}

func (c *localConn) checkBatch(ctx context.Context, reqs []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error) {
	if err := c.local.checks.take(ctx, c.lifetime); err != nil {
		return nil, err
	}
	defer c.local.checks.unlock()
	answers, err := guarded(ctx, "CheckTxBatch", c.local.batch.CheckTxBatch, reqs)
	if err == nil {
		err = onePerTx("CheckTxBatch", answers, len(reqs))
	}
	if err != nil {
		return nil, err
	}
	return answers, nil
}

func (c *localConn) InitChain(ctx context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return alone(ctx, c, "InitChain", c.local.app.InitChain, req)
}

func (c *localConn) PrepareProposal(ctx context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return locked(ctx, c, "PrepareProposal", c.local.app.PrepareProposal, req)
}

func (c *localConn) ProcessProposal(ctx context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	res, err := locked(ctx, c, "ProcessProposal", c.local.app.ProcessProposal, req)
	if err == nil {
		err = checkVerdict(res)
	}
	if err != nil {
		return nil, err
	}
	return res, nil
}

func (c *localConn) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock, header *cmtproto.Header) (*abci.ResponseFinalizeBlock, error) {
	finalize := c.local.app.FinalizeBlock
	if classic := c.local.classic; classic != nil {
		finalize = func(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
			return classic.FinalizeBlockWithHeader(ctx, req, header)
		}
	}
	txs := len(req.Txs)
	res, err := locked(ctx, c, "FinalizeBlock", finalize, req)
	if err == nil {
		err = onePerTx("FinalizeBlock", res.TxResults, txs)
	}
	if err != nil {
		return nil, err
	}
	return res, nil
}

func (c *localConn) Commit(ctx context.Context) (Committed, error) {
	var appHash []byte
	commit := c.local.app.Commit
	if classic := c.local.classic; classic != nil {
		commit = func(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
			var res abci.ResponseCommit
			appHash, res.RetainHeight = classic.CommitWithHash()
			return &res, nil
		}
	}
	res, err := alone(ctx, c, "Commit", commit, &abci.RequestCommit{})
	if err != nil {
		return Committed{}, err
	}
	return Committed{RetainHeight: res.RetainHeight, AppHash: appHash}, nil
}

func (c *localConn) ListSnapshots(ctx context.Context, req *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	return locked(ctx, c, "ListSnapshots", c.local.app.ListSnapshots, req)
}

func (c *localConn) OfferSnapshot(ctx context.Context, req *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	return alone(ctx, c, "OfferSnapshot", c.local.app.OfferSnapshot, req)
}

func (c *localConn) LoadSnapshotChunk(ctx context.Context, req *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	return locked(ctx, c, "LoadSnapshotChunk", c.local.app.LoadSnapshotChunk, req)
}

func (c *localConn) ApplySnapshotChunk(ctx context.Context, req *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	return alone(ctx, c, "ApplySnapshotChunk", c.local.app.ApplySnapshotChunk, req)
}

// alone makes a call that replaces the state against which batches are checked.
func alone[Q, R any](ctx context.Context, c *localConn, method string, call func(context.Context, *Q) (*R, error), req *Q) (*R, error) {
	if err := c.local.checks.take(ctx, c.lifetime); err != nil {
		return nil, err
	}
	defer c.local.checks.unlock()
	return locked(ctx, c, method, call, req)
}

// locked makes a call under the lock that all calls share.
func locked[Q, R any](ctx context.Context, c *localConn, method string, call func(context.Context, *Q) (*R, error), req *Q) (*R, error) {
	if err := c.local.calls.take(ctx, c.lifetime); err != nil {
		return nil, err
	}
	defer c.local.calls.unlock()
	res, err := guarded(ctx, method, call, req)
	if err != nil {
		return nil, err
	}
	if res == nil {
		return nil, fmt.Errorf("the application's %s returned neither an answer nor an error; it must return one of them", method)
	}
	return res, nil
}

// guarded makes a call and names the method in its error or its panic.
func guarded[Q, R any](ctx context.Context, method string, call func(context.Context, Q) (R, error), req Q) (res R, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("the application's %s panicked in %s: %v", method, panicSite(), p)
		}
	}()
	if res, err = call(ctx, req); err != nil {
		err = fmt.Errorf("the application's %s failed: %w", method, err)
	}
	return res, err
}

// panicSite names the function and line that panicked. It stops short of a whole
// stack because the error may be shown to the client whose query caused it.
func panicSite() string {
	var callers [16]uintptr
	const ownFrames = 3 // runtime.Callers, panicSite and the deferred function
	frames := runtime.CallersFrames(callers[:runtime.Callers(ownFrames, callers[:])])
	for {
		frame, more := frames.Next()
		inRuntime := strings.HasPrefix(frame.Function, "runtime.") || strings.HasPrefix(frame.Function, "internal/runtime/")
		if !inRuntime || !more {
			return fmt.Sprintf("%s, line %d", frame.Function, frame.Line)
		}
	}
}
