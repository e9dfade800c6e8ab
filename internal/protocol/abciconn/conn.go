// Package abciconn connects a shard to its ABCI application: in this process,
// at an address, or in a process that it starts. Whatever protocol the
// application speaks, the caller sees ABCI 2.0.
package abciconn

import (
	"context"
	"errors"
	"fmt"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
)

// ErrLost is wrapped by every error that a lost connection or a dead process
// causes. Dialling again may cure those. Any other error, but for that of a
// context that ended, is the application's fault.
var ErrLost = errors.New("lost the connection to the application")

var errClosed = errors.New("it was closed on this side")

// Conn is one shard's connection to its application. It is safe for concurrent
// use. A call that returns no error returns an answer, never nil.
type Conn interface {
	Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error)
	Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error)

	// CheckTxs checks transactions in order and returns one answer for each.
	CheckTxs(context.Context, []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error)

	InitChain(context.Context, *abci.RequestInitChain) (*abci.ResponseInitChain, error)
	PrepareProposal(context.Context, *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error)
	// ProcessProposal answers ACCEPT or REJECT; any other status is an error.
	ProcessProposal(context.Context, *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error)
	// FinalizeBlock returns one result for each transaction. The header is for
	// classic ABCI's BeginBlock; if nil, it is made from the request.
	FinalizeBlock(context.Context, *abci.RequestFinalizeBlock, *cmtproto.Header) (*abci.ResponseFinalizeBlock, error)
	Commit(context.Context) (Committed, error)
	// HashAtCommit reports whether the application hash comes from Commit, as in
	// classic ABCI, and not from FinalizeBlock.
	HashAtCommit() bool

	ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error)
	OfferSnapshot(context.Context, *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error)
	LoadSnapshotChunk(context.Context, *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error)
	ApplySnapshotChunk(context.Context, *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error)

	// Done is closed once the connection is lost or closed.
	Done() <-chan struct{}
	// Err is nil until Done is closed. Then it wraps ErrLost and says why.
	Err() error
	// Close ends the connection without waiting for the application.
	Close() error
}

// Committed is the application's answer to Commit.
type Committed struct {
	RetainHeight int64
	AppHash      []byte // only when the connection reports HashAtCommit
}

// Dialer makes connections to one shard's application.
type Dialer interface {
	// Dial waits, saying so in the log, until the application is up or ctx ends.
	// Call it again after a loss.
	Dial(ctx context.Context) (Conn, error)
	// Close frees what the dialer holds, such as a process that it started.
	Close() error
}

// lifetime records the first reason for which a connection ended.
type lifetime struct {
	once sync.Once
	done chan struct{}
	err  error
}

func newLifetime() *lifetime { return &lifetime{done: make(chan struct{})} }

func (l *lifetime) end(cause error) {
	l.once.Do(func() {
		l.err = fmt.Errorf("%w: %w", ErrLost, cause)
		close(l.done)
	})
}

func (l *lifetime) Done() <-chan struct{} { return l.done }

func (l *lifetime) Err() error {
	select {
	case <-l.done:
		return l.err
	default:
		return nil
	}
}

// ctxMutex is a mutex whose wait a context can cancel.
type ctxMutex chan struct{}

func newTurn() ctxMutex { return make(ctxMutex, 1) }

func (t ctxMutex) take(ctx context.Context, life *lifetime) error {
	if err := life.Err(); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-life.done:
		return life.err
	}
}

func (t ctxMutex) unlock() { <-t }
