package index

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"

	"github.com/shardmint/shardmint/crypto"
)

// The limits of a search.
const (
	MaxConditions = 32
	MaxPage       = 1000
	// MaxSteps bounds the work of a search, its total included. A step is the reading of one
	// short value or the checking of one candidate. Heights, with at most one equality of text, need
	// almost none, however much they match.
	MaxSteps = 2_000_000
)

// What other work costs, in steps.
const (
	stepsPerRecord = 16
	stepsPerSeek   = 128
	stepsPerTime   = 8
	bytesPerStep   = 128
)

const (
	txHashTag      = "tx.hash"
	txHeightTag    = "tx.height"
	blockHeightTag = "block.height"
)

var (
	// ErrBadQuery is wrapped by the error for a query or a page that makes no sense.
	ErrBadQuery = errors.New("bad query")
	// ErrTooCostly is wrapped by the error for a search that is over a limit.
	ErrTooCostly = errors.New("the search is over a limit")
)

// Find returns where a transaction is. Of one that is in several places it returns the last that
// succeeded or, if none did, the last.
func (x *Index) Find(hash crypto.Hash) (position Position, found bool, err error) {
	err = x.view(func(v *view) error {
		l := v.lookup(txTable, x.secret.hasher().tx(hash[:]), true)
		defer l.close()
		var best []uint64
		succeeded := false
		for part := range v.parts(txTable, v.Extents[txTable].Floor, v.Extents[txTable].Next, true) {
			err := l.read(part, func(p postings) {
				for i := p.len() - 1; i >= 0 && !succeeded; i-- {
					if succeeded = p.at(i).event() == 0; succeeded || best == nil {
						best = []uint64{part.base + p.at(i).item()}
					}
				}
			})
			if err != nil {
				return err
			}
			if succeeded {
				break
			}
		}
		if best == nil {
			return nil
		}
		positions, err := v.positions(best)
		if err == nil {
			position, found = positions[0], true
		}
		return err
	})
	return position, found, err
}

func heightTagOf(table byte) string {
	return [...]string{txTable: txHeightTag, blockTable: blockHeightTag}[table]
}

// Searcher searches an index, and reads blocks for the conditions that it cannot settle.
type Searcher struct {
	Index *Index
	// Blocks may be nil. Such a condition is then taken literally, or refused.
	Blocks Blocks
}

// SearchTxs is that of a Searcher with no blocks.
func (x *Index) SearchTxs(ctx context.Context, q *query.Query, descending bool, offset, limit int) (page []Position, total int, err error) {
	return Searcher{Index: x}.SearchTxs(ctx, q, descending, offset, limit)
}

// SearchBlocks is that of a Searcher with no blocks.
func (x *Index) SearchBlocks(ctx context.Context, q *query.Query, descending bool, offset, limit int) (heights []int64, total int, err error) {
	return Searcher{Index: x}.SearchBlocks(ctx, q, descending, offset, limit)
}

func namesHash(c syntax.Condition) bool {
	return c.Tag == txHashTag && c.Op == syntax.TEq && c.Arg.Type == syntax.TString
}

// SearchTxs returns up to limit of the transactions that match, after the first offset, and how
// many match in all. As in CometBFT, a query that gives tx.hash finds that transaction even if its
// other conditions fail. They can choose among the places of one that was committed twice.
func (s Searcher) SearchTxs(ctx context.Context, q *query.Query, descending bool, offset, limit int) (page []Position, total int, err error) {
	p := &pager{descending: descending, offset: offset, limit: limit}
	if err := check(q, p); err != nil {
		return nil, 0, err
	}
	at := slices.IndexFunc(q.Syntax(), namesHash)
	if at >= 0 {
		if page, total, err = s.Index.searchHash(q.Syntax()[at], p); total == 0 || len(q.Syntax()) == 1 {
			return page, total, err
		}
	}
	err = s.Index.view(func(v *view) (err error) {
		if err = s.search(ctx, v, txTable, q, p); err == nil && (at < 0 || p.total > 0) {
			page, err = v.positions(p.items)
			total = p.total
		}
		return err
	})
	return page, total, err
}

func (x *Index) searchHash(c syntax.Condition, p *pager) ([]Position, int, error) {
	hash, err := hex.DecodeString(c.Arg.Value())
	if err != nil {
		return nil, 0, fmt.Errorf("%w: %s can only be equal to hex digits in quotes", ErrBadQuery, txHashTag)
	}
	if len(hash) != len(crypto.Hash{}) {
		return nil, 0, nil
	}
	position, found, err := x.Find(crypto.Hash(hash))
	switch {
	case !found:
		return nil, 0, err
	case p.offset > 0 || p.limit == 0:
		return nil, 1, nil
	}
	return []Position{position}, 1, nil
}

// SearchBlocks is SearchTxs for blocks, by their own events and block.height.
func (s Searcher) SearchBlocks(ctx context.Context, q *query.Query, descending bool, offset, limit int) (heights []int64, total int, err error) {
	p := &pager{descending: descending, offset: offset, limit: limit}
	if err := check(q, p); err != nil {
		return nil, 0, err
	}
	err = s.Index.view(func(v *view) error {
		if err := s.search(ctx, v, blockTable, q, p); err != nil {
			return err
		}
		for _, item := range p.items {
			heights = append(heights, v.heightOfBlock(item))
		}
		total = p.total
		return nil
	})
	return heights, total, err
}

func (v *view) heightOfBlock(item uint64) int64 {
	return v.Height + 1 - int64(v.Extents[blockTable].Next-item)
}

// search falls back on the literal plan if the other is over the limit, so that a lookup such as
// packet.sequence=5 is answered however long the history is.
func (s Searcher) search(ctx context.Context, v *view, table byte, q *query.Query, out *pager) error {
	for literal := false; ; literal = true {
		one := &search{view: v, ctx: ctx, table: table, hasher: s.Index.secret.hasher(), blocks: s.Blocks, out: out}
		plan, err := one.plan(q.Syntax(), literal)
		if err != nil {
			return err
		}
		if err := one.run(plan); !plan.generous || !errors.Is(err, ErrTooCostly) {
			return err
		}
		out.total, out.items = 0, nil
	}
}

func check(q *query.Query, p *pager) error {
	switch {
	case p.offset < 0 || p.limit < 0:
		return fmt.Errorf("%w: the page's offset or size is negative", ErrBadQuery)
	case p.limit > MaxPage:
		return fmt.Errorf("%w: a page has at most %d results, not %d", ErrTooCostly, MaxPage, p.limit)
	case len(q.Syntax()) > MaxConditions:
		return fmt.Errorf("%w: a query has at most %d conditions, not %d", ErrTooCostly, MaxConditions, len(q.Syntax()))
	}
	return nil
}

// pager counts the items that match and keeps those of one page.
type pager struct {
	descending    bool
	offset, limit int
	total         int
	items         []uint64
}

// add takes the next n matches. It calls at, which counts them upwards, only for those it keeps.
func (p *pager) add(n int, at func(i int) uint64) {
	for i := max(p.offset-p.total, 0); i < n && len(p.items) < p.limit; i++ {
		if p.descending {
			p.items = append(p.items, at(n-1-i))
		} else {
			p.items = append(p.items, at(i))
		}
	}
	p.total += n
}
