package rpc

import (
	"context"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/merkle"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/internal/protocol/verify"
)

// trees holds what proves the transactions and results of one block.
type trees struct{ txs, results merkle.Tree }

func (l local) indexed() error {
	if l.node.NoIndex {
		return source.Unablef(`transaction indexing is disabled; set tx_index.indexer to "kv", or ask another node`)
	}
	return nil
}

// notFound returns nil if this node has the whole history. Otherwise it returns a source.Unable, so that
// another holder is asked.
func (l local) notFound(hash crypto.Hash) error {
	if earliest, _ := l.held.Progress(); earliest > l.node.Chain.InitialHeight {
		return &source.Unable{Reason: fmt.Sprintf("tx (%s) not found; lowest height is %d", hash, earliest), Earliest: earliest}
	}
	return nil
}

func (l local) Tx(ctx context.Context, hash crypto.Hash, prove bool) (*verify.Tx, error) {
	if err := l.indexed(); err != nil {
		return nil, err
	}
	result, err := l.held.Tx(ctx, hash)
	switch {
	case err != nil:
		return nil, l.fault(err)
	case result == nil:
		return nil, l.notFound(hash)
	}
	return l.withProofs(ctx, result, prove)
}

func (l local) SearchTxs(ctx context.Context, s source.Search, prove bool) (page source.Page[*verify.Tx], err error) {
	if err := l.indexed(); err != nil {
		return page, err
	}
	results, total, err := l.held.SearchTxs(ctx, s.Query, s.Descending, s.Offset, s.Limit)
	if err != nil {
		return page, l.fault(err)
	}
	size := 0
	for i, result := range results {
		if size += result.Size(); i > 0 && size > source.MaxPageBytes {
			return page, source.ErrPageTooLarge
		}
		tx, err := l.withProofs(ctx, result, prove)
		if err != nil {
			return page, err
		}
		page.Items = append(page.Items, tx)
	}
	page.Total = total
	return page, nil
}

func (l local) SearchBlocks(ctx context.Context, s source.Search) (page source.Page[int64], err error) {
	if err := l.indexed(); err != nil {
		return page, err
	}
	page.Items, page.Total, err = l.held.SearchBlocks(ctx, s.Query, s.Descending, s.Offset, s.Limit)
	return page, l.fault(err)
}

func (l local) withProofs(ctx context.Context, result *abci.TxResult, prove bool) (*verify.Tx, error) {
	if !prove {
		return &verify.Tx{TxResult: *result}, nil
	}
	t, err := l.treesAt(ctx, result.Height)
	if err != nil {
		return nil, err
	}
	index := int(result.Index)
	if index >= t.txs.Size() || index >= t.results.Size() {
		return nil, source.Unablef("the index names transaction %d of block %d, which has %d", index, result.Height, t.txs.Size())
	}
	return &verify.Tx{TxResult: *result, Total: int64(t.txs.Size()), TxPath: t.txs.Path(index), ResultPath: t.results.Path(index)}, nil
}

func (l local) treesAt(ctx context.Context, height int64) (trees, error) {
	if t, ok := l.trees.Get(place{l.shard, height}); ok {
		return t, nil
	}
	if err := ctx.Err(); err != nil {
		return trees{}, err
	}
	block, err := l.Block(ctx, height)
	if err != nil {
		return trees{}, err
	}
	results, err := l.Results(ctx, height)
	if err != nil {
		return trees{}, err
	}
	t := trees{verify.TxTree(block.Txs), verify.ResultTree(results.TxResults)}
	l.trees.Add(place{l.shard, height}, t)
	return t, nil
}
