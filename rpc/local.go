package rpc

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/wire"
)

// eventPoll is how long a call for consensus events waits for one.
const eventPoll = time.Second

// local is the source for a shard that the node holds, for its own clients and for peers.
type local struct {
	*endpoint
	held Shard
}

// fault turns an error into a source.Unable if the shard has stopped, so that another holder is tried.
func (l local) fault(err error) error {
	if err == nil {
		return nil
	}
	if problem := l.held.Problem(); problem != nil {
		return source.Unablef("%v", problem)
	}
	return err
}

// Reach implements rpcproxy.Held.
func (l local) Reach(ctx context.Context, height int64) bool {
	for {
		changed := l.held.Changed()
		if _, executed := l.held.Progress(); executed >= height {
			return true
		}
		if l.held.Problem() != nil {
			return false
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

// stored waits until the shard has executed the height needed, and then reads its data for height.
func stored[T any](ctx context.Context, l local, height, needed int64, read func(int64) (T, error)) (none T, err error) {
	waiting, cancel := context.WithTimeout(ctx, catchUpWait)
	defer cancel()
	if !l.Reach(waiting, needed) {
		return none, l.fault(source.Unablef("this node has not executed height %d of shard %d yet", needed, l.shard))
	}
	value, err := read(height)
	if err == nil {
		return value, nil
	}
	if earliest, _ := l.held.Progress(); height < earliest {
		return none, source.Pruned(height, earliest)
	}
	return none, l.fault(source.Unablef("read height %d of shard %d: %v", height, l.shard, err))
}

// Block implements source.Source, as do the methods below.
func (l local) Block(ctx context.Context, height int64) (*wire.MsgBlock, error) {
	return stored(ctx, l, height, height, l.held.Block)
}

func (l local) Results(ctx context.Context, height int64) (*abci.ResponseFinalizeBlock, error) {
	return stored(ctx, l, height, height, l.held.Results)
}

func (l local) Params(ctx context.Context, height int64) (*cmtproto.ConsensusParams, error) {
	params, err := stored(ctx, l, height, height-1, l.held.Params)
	return &params, err
}

func (l local) TxHashes(ctx context.Context, height int64) ([]crypto.Hash, error) {
	block, err := l.Block(ctx, height)
	if err != nil {
		return nil, err
	}
	hashes := make([]crypto.Hash, len(block.Txs))
	for i, tx := range block.Txs {
		hashes[i] = tx.Hash
	}
	return hashes, nil
}

func (l local) Sizes(ctx context.Context, from int64, count int) ([]source.Size, error) {
	sizes := make([]source.Size, count)
	for i := range sizes {
		at := place{l.shard, from + int64(i)}
		var known bool
		if sizes[i], known = l.sizes.Get(at); known {
			continue
		}
		size, err := stored(ctx, l, at.height, at.height, l.sizeAt)
		switch {
		case err == nil:
			sizes[i] = size
			l.sizes.Add(at, size)
		case source.HistoryBegins(err) != 0 && i < count-1:
			sizes[i] = source.Size{Txs: -1, Bytes: -1}
		default:
			return nil, err
		}
	}
	return sizes, nil
}

// sizer is a Shard that can measure a block without decoding it, as a node's own can.
type sizer interface {
	BlockSize(height int64) (txs, bytes int, err error)
}

func (l local) sizeAt(height int64) (size source.Size, err error) {
	if held, ok := l.held.(sizer); ok {
		size.Txs, size.Bytes, err = held.BlockSize(height)
		return size, err
	}
	block, err := l.held.Block(height)
	if err != nil {
		return size, err
	}
	return source.Size{Txs: len(block.Txs), Bytes: len(block.Encode())}, nil
}

func (l local) Info(ctx context.Context) (*abci.ResponseInfo, error) {
	info, err := l.held.Info(ctx)
	return info, l.fault(err)
}

func (l local) Query(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	answer, err := l.held.Query(ctx, request)
	return answer, l.fault(err)
}

func (l local) CheckTx(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error) {
	check, err := l.held.CheckTx(ctx, tx)
	return check, l.fault(err)
}

func (l local) Unconfirmed(_ context.Context, limit int) (source.Mempool, error) {
	if err := l.held.Problem(); err != nil {
		return source.Mempool{}, l.fault(err)
	}
	txs, count, bytes := l.held.Unconfirmed(limit)
	size := 0
	for i, tx := range txs {
		if size += len(tx.Bytes); i > 0 && size > source.MaxPageBytes {
			txs = txs[:i]
			break
		}
	}
	return source.Mempool{Txs: txs, Count: count, Bytes: bytes}, nil
}

func (l local) Broadcast(ctx context.Context, txs []wire.Tx, check bool) ([]source.Outcome, error) {
	if err := l.held.Problem(); err != nil {
		return nil, l.fault(err)
	}
	if check {
		return l.submitAndWait(ctx, txs), nil
	}
	outcomes := make([]source.Outcome, len(txs))
	for i, tx := range txs {
		outcomes[i].Err = l.fault(l.held.Submit(tx, nil))
	}
	return outcomes, nil
}

func (l local) submitAndWait(ctx context.Context, txs []wire.Tx) []source.Outcome {
	var mu sync.Mutex
	outcomes, left, all := make([]source.Outcome, len(txs)), len(txs), make(chan struct{})
	settle := func(i int, check *abci.ResponseCheckTx, err error) {
		mu.Lock()
		defer mu.Unlock()
		if outcomes == nil {
			return // The caller has given up.
		}
		outcomes[i] = source.Outcome{Check: check, Err: err}
		if left--; left == 0 {
			close(all)
		}
	}
	for i, tx := range txs {
		if err := l.held.Submit(tx, func(check *abci.ResponseCheckTx, err error) { settle(i, check, err) }); err != nil {
			settle(i, nil, err)
		}
	}
	if len(txs) > 0 {
		select {
		case <-all:
		case <-ctx.Done():
		}
	}
	mu.Lock()
	settled := outcomes
	outcomes = nil
	mu.Unlock()
	for i, outcome := range settled {
		if outcome.Check == nil && outcome.Err == nil {
			outcome.Err = errors.New("broadcast confirmation not received: the application did not check the transaction in time, and may yet take it")
		}
		settled[i].Err = l.fault(outcome.Err)
	}
	return settled
}

func (l local) Sent(_ context.Context, hash crypto.Hash) (source.Sent, error) {
	height, messages, err := l.held.Sent(hash)
	if err == nil && height == 0 {
		return source.Sent{}, l.notFound(hash)
	}
	return source.Sent{Height: height, Messages: messages}, l.fault(err)
}

func (l local) Received(_ context.Context, from uint32, sequence uint64) (*receipt.Receipt, error) {
	read, err := l.held.Received(from, sequence)
	if read != nil && read.Height == 0 {
		earliest, _ := l.held.Progress()
		reason := fmt.Sprintf("shard %d read the message before height %d, the lowest that is available", l.shard, earliest)
		return nil, &source.Unable{Reason: reason, Earliest: earliest}
	}
	return read, l.fault(err)
}

func (l local) RoundState(_ context.Context, full bool) ([]byte, error) {
	return l.chain.RoundState(l.shard, l.held.Consensus(), full)
}

func (l local) ConsensusEvents(ctx context.Context, after source.Cursor) (source.Events, error) {
	self := string(l.node.Host.ID())
	if after.Node != self {
		after.After = 0
	}
	poll, cancel := context.WithTimeout(ctx, eventPoll)
	defer cancel()
	events, next, err := l.held.ConsensusEvents(poll, after.After)
	switch {
	case errors.Is(err, consensus.ErrClosed):
		err = source.Unablef("shard %d: %v", l.shard, err)
	// A cursor from the future was given out before the node left the shard and joined it again.
	case errors.Is(err, consensus.ErrEventsMissed) && next < after.After, errors.Is(err, context.DeadlineExceeded):
		err = nil
	}
	seen := make([]source.Event, len(events))
	for i, e := range events {
		seen[i] = source.Event{
			Kind: string(e.Kind), Time: e.Time, Height: e.Height, Round: e.Round, Step: e.Step,
			Block: e.Block, Member: e.Member, Address: e.Address, Signature: e.Signature,
		}
	}
	return source.Events{Events: seen, Next: source.Cursor{Node: self, After: next}}, l.fault(err)
}
