package ledger

import (
	"context"
	"fmt"
	"math"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
	"github.com/shardmint/shardmint/internal/protocol/messaging/relayer"
	"github.com/shardmint/shardmint/ledger/internal/blockstore"
	"github.com/shardmint/shardmint/ledger/internal/mempool"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

// Progress returns the lowest height with a block, and the highest that the application has
// committed. With no block yet, earliest is executed+1.
func (l *Ledger) Progress() (earliest, executed int64) {
	span := l.store.Span()
	if span.Earliest == 0 {
		return l.cfg.Chain.InitialHeight, l.cfg.Chain.InitialHeight - 1
	}
	if s := l.progress.current(); s != nil {
		return span.Earliest, s.Height
	}
	return span.Earliest, span.Executed
}

// Problem says why the shard is paused, halted, joining, far behind or closed. It is nil when all is well.
func (l *Ledger) Problem() error {
	l.progress.mu.Lock()
	problem, s := l.progress.problem, l.progress.state
	l.progress.mu.Unlock()
	if problem != nil {
		return problem
	}
	if problem := l.stranded.Load(); problem != nil {
		return *problem
	}
	if tip := l.cfg.Headers.Tip(l.cfg.Shard).Height; tip-s.Height > farBehind {
		return l.withShard(fmt.Errorf("it is catching up: block %d of %d", s.Height, tip))
	}
	return nil
}

// AwaitsMending reports whether the shard is halted until its application is fixed and restarted.
func (l *Ledger) AwaitsMending() bool {
	l.progress.mu.Lock()
	defer l.progress.mu.Unlock()
	return l.progress.halt != nil
}

// Changed returns a channel that is closed when a block is next executed, or the ledger is closed.
func (l *Ledger) Changed() <-chan struct{} { return l.progress.changed.wait() }

func (l *Ledger) checkHeight(height int64) error {
	if earliest, last := l.Progress(); height < earliest || height > last {
		return fmt.Errorf("height %d %w; shard %d has heights %d to %d", height, blockstore.ErrMissing, l.cfg.Shard, earliest, last)
	}
	return nil
}

// Block returns an executed block.
func (l *Ledger) Block(height int64) (*wire.MsgBlock, error) {
	if e, ok := l.progress.at(height); ok {
		return e.block, nil
	}
	if err := l.checkHeight(height); err != nil {
		return nil, err
	}
	d, err := l.store.Block(height)
	return d.Block, err
}

// Results returns the application's answer to a block.
func (l *Ledger) Results(height int64) (*abci.ResponseFinalizeBlock, error) {
	if e, ok := l.progress.at(height); ok {
		return e.results, nil
	}
	if err := l.checkHeight(height); err != nil {
		return nil, err
	}
	return l.store.Results(height)
}

func (l *Ledger) executedAt(height int64) (executed, error) {
	if e, ok := l.progress.at(height); ok {
		return e, nil
	}
	d, err := l.store.Block(height)
	if err != nil {
		return executed{}, err
	}
	results, err := l.store.Results(height)
	return executed{d.Block, results}, err
}

func (l *Ledger) stateAfter(height int64) (state.State, error) {
	if s := l.progress.current(); s != nil && s.Height == height {
		return *s, nil
	}
	if span := l.store.Span(); height < span.Earliest-1 || height > span.Executed {
		return state.State{}, fmt.Errorf("the state of height %d %w", height, blockstore.ErrMissing)
	}
	return l.store.State(height)
}

// Params returns the consensus parameters that govern the block at a height.
func (l *Ledger) Params(height int64) (cmtproto.ConsensusParams, error) {
	s, err := l.stateAfter(height - 1)
	if err != nil {
		return cmtproto.ConsensusParams{}, err
	}
	return s.Params.ToProto(), nil
}

// ParamsHash returns what a header commits to for these consensus parameters.
func ParamsHash(params cmtproto.ConsensusParams) crypto.Hash {
	return state.ParamsHash(cmttypes.ConsensusParams{}.Update(&params))
}

// MembershipAfter returns the membership after a block.
func (l *Ledger) MembershipAfter(height int64) (membership.State, error) {
	s, err := l.stateAfter(height)
	return s.Membership, err
}

// Membership returns the membership after the last block, or nil while the shard has no state.
func (l *Ledger) Membership() *membership.Record {
	if s := l.progress.current(); s != nil {
		return s.Membership.Record
	}
	return nil
}

// RosterAfter is the former name of [Ledger.MembershipAfter].
//
// Deprecated: Use [Ledger.MembershipAfter].
func (l *Ledger) RosterAfter(height int64) (membership.State, error) {
	return l.MembershipAfter(height)
}

// Roster is the former name of [Ledger.Membership].
//
// Deprecated: Use [Ledger.Membership].
func (l *Ledger) Roster() *membership.Record { return l.Membership() }

// Info asks the application about itself.
func (l *Ledger) Info(ctx context.Context) (*abci.ResponseInfo, error) {
	app, err := l.application()
	if err != nil {
		return nil, err
	}
	return app.Info(ctx, abciconn.InfoRequest())
}

// Query passes a client's query to the application, once the handshake is done. Before that, the
// application may lack transactions that this node has acknowledged.
func (l *Ledger) Query(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	if problem := l.progress.currentProblem(); problem != nil {
		return nil, problem
	}
	return l.QueryAsItIs(ctx, request)
}

// QueryAsItIs does not wait for the handshake, which may need the peers that the query is about.
func (l *Ledger) QueryAsItIs(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	app, err := l.application()
	if err != nil {
		return nil, err
	}
	return app.Query(ctx, request)
}

// CheckTx asks the application about a transaction, and leaves the mempool alone.
func (l *Ledger) CheckTx(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error) {
	app, err := l.application()
	if err != nil {
		return nil, err
	}
	return l.pool.Check(ctx, tx, app.CheckTxs)
}

// Submit either refuses a client's transaction at once, or queues it for CheckTx and calls done,
// which may be nil and must not block.
func (l *Ledger) Submit(tx wire.Tx, done func(*abci.ResponseCheckTx, error)) error {
	return l.pool.Submit(tx, true, done)
}

// Watch returns a channel that gets a transaction's result when it is next committed. The channel
// is closed with no value if the ledger is closed.
func (l *Ledger) Watch(hash crypto.Hash) (committed <-chan *abci.TxResult, cancel func()) {
	return l.watchers.add(hash)
}

// Unconfirmed returns the mempool's first transactions, and the size of all of it.
func (l *Ledger) Unconfirmed(limit int) (txs []wire.Tx, count int, bytes int64) {
	count, bytes = l.pool.Size()
	return l.pool.Reap(mempool.Limits{Bytes: math.MaxInt64, Gas: -1}, limit), count, bytes
}

// Flush empties the mempool.
func (l *Ledger) Flush() { l.pool.Flush() }

// Sent returns the cross-shard messages of a committed transaction, or height 0 if it sent none.
func (l *Ledger) Sent(hash crypto.Hash) (height int64, messages []crossshard.Message, err error) {
	if height, messages, err = l.relayer.Sent(hash); height == 0 || err != nil {
		return 0, nil, err
	}
	if _, last := l.Progress(); height > last {
		return 0, nil, nil
	}
	return height, messages, nil
}

// Received returns the receipt of a cross-shard message, or nil while it is unread.
func (l *Ledger) Received(source uint32, sequence uint64) (*receipt.Receipt, error) {
	r, err := l.relayer.Received(source, sequence)
	// A receipt is stored before the application commits, and a client that sees it will query next.
	if _, last := l.Progress(); r != nil && r.Height > last {
		return nil, err
	}
	return r, err
}

// Stats holds a ledger's counters.
type Stats struct {
	// Txs counts the transactions executed since Open.
	Txs          uint64
	MempoolTxs   int
	MempoolBytes int64
	// Channels describes the cross-shard channels, by peer.
	Channels []relayer.PeerStats
}

// Stats returns the ledger's current counters.
func (l *Ledger) Stats() (s Stats) {
	l.progress.mu.Lock()
	s.Txs = l.progress.txs
	l.progress.mu.Unlock()
	s.MempoolTxs, s.MempoolBytes = l.pool.Size()
	s.Channels = l.relayer.Stats()
	return s
}
