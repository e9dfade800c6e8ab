package light

import (
	"context"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/wire"
)

// Header returns the certified header of a height, or the newest for height 0. It waits a few
// seconds for one that is yet to come.
func (c *Client) Header(ctx context.Context, shard uint32, height int64) (*wire.CertifiedHeader, error) {
	return about(ctx, c, shard, func(ctx context.Context) (*wire.CertifiedHeader, error) { return c.header(ctx, shard, height) })
}

func (c *Client) header(ctx context.Context, shard uint32, height int64) (*wire.CertifiedHeader, error) {
	if height == 0 {
		height = c.headers.Tip(shard).Height
	}
	return c.checker(ctx, shard).Known(ctx, height)
}

func (c *Client) checker(ctx context.Context, shard uint32) verify.Checker {
	return verify.Checker{Headers: c.headers.Backfilling(ctx), Shard: shard, Strict: true}
}

// Block returns the block of a height, or the newest for height 0.
func (c *Client) Block(ctx context.Context, shard uint32, height int64) (*wire.MsgBlock, error) {
	return about(ctx, c, shard, func(ctx context.Context) (*wire.MsgBlock, error) {
		header, err := c.header(ctx, shard, height)
		if err != nil {
			return nil, err
		}
		return c.holders[shard].Block(ctx, header.Height)
	})
}

// Tx returns the committed transaction with a SHA-256 hash. Its result has the code, the data and
// the gas, and lacks the log and the events, to which no header commits.
func (c *Client) Tx(ctx context.Context, shard uint32, hash crypto.Hash) (*abci.TxResult, error) {
	return about(ctx, c, shard, func(ctx context.Context) (*abci.TxResult, error) {
		tx, err := c.holders[shard].Tx(ctx, hash, true)
		if err != nil {
			return nil, err
		}
		return &tx.TxResult, nil
	})
}

// Query asks for the value of one key in an application's state.
type Query struct {
	// Path is passed to the application. A proof is about the key alone.
	Path string
	Key  []byte
	// Height is that of the block after which to look. 0 means the newest that the client knows of,
	// or a later one.
	Height int64
}

func (q Query) request() *abci.RequestQuery {
	return &abci.RequestQuery{Path: q.Path, Data: q.Key, Height: q.Height}
}

// Value is a proven answer to a Query.
type Value struct {
	// Bytes is empty if the key is proven to be absent.
	Bytes  []byte
	Height int64
}

// Query returns a value, or its absence, once its ICS-23 proof holds. The state after a block is
// certified by the next header, so asking for the newest state takes up to one block's time.
func (c *Client) Query(ctx context.Context, shard uint32, q Query) (Value, error) {
	return about(ctx, c, shard, func(ctx context.Context) (Value, error) {
		answer, err := c.holders[shard].Query(ctx, q.request())
		if err != nil {
			return Value{}, err
		}
		return Value{answer.Value, answer.Height}, nil
	})
}
