package ledger

import (
	"context"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/ledger/internal/index"
)

var errNoIndex = errors.New(`transaction indexing is disabled; set indexer = "kv" under [tx_index]`)

// awaitIndex waits until the index has every block that is executed now, so that a client finds
// the transaction that it has just seen committed.
func (l *Ledger) awaitIndex(ctx context.Context) error {
	if l.index == nil {
		return errNoIndex
	}
	earliest, last := l.Progress()
	for {
		indexed := l.indexed.wait()
		height := l.index.Height()
		if height >= last || last < earliest {
			return nil
		}
		if _, err := l.application(); err != nil {
			return err // Nothing is indexed between sessions.
		}
		if err := await(ctx, indexed); err != nil {
			return fmt.Errorf("the index has reached height %d of %d: %w", height, last, err)
		}
	}
}

// Tx finds a committed transaction. It returns nil for an unknown one.
func (l *Ledger) Tx(ctx context.Context, hash crypto.Hash) (*abci.TxResult, error) {
	if err := l.awaitIndex(ctx); err != nil {
		return nil, err
	}
	at, found, err := l.index.Find(hash)
	if !found || err != nil {
		return nil, err
	}
	return l.txAt(at)
}

// SearchTxs returns a page of the transactions that match, and how many match in all.
func (l *Ledger) SearchTxs(ctx context.Context, q *query.Query, descending bool, offset, limit int) (page []*abci.TxResult, total int, err error) {
	if err := l.awaitIndex(ctx); err != nil {
		return nil, 0, err
	}
	positions, total, err := l.searcher().SearchTxs(ctx, q, descending, offset, limit)
	if err != nil {
		return nil, 0, err
	}
	page = make([]*abci.TxResult, len(positions))
	for i, at := range positions {
		if page[i], err = l.txAt(at); err != nil {
			return nil, 0, err
		}
	}
	return page, total, nil
}

// SearchBlocks returns a page of the heights whose events match, and how many match in all.
func (l *Ledger) SearchBlocks(ctx context.Context, q *query.Query, descending bool, offset, limit int) (heights []int64, total int, err error) {
	if err := l.awaitIndex(ctx); err != nil {
		return nil, 0, err
	}
	return l.searcher().SearchBlocks(ctx, q, descending, offset, limit)
}

func (l *Ledger) searcher() index.Searcher { return index.Searcher{Index: l.index, Blocks: l} }

func (l *Ledger) txAt(at index.Position) (*abci.TxResult, error) {
	return l.store.Tx(at.Height, at.Index)
}
