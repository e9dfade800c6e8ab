package rpc

import (
	"context"
	"fmt"
	"math"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/rpc/internal/comet"
)

// paging is a page of results as CometBFT counts them, from 1.
type paging struct {
	page int64
	size int
}

func (r *request) paging() paging {
	page, given := r.Int("page")
	if !given {
		page = 1
	}
	size, _ := r.Int("per_page")
	if size < 1 {
		size = defaultPerPage
	}
	return paging{page, int(min(size, source.MaxPage))}
}

func (p paging) offset() int {
	return int(min(max(p.page, 1), math.MaxInt32/source.MaxPage)-1) * p.size
}

func (p paging) within(total int) error {
	if pages := max(1, (total+p.size-1)/p.size); p.page < 1 || p.page > int64(pages) {
		return fmt.Errorf("page should be within [1, %d] range, given %d", pages, p.page)
	}
	return nil
}

// search reads a search's parameters, and returns any error in the parameters read so far.
func (r *request) search(descending bool, maxQueryBytes int) (source.Search, paging, error) {
	r.Require("query")
	text, p := r.String("query"), r.paging()
	switch order := r.String("order_by"); order {
	case "asc", "desc":
		descending = order == "desc"
	case "":
	default:
		r.Fail("order_by", "must be `asc`, `desc` or empty")
	}
	if err := r.Err(); err != nil {
		return source.Search{}, p, err
	}
	q, err := source.ParseQuery(text, maxQueryBytes)
	search := source.Search{Text: text, Query: q, Descending: descending, Offset: p.offset(), Limit: p.size}
	if p.page < 1 {
		search.Limit = 0 // Its error needs only the total.
	}
	return search, p, err
}

func (r *request) tx(ctx context.Context) (any, error) {
	hash, prove := r.Hash("hash"), r.Bool("prove")
	if err := r.Err(); err != nil {
		return nil, err
	}
	tx, err := r.findTx(ctx, hash, prove)
	if err != nil {
		return nil, err
	}
	if tx == nil {
		return nil, fmt.Errorf("tx (%s) not found", hash)
	}
	return r.txResult(ctx, tx, prove)
}

func (e *endpoint) findTx(ctx context.Context, hash crypto.Hash, prove bool) (*verify.Tx, error) {
	return ask(e, func(s source.Source) (*verify.Tx, error) { return s.Tx(ctx, hash, prove) })
}

func (e *endpoint) txResult(ctx context.Context, tx *verify.Tx, prove bool) (*coretypes.ResultTx, error) {
	hash := crypto.Sum(tx.Tx)
	result := &coretypes.ResultTx{Hash: hash[:], Height: tx.Height, Index: tx.Index, TxResult: tx.Result, Tx: comet.Tx(tx.Tx)}
	if prove {
		header, err := e.Header(ctx, tx.Height)
		if err != nil {
			return nil, err
		}
		result.Proof = verify.TxProof(tx, header.Txs)
	}
	return result, nil
}

func (r *request) txSearch(ctx context.Context) (any, error) {
	prove := r.Bool("prove")
	search, paging, err := r.search(false, source.MaxQueryBytes)
	if err != nil {
		return nil, err
	}
	page, err := ask(r.endpoint, func(s source.Source) (source.Page[*verify.Tx], error) { return s.SearchTxs(ctx, search, prove) })
	if err != nil {
		return nil, err
	}
	result := coretypes.ResultTxSearch{Txs: make([]*coretypes.ResultTx, len(page.Items)), TotalCount: page.Total}
	for i, tx := range page.Items {
		if result.Txs[i], err = r.txResult(ctx, tx, prove); err != nil {
			return nil, err
		}
	}
	return result, paging.within(page.Total)
}

func (r *request) blockSearch(ctx context.Context) (any, error) {
	search, paging, err := r.search(true, source.MaxBlockQueryBytes)
	if err != nil {
		return nil, err
	}
	page, err := ask(r.endpoint, func(s source.Source) (source.Page[int64], error) { return s.SearchBlocks(ctx, search) })
	if err != nil {
		return nil, err
	}
	result := struct {
		Blocks []*comet.BlockResult `json:"blocks"`
		Total  int                  `json:"total_count"`
	}{make([]*comet.BlockResult, len(page.Items)), page.Total}
	size := 0
	for i, height := range page.Items {
		if result.Blocks[i], err = r.blockAt(ctx, height); err != nil {
			return nil, err
		}
		for _, tx := range result.Blocks[i].Block.Data.Txs {
			size += len(tx)
		}
		if i > 0 && size > source.MaxPageBytes {
			return nil, source.ErrPageTooLarge
		}
	}
	return result, paging.within(page.Total)
}
