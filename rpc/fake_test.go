package rpc_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/apps/kvstore"
	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

// history is one shard as all its holders see it: kvstore, and blocks that the test decides.
type history struct {
	t         testing.TB
	committee wiretest.Committee
	app       *kvstore.App

	mu       sync.Mutex
	tip      wire.Tip
	appHash  []byte
	blocks   []*wire.MsgBlock
	headers  []*wire.CertifiedHeader
	results  []*abci.ResponseFinalizeBlock
	index    []*abci.TxResult
	changed  chan struct{}
	pool     []wire.Tx
	seen     map[crypto.Hash]bool
	holdings []*holding
	// These go into the next block.
	evidence []*wire.Evidence
	updates  []abci.ValidatorUpdate

	sent     map[crypto.Hash][]crossshard.Message
	received map[[2]uint64]*receipt.Receipt
	fork     error
}

func newHistory(t testing.TB, committee wiretest.Committee, origin wire.Tip) *history {
	app, err := kvstore.Open(t.TempDir())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, app.Close()) })
	return &history{
		t: t, committee: committee, app: app, tip: origin, changed: make(chan struct{}), seen: map[crypto.Hash]bool{},
		sent: map[crypto.Hash][]crossshard.Message{}, received: map[[2]uint64]*receipt.Receipt{},
	}
}

func (h *history) with(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
}

func (h *history) wake() {
	close(h.changed)
	h.changed = make(chan struct{})
}

func params() cmtproto.ConsensusParams { return cmttypes.DefaultConsensusParams().ToProto() }

func paramsHash(p cmtproto.ConsensusParams) crypto.Hash { return crypto.Sum([]byte(p.String())) }

// commit decides a block of these transactions and the mempool's, and returns its height.
func (h *history) commit(txs ...string) int64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	block := h.committee.Block(h.tip, txs...)
	block.Txs, block.Evidence = append(block.Txs, h.pool...), h.evidence
	block.Header.AppHash, block.Header.Params = h.appHash, paramsHash(params())
	if n := len(h.results); n > 0 {
		block.Header.Results = crypto.Hash(cmttypes.NewResults(h.results[n-1].TxResults).Hash())
	}
	block.Seal()
	height := block.Header.Height
	results, err := h.app.FinalizeBlock(context.Background(), &abci.RequestFinalizeBlock{Height: height, Txs: wire.RawTxs(block.Txs)})
	require.NoError(h.t, err)
	_, err = h.app.Commit(context.Background(), &abci.RequestCommit{})
	require.NoError(h.t, err)
	results.ValidatorUpdates = h.updates
	results.Events = []abci.Event{{Type: "begin", Attributes: []abci.EventAttribute{{Key: "txs", Value: fmt.Sprint(len(block.Txs)), Index: true}}}}
	for i, tx := range block.Txs {
		result := &abci.TxResult{Height: height, Index: uint32(i), Tx: tx.Bytes, Result: *results.TxResults[i]}
		h.index = append(h.index, result)
		for _, held := range h.holdings {
			if watch := held.watches[tx.Hash]; watch != nil {
				watch <- result
				delete(held.watches, tx.Hash)
			}
		}
	}
	header := h.committee.Decide(block)
	h.blocks, h.headers, h.results = append(h.blocks, block), append(h.headers, header), append(h.results, results)
	h.tip, h.appHash = wire.TipAt(header, h.committee.Committee), results.AppHash
	h.pool, h.evidence, h.updates = nil, nil, nil
	h.wake()
	return height
}

func (h *history) pending() (count int) {
	h.with(func() { count = len(h.pool) })
	return count
}

// headers implements rpc.Headers.
type headers []*history

func (s headers) Tip(shard uint32) (tip wire.Tip) {
	s[shard].with(func() { tip = s[shard].tip })
	return tip
}

func (s headers) Changed(shard uint32) (changed <-chan struct{}) {
	s[shard].with(func() { changed = s[shard].changed })
	return changed
}

func (s headers) Problem(shard uint32) (err error) {
	s[shard].with(func() { err = s[shard].fork })
	return err
}

func at[T any](h *history, list *[]T, height int64) (item T, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if height < 1 || height > int64(len(*list)) {
		return item, fmt.Errorf("height %d: %w", height, actors.ErrNoHeader)
	}
	return (*list)[height-1], nil
}

func (s headers) Header(shard uint32, height int64) (*wire.CertifiedHeader, error) {
	return at(s[shard], &s[shard].headers, height)
}

func (s headers) Committee(shard uint32, _ int64) (*wire.Committee, error) {
	return s[shard].committee.Committee, nil
}

func (s headers) HeightOf(shard uint32, hash crypto.Hash) (int64, error) {
	for height := int64(1); ; height++ {
		if header, err := s.Header(shard, height); err != nil || header.Hash() == hash {
			return height, err
		}
	}
}

func (headers) Seek(uint32, int64)    {}
func (headers) Earliest(uint32) int64 { return 1 }
func (headers) Syncing(uint32) bool   { return false }

// holding implements rpc.Shard: one node's hold on a history.
type holding struct {
	*history
	earliest atomic.Int64
	events   chan consensus.Event
	// The history's lock guards these.
	left    bool
	watches map[crypto.Hash]chan *abci.TxResult
}

var errLeft = errors.New("the node has left the shard")

func (h *history) hold() *holding {
	held := &holding{history: h, events: make(chan consensus.Event, 8), watches: map[crypto.Hash]chan *abci.TxResult{}}
	held.earliest.Store(1)
	h.with(func() { h.holdings = append(h.holdings, held) })
	return held
}

func (h *holding) leave() {
	h.with(func() {
		for _, watch := range h.watches {
			close(watch)
		}
		h.left, h.watches = true, nil
		h.wake()
	})
}

func (h *holding) Progress() (earliest, executed int64) {
	return h.earliest.Load(), headers{h.history}.Tip(0).Height
}

func (h *holding) Problem() (err error) {
	h.with(func() {
		if h.left {
			err = errLeft
		}
	})
	return err
}

func (h *holding) Changed() <-chan struct{} { return headers{h.history}.Changed(0) }

func kept[T any](h *holding, list *[]T, height int64) (none T, err error) {
	if err := h.Problem(); err != nil {
		return none, err
	}
	if height < h.earliest.Load() {
		return none, errors.New("pruned")
	}
	return at(h.history, list, height)
}

func (h *holding) Block(height int64) (*wire.MsgBlock, error) { return kept(h, &h.blocks, height) }

func (h *holding) Results(height int64) (*abci.ResponseFinalizeBlock, error) {
	return kept(h, &h.results, height)
}

func (h *holding) Params(int64) (cmtproto.ConsensusParams, error) { return params(), nil }

func (h *holding) Info(ctx context.Context) (*abci.ResponseInfo, error) {
	return h.app.Info(ctx, &abci.RequestInfo{})
}

func (h *holding) Query(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.app.Query(ctx, request)
}

func (h *holding) CheckTx(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error) {
	return h.app.CheckTx(ctx, &abci.RequestCheckTx{Tx: tx})
}

func (h *holding) Submit(tx wire.Tx, done func(*abci.ResponseCheckTx, error)) error {
	check, err := h.CheckTx(context.Background(), tx.Bytes)
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.left:
		return errLeft
	case h.seen[tx.Hash]:
		return errors.New("tx already exists in cache")
	case err == nil && check.IsOK():
		h.pool, h.seen[tx.Hash] = append(h.pool, tx), true
	}
	if done != nil {
		go done(check, err)
	}
	return nil
}

func (h *holding) Watch(hash crypto.Hash) (<-chan *abci.TxResult, func()) {
	watch := make(chan *abci.TxResult, 1)
	h.with(func() {
		if h.left {
			close(watch)
		} else {
			h.watches[hash] = watch
		}
	})
	return watch, func() { h.with(func() { delete(h.watches, hash) }) }
}

func (h *holding) Unconfirmed(limit int) (txs []wire.Tx, count int, bytes int64) {
	h.with(func() { txs = slices.Clone(h.pool) })
	for _, tx := range txs {
		bytes += int64(len(tx.Bytes))
	}
	return txs[:min(limit, len(txs))], len(txs), bytes
}

func (h *holding) Flush() { h.with(func() { h.pool = nil }) }

func (h *holding) Tx(_ context.Context, hash crypto.Hash) (found *abci.TxResult, err error) {
	h.with(func() {
		for _, result := range h.index {
			if result.Height >= h.earliest.Load() && crypto.Sum(result.Tx) == hash {
				found = result
			}
		}
	})
	return found, nil
}

func pageOf[T any](all []T, descending bool, offset, limit int) ([]T, int, error) {
	if descending {
		slices.Reverse(all)
	}
	return all[min(offset, len(all)):min(offset+limit, len(all))], len(all), nil
}

func (h *holding) SearchTxs(_ context.Context, q *query.Query, descending bool, offset, limit int) ([]*abci.TxResult, int, error) {
	var all []*abci.TxResult
	h.with(func() {
		for _, result := range h.index {
			if ok, _ := q.Matches(map[string][]string{"tx.height": {fmt.Sprint(result.Height)}}); ok {
				all = append(all, result)
			}
		}
	})
	return pageOf(all, descending, offset, limit)
}

func (h *holding) SearchBlocks(_ context.Context, q *query.Query, descending bool, offset, limit int) ([]int64, int, error) {
	var all []int64
	for height := range (headers{h.history}).Tip(0).Height {
		if ok, _ := q.Matches(map[string][]string{"block.height": {fmt.Sprint(height + 1)}}); ok {
			all = append(all, height+1)
		}
	}
	return pageOf(all, descending, offset, limit)
}

func (h *holding) Sent(hash crypto.Hash) (height int64, messages []crossshard.Message, err error) {
	h.with(func() { messages = h.sent[hash] })
	if tx, _ := h.Tx(context.Background(), hash); tx != nil && messages != nil {
		return tx.Height, messages, nil
	}
	return 0, nil, nil
}

func (h *holding) Received(source uint32, sequence uint64) (read *receipt.Receipt, err error) {
	h.with(func() { read = h.received[[2]uint64{uint64(source), sequence}] })
	return read, nil
}

func (h *holding) Consensus() consensus.Snapshot {
	_, executed := h.Progress()
	votes := consensus.Tally{Step: wire.StepGC1, Block: crypto.Sum(nil), Voters: wire.Bitmap{0b0101}, Weight: 2}
	return consensus.Snapshot{
		Height: executed + 1, Step: wire.StepGC1, Committee: h.committee.Committee, Leader: h.committee.Address(1), Votes: []consensus.Tally{votes},
	}
}

func (h *holding) ConsensusEvents(ctx context.Context, after uint64) ([]consensus.Event, uint64, error) {
	select {
	case event := <-h.events:
		return []consensus.Event{event}, after + 1, nil
	case <-ctx.Done():
		return nil, after, ctx.Err()
	}
}
