package rpcproxy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/pb"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/wire"
)

// tip is the height that a holder must have executed, so that no answer is older than what this
// node has already told its clients.
func (c *Client) tip() int64 {
	if tip := c.check.Headers.Tip(c.check.Shard); tip.Certificate != nil {
		return tip.Height
	}
	return 0
}

// checked asks for something about one height, which a header commits to.
func checked[T any](ctx context.Context, c *Client, r *pb.Request, decode func([]byte) (T, error), check func(context.Context, int64, T) error) (T, error) {
	return ask(ctx, c, r, func(ctx context.Context, reply *pb.Reply, _ bool) (T, error) {
		value, err := decode(reply.Data)
		if err != nil {
			return value, err
		}
		return value, check(ctx, r.Height, value)
	})
}

// askUnverified asks for something that no header commits to.
func askUnverified[T any](ctx context.Context, c *Client, what string, r *pb.Request, read func(*pb.Reply) (T, error)) (none T, err error) {
	if err := c.check.AllowUnverified(what); err != nil {
		return none, &source.Unable{Reason: err.Error()}
	}
	return ask(ctx, c, r, func(_ context.Context, reply *pb.Reply, _ bool) (T, error) { return read(reply) })
}

func at(method pb.Method, height int64) *pb.Request {
	return &pb.Request{Method: method, Height: height, MinHeight: height}
}

// Block implements source.Source, as do the methods below.
func (c *Client) Block(ctx context.Context, height int64) (*wire.MsgBlock, error) {
	return checked(ctx, c, at(pb.Method_BLOCK, height), wire.DecodeBlock, c.check.Block)
}

func (c *Client) TxHashes(ctx context.Context, height int64) ([]crypto.Hash, error) {
	return checked(ctx, c, at(pb.Method_TX_HASHES, height), decodeHashes, c.check.TxHashes)
}

func (c *Client) Results(ctx context.Context, height int64) (*abci.ResponseFinalizeBlock, error) {
	return checked(ctx, c, at(pb.Method_RESULTS, height), decodeResults, c.check.Results)
}

func (c *Client) Params(ctx context.Context, height int64) (*cmtproto.ConsensusParams, error) {
	request := &pb.Request{Method: pb.Method_PARAMS, Height: height, MinHeight: height - 1}
	return checked(ctx, c, request, func(data []byte) (*cmtproto.ConsensusParams, error) {
		return decodeABCI[cmtproto.ConsensusParams](data, shape{3: {1: nil}}, 1)
	}, c.check.Params)
}

func (c *Client) Sizes(ctx context.Context, from int64, count int) ([]source.Size, error) {
	request := &pb.Request{Method: pb.Method_SIZES, Height: from, Limit: uint32(count), MinHeight: from + int64(count) - 1}
	return askUnverified(ctx, c, "the sizes of blocks", request, func(reply *pb.Reply) ([]source.Size, error) {
		return exactly(reply.Data, count, decodeSize)
	})
}

func exactly[T any](data []byte, count int, decode func([]byte) (T, error)) ([]T, error) {
	items, err := list.Decode(data, count, decode)
	if err == nil && len(items) != count {
		err = fmt.Errorf("it has %d items, not %d", len(items), count)
	}
	return items, err
}

func optional[T any](data []byte, decode func([]byte) (*T, error)) (*T, error) {
	items, err := list.Decode(data, 1, decode)
	if len(items) == 0 {
		return nil, err
	}
	return items[0], nil
}

func (c *Client) Info(ctx context.Context) (*abci.ResponseInfo, error) {
	request := &pb.Request{Method: pb.Method_INFO, MinHeight: c.tip()}
	return askUnverified(ctx, c, "the application's Info", request, func(reply *pb.Reply) (*abci.ResponseInfo, error) {
		return decodeABCI[abci.ResponseInfo](reply.Data, nil, 1)
	})
}

func (c *Client) Query(ctx context.Context, query *abci.RequestQuery) (*abci.ResponseQuery, error) {
	asked := *query
	asked.Prove = query.Prove || c.check.Strict
	data, err := asked.Marshal()
	if err != nil {
		return nil, err
	}
	request := &pb.Request{Method: pb.Method_QUERY, Data: data, MinHeight: c.tip()}
	if query.Height > 0 {
		request.MinHeight = min(request.MinHeight, query.Height)
	}
	return ask(ctx, c, request, func(ctx context.Context, reply *pb.Reply, _ bool) (*abci.ResponseQuery, error) {
		answer, err := decodeABCI[abci.ResponseQuery](reply.Data, shape{8: {1: nil}}, 1)
		if err == nil {
			err = c.check.Query(ctx, query, answer, request.MinHeight)
		}
		if err == nil && !query.Prove {
			answer.ProofOps = nil
		}
		return answer, err
	})
}

func (c *Client) CheckTx(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error) {
	request := &pb.Request{Method: pb.Method_CHECK_TX, Data: tx, MinHeight: c.tip()}
	return askUnverified(ctx, c, "the answer of CheckTx", request, func(reply *pb.Reply) (*abci.ResponseCheckTx, error) {
		return decodeABCI[abci.ResponseCheckTx](reply.Data, resultShape(), 1)
	})
}

func (c *Client) Unconfirmed(ctx context.Context, limit int) (source.Mempool, error) {
	request := &pb.Request{Method: pb.Method_UNCONFIRMED, Limit: uint32(limit)}
	return askUnverified(ctx, c, "a mempool", request, func(reply *pb.Reply) (source.Mempool, error) {
		txs, err := list.Decode(reply.Data, limit, decodeOwnTx)
		return source.Mempool{Txs: txs, Count: int(reply.Total), Bytes: reply.Bytes}, err
	})
}

// Broadcast fails as a whole only if nothing was sent.
func (c *Client) Broadcast(ctx context.Context, txs []wire.Tx, check bool) ([]source.Outcome, error) {
	outcomes := make([]source.Outcome, 0, len(txs))
	for len(outcomes) < len(txs) {
		part := firstPart(txs[len(outcomes):])
		request := &pb.Request{Method: pb.Method_BROADCAST, Data: wire.EncodeTxs(part), Check: check}
		answered, err := ask(ctx, c, request, func(_ context.Context, reply *pb.Reply, again bool) ([]source.Outcome, error) {
			answered, err := exactly(reply.Data, len(part), decodeOutcome)
			for i, outcome := range answered {
				// The holder that was asked before may have taken it, and passed it on.
				if again && outcome.Err != nil && strings.Contains(outcome.Err.Error(), "tx already exists in cache") {
					answered[i] = source.Outcome{Check: &abci.ResponseCheckTx{}}
				}
			}
			return answered, err
		})
		if source.IsUnable(err) && len(outcomes) == 0 {
			return nil, err
		}
		if outcomes = append(outcomes, answered...); err != nil {
			for range part {
				outcomes = append(outcomes, source.Outcome{Err: err})
			}
		}
	}
	return outcomes, nil
}

func firstPart(txs []wire.Tx) []wire.Tx {
	size := 0
	for i, tx := range txs {
		if size += len(tx.Bytes); i == broadcastTxs || i > 0 && size > broadcastBytes {
			return txs[:i]
		}
	}
	return txs
}

func (c *Client) Tx(ctx context.Context, hash crypto.Hash, _ bool) (*verify.Tx, error) {
	request := &pb.Request{Method: pb.Method_TX, Data: hash[:], MinHeight: c.tip()}
	return ask(ctx, c, request, func(ctx context.Context, reply *pb.Reply, _ bool) (*verify.Tx, error) {
		tx, err := optional(reply.Data, decodeTx)
		if tx == nil && err == nil && c.check.Strict {
			err = fmt.Errorf("tx (%s) not found; %w that it is absent", hash, verify.ErrUnverifiable)
		}
		if tx == nil {
			return nil, err
		}
		if crypto.Sum(tx.Tx) != hash {
			return nil, fmt.Errorf("%w: it is another transaction", verify.ErrForged)
		}
		return tx, c.check.Tx(ctx, tx)
	})
}

func (c *Client) search(method pb.Method, s source.Search) *pb.Request {
	return &pb.Request{
		Method: method, MinHeight: c.tip(), Data: []byte(s.Text),
		Descending: s.Descending, Offset: uint32(min(s.Offset, math.MaxInt32)), Limit: uint32(s.Limit),
	}
}

func (c *Client) SearchTxs(ctx context.Context, s source.Search, _ bool) (source.Page[*verify.Tx], error) {
	return askUnverified(ctx, c, "a search", c.search(pb.Method_SEARCH_TXS, s), func(reply *pb.Reply) (source.Page[*verify.Tx], error) {
		txs, err := list.Decode(reply.Data, s.Limit, decodeTx)
		for i := 0; i < len(txs) && err == nil; i++ {
			err = c.check.Tx(ctx, txs[i])
		}
		return source.Page[*verify.Tx]{Items: txs, Total: int(reply.Total)}, err
	})
}

func (c *Client) SearchBlocks(ctx context.Context, s source.Search) (source.Page[int64], error) {
	return askUnverified(ctx, c, "a search", c.search(pb.Method_SEARCH_BLOCKS, s), func(reply *pb.Reply) (source.Page[int64], error) {
		heights, err := list.Decode(reply.Data, s.Limit, decodeHeight)
		for i := 0; i < len(heights) && err == nil; i++ {
			_, err = c.check.Known(ctx, heights[i])
		}
		return source.Page[int64]{Items: heights, Total: int(reply.Total)}, err
	})
}

func (c *Client) Sent(ctx context.Context, hash crypto.Hash) (source.Sent, error) {
	request := &pb.Request{Method: pb.Method_SENT, Data: hash[:], MinHeight: c.tip()}
	return askUnverified(ctx, c, "a transaction's messages", request, func(reply *pb.Reply) (source.Sent, error) {
		messages, err := list.Decode(reply.Data, maxMessages, decodeMessage)
		for _, message := range messages {
			if message.Origin != hash || message.Source != c.check.Shard {
				err = fmt.Errorf("%w: the messages are another transaction's", verify.ErrForged)
			}
		}
		return source.Sent{Height: reply.Height, Messages: messages}, err
	})
}

func (c *Client) Received(ctx context.Context, from uint32, sequence uint64) (*receipt.Receipt, error) {
	request := &pb.Request{Method: pb.Method_RECEIVED, Source: from, Sequence: sequence, MinHeight: c.tip()}
	return askUnverified(ctx, c, "a message's receipt", request, func(reply *pb.Reply) (*receipt.Receipt, error) {
		return optional(reply.Data, decodeReceipt)
	})
}

func (c *Client) RoundState(ctx context.Context, full bool) ([]byte, error) {
	request := &pb.Request{Method: pb.Method_ROUND_STATE, Full: full}
	return askUnverified(ctx, c, "the state of consensus", request, func(reply *pb.Reply) ([]byte, error) {
		if !json.Valid(reply.Data) {
			return nil, errors.New("it is not JSON")
		}
		return reply.Data, nil
	})
}

func (c *Client) ConsensusEvents(ctx context.Context, after source.Cursor) (source.Events, error) {
	request := &pb.Request{Method: pb.Method_CONSENSUS_EVENTS, Data: []byte(after.Node), Sequence: after.After}
	return askUnverified(ctx, c, "the events of consensus", request, func(reply *pb.Reply) (source.Events, error) {
		events, err := list.Decode(reply.Data, maxEvents, decodeEvent)
		if len(reply.CursorNode) > maxTextBytes/2 {
			err = errors.New("its cursor is too long")
		}
		return source.Events{Events: events, Next: source.Cursor{Node: string(reply.CursorNode), After: reply.Cursor}}, err
	})
}
