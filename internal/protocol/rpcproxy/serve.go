package rpcproxy

import (
	"context"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/pb"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// Held is a shard that this node holds.
type Held interface {
	source.Source
	// Reach waits until a height is executed, and reports whether it was.
	Reach(ctx context.Context, height int64) bool
}

// Serve answers peers' calls about a shard, whenever find says that the node holds it.
func Serve(host *network.Host, shard uint32, find func() (Held, error)) (stop func()) {
	var stops [lanes]func()
	for l := range lanes {
		stops[l] = host.Serve(l.service(shard), func(ctx context.Context, _ network.PeerID, body []byte) ([]byte, error) {
			return marshal(respond(ctx, l, find, body)), nil
		})
	}
	return func() {
		for _, stop := range stops {
			stop()
		}
	}
}

func respond(ctx context.Context, l lane, find func() (Held, error), body []byte) *pb.Reply {
	var request pb.Request
	if proto.Unmarshal(body, &request) != nil || laneOf(request.Method) != l {
		return &pb.Reply{Status: pb.Status_REFUSED, Reason: "the proxied call is malformed"}
	}
	held, err := find()
	if err != nil {
		return &pb.Reply{Status: pb.Status_UNABLE, Reason: text(err.Error())}
	}
	waiting, cancel := context.WithTimeout(ctx, behindWait)
	defer cancel()
	if request.MinHeight > 0 && !held.Reach(waiting, request.MinHeight) {
		return &pb.Reply{Status: pb.Status_BEHIND, Reason: fmt.Sprintf("it has not executed height %d yet", request.MinHeight)}
	}
	reply, err := answer(ctx, held, &request)
	switch {
	case err == nil:
		return reply
	case source.IsUnable(err) || ctx.Err() != nil:
		return &pb.Reply{Status: pb.Status_UNABLE, Reason: text(err.Error()), Earliest: source.HistoryBegins(err)}
	}
	return &pb.Reply{Status: pb.Status_REFUSED, Reason: text(err.Error())}
}

// answer's reply counts only if its error is nil.
func answer(ctx context.Context, s source.Source, r *pb.Request) (*pb.Reply, error) {
	switch r.Method {
	case pb.Method_BLOCK:
		block, err := s.Block(ctx, r.Height)
		if err != nil {
			return nil, err
		}
		return &pb.Reply{Data: block.Encode()}, nil
	case pb.Method_TX_HASHES:
		hashes, err := s.TxHashes(ctx, r.Height)
		return &pb.Reply{Data: encodeHashes(hashes)}, err
	case pb.Method_SIZES:
		sizes, err := s.Sizes(ctx, r.Height, int(min(r.Limit, source.MaxSizes)))
		return &pb.Reply{Data: list.Encode(sizes, encodeSize)}, err
	case pb.Method_RESULTS:
		return replyABCI(s.Results(ctx, r.Height))
	case pb.Method_PARAMS:
		return replyABCI(s.Params(ctx, r.Height))
	case pb.Method_INFO:
		return replyABCI(s.Info(ctx))
	case pb.Method_QUERY:
		var query abci.RequestQuery
		if err := query.Unmarshal(r.Data); err != nil {
			return nil, err
		}
		return replyABCI(s.Query(ctx, &query))
	case pb.Method_CHECK_TX:
		return replyABCI(s.CheckTx(ctx, r.Data))
	case pb.Method_UNCONFIRMED:
		pool, err := s.Unconfirmed(ctx, int(min(r.Limit, source.MaxPage)))
		return &pb.Reply{Data: wire.EncodeTxs(pool.Txs), Total: int64(pool.Count), Bytes: pool.Bytes}, err
	case pb.Method_BROADCAST:
		return answerBroadcast(ctx, s, r)
	case pb.Method_TX, pb.Method_SENT:
		return answerLookup(ctx, s, r)
	case pb.Method_SEARCH_TXS, pb.Method_SEARCH_BLOCKS:
		return answerSearch(ctx, s, r)
	case pb.Method_RECEIVED:
		read, err := s.Received(ctx, r.Source, r.Sequence)
		if read == nil {
			return &pb.Reply{}, err
		}
		return &pb.Reply{Data: list.Append(nil, encodeReceipt(read))}, err
	case pb.Method_ROUND_STATE:
		state, err := s.RoundState(ctx, r.Full)
		return &pb.Reply{Data: state}, err
	case pb.Method_CONSENSUS_EVENTS:
		seen, err := s.ConsensusEvents(ctx, source.Cursor{Node: string(r.Data), After: r.Sequence})
		return &pb.Reply{Data: list.Encode(seen.Events, encodeEvent), CursorNode: []byte(seen.Next.Node), Cursor: seen.Next.After}, err
	}
	return nil, source.Unablef("it does not know the proxied call %d", r.Method)
}

func replyABCI(message interface{ Marshal() ([]byte, error) }, err error) (*pb.Reply, error) {
	if err != nil {
		return nil, err
	}
	data, err := message.Marshal()
	return &pb.Reply{Data: data}, err
}

func answerBroadcast(ctx context.Context, s source.Source, r *pb.Request) (*pb.Reply, error) {
	txs, err := list.Decode(r.Data, broadcastTxs, decodeOwnTx)
	if err != nil {
		return nil, err
	}
	outcomes, err := s.Broadcast(ctx, txs, r.Check)
	for _, outcome := range outcomes {
		if source.IsUnable(outcome.Err) {
			return nil, outcome.Err // The node left the shard midway.
		}
	}
	return &pb.Reply{Data: list.Encode(outcomes, encodeOutcome)}, err
}

func answerLookup(ctx context.Context, s source.Source, r *pb.Request) (*pb.Reply, error) {
	hash, err := decodeHash(r.Data)
	if err != nil {
		return nil, err
	}
	if r.Method == pb.Method_SENT {
		sent, err := s.Sent(ctx, hash)
		return &pb.Reply{Height: sent.Height, Data: list.Encode(sent.Messages, crossshard.Message.Tx)}, err
	}
	tx, err := s.Tx(ctx, hash, true)
	if tx == nil {
		return &pb.Reply{}, err
	}
	return &pb.Reply{Data: list.Append(nil, encodeTx(tx))}, err
}

func answerSearch(ctx context.Context, s source.Source, r *pb.Request) (*pb.Reply, error) {
	if r.Limit > source.MaxPage {
		return nil, errors.New("the page is over the limit")
	}
	maxBytes := source.MaxQueryBytes
	if r.Method == pb.Method_SEARCH_BLOCKS {
		maxBytes = source.MaxBlockQueryBytes
	}
	q, err := source.ParseQuery(string(r.Data), maxBytes)
	if err != nil {
		return nil, err
	}
	search := source.Search{Text: string(r.Data), Query: q, Descending: r.Descending, Offset: int(r.Offset), Limit: int(r.Limit)}
	if r.Method == pb.Method_SEARCH_BLOCKS {
		page, err := s.SearchBlocks(ctx, search)
		return &pb.Reply{Data: list.Encode(page.Items, encodeHeight), Total: int64(page.Total)}, err
	}
	page, err := s.SearchTxs(ctx, search, true)
	return &pb.Reply{Data: list.Encode(page.Items, encodeTx), Total: int64(page.Total)}, err
}
