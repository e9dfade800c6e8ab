package light

import (
	"context"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/wire"
)

// The methods here check what the program has got by other means, such as a node's RPC.

// VerifyBlock returns nil if a block is the certified one of the shard and height that it names.
func (c *Client) VerifyBlock(ctx context.Context, block *wire.MsgBlock) error {
	shard := block.Header.Shard
	return c.verify(ctx, shard, func(ctx context.Context) error {
		return c.checker(ctx, shard).Block(ctx, block.Header.Height, block)
	})
}

// VerifyTx returns nil if the transaction proof.Data is in the block of a height. That does not show
// that it succeeded; [Client.Tx] does.
func (c *Client) VerifyTx(ctx context.Context, shard uint32, height int64, proof cmttypes.TxProof) error {
	return c.verify(ctx, shard, func(ctx context.Context) error {
		header, err := c.checker(ctx, shard).Known(ctx, height)
		if err != nil {
			return err
		}
		if err := proof.Validate(header.Txs[:]); err != nil {
			return fmt.Errorf("%w: the proof does not put the transaction in the block of height %d: %w", ErrForged, height, err)
		}
		return nil
	})
}

// VerifyQuery checks an answer of abci_query, asked with prove=true, against the question. If that
// names no height, an answer of any height passes: judge its age by the Height of the result.
func (c *Client) VerifyQuery(ctx context.Context, shard uint32, q Query, answer abci.ResponseQuery) (Value, error) {
	return about(ctx, c, shard, func(ctx context.Context) (Value, error) {
		err := c.checker(ctx, shard).Query(ctx, q.request(), &answer, 0)
		return Value{answer.Value, answer.Height}, err
	})
}

func (c *Client) verify(ctx context.Context, shard uint32, check func(context.Context) error) error {
	_, err := about(ctx, c, shard, func(ctx context.Context) (struct{}, error) { return struct{}{}, check(ctx) })
	return err
}
