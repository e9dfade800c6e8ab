package rpc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/rpc/internal/comet"
	"github.com/shardmint/shardmint/wire"
)

const defaultPerPage = 30

// height reads the height parameter, and returns any error in the parameters read so far. ahead is how far
// beyond the latest block the route can see.
func (r *request) height(ahead int64) (int64, error) {
	height, given := r.Int("height")
	if err := r.Err(); err != nil {
		return 0, err
	}
	latest, first := r.Latest(), r.node.Chain.InitialHeight
	highest := max(latest, r.node.Headers.Tip(r.shard).Height) + ahead
	switch {
	case !given && latest+ahead < first:
		return 0, fmt.Errorf("shard %d has no block yet; try again shortly", r.shard)
	case !given:
		return latest + ahead, nil
	case height <= 0:
		return 0, fmt.Errorf("height must be greater than 0, but got %d", height)
	case height > highest:
		return 0, fmt.Errorf("height %d must be less than or equal to the current blockchain height %d", height, highest)
	case height < first:
		return 0, source.Pruned(height, first)
	}
	return height, nil
}

// heightOfHash returns 0 for a hash that is no header's. CometBFT answers that with null.
func (r *request) heightOfHash(ctx context.Context) (int64, error) {
	hash, ok := r.AnyHash("hash")
	if err := r.Err(); err != nil || !ok {
		return 0, err
	}
	r.settled(ctx) // The client may have the hash from a block whose header is still being stored.
	height, err := r.node.Headers.HeightOf(r.shard, hash)
	if errors.Is(err, actors.ErrNoHeader) {
		return 0, nil
	}
	return height, err
}

func (r *request) header(ctx context.Context) (any, error) {
	height, err := r.height(0)
	if err != nil {
		return nil, err
	}
	return r.headerAt(ctx, height)
}

func (r *request) headerByHash(ctx context.Context) (any, error) {
	height, err := r.heightOfHash(ctx)
	if height == 0 {
		return coretypes.ResultHeader{}, err
	}
	return r.headerAt(ctx, height)
}

func (r *request) headerAt(ctx context.Context, height int64) (any, error) {
	header, err := r.Header(ctx, height)
	if err != nil {
		return nil, err
	}
	return r.chain.HeaderResult(header), nil
}

func (r *request) commit(ctx context.Context) (any, error) {
	height, err := r.height(0)
	if err != nil {
		return nil, err
	}
	// Certificates are not unique. Below the tip, the store has the one that the next header commits to.
	canonical := height < r.node.Headers.Tip(r.shard).Height
	header, err := r.Header(ctx, height)
	if err != nil {
		return nil, err
	}
	return r.chain.CommitResult(header, canonical), nil
}

func (r *request) validators(ctx context.Context) (any, error) {
	paging := r.paging()
	height, err := r.height(1)
	if err != nil {
		return nil, err
	}
	if height > r.node.Chain.InitialHeight && height-1 > r.node.Headers.Tip(r.shard).Height {
		if _, err := r.Header(ctx, height-1); err != nil {
			return nil, err
		}
	}
	committee, err := r.node.Headers.Committee(r.shard, height)
	if earliest := r.node.Headers.Earliest(r.shard); err != nil && height < earliest {
		return nil, source.Pruned(height, earliest)
	} else if err != nil {
		return nil, err
	}
	if err := paging.within(committee.Size()); err != nil {
		return nil, err
	}
	result := coretypes.ResultValidators{BlockHeight: height, Total: committee.Size()}
	for i := paging.offset(); i < committee.Size() && result.Count < paging.size; i++ {
		member := committee.Member(i)
		result.Validators, result.Count = append(result.Validators, comet.Validator(member.Key, member.Weight)), result.Count+1
	}
	return result, nil
}

func (r *request) blockchain(ctx context.Context) (any, error) {
	from, _ := r.Int("minHeight")
	to, _ := r.Int("maxHeight")
	if err := r.Err(); err != nil {
		return nil, err
	}
	if from < 0 || to < 0 {
		return nil, errors.New("heights must be non-negative")
	}
	latest := r.settled(ctx)
	if to == 0 || to > latest {
		to = latest
	}
	if from = max(from, r.node.Headers.Earliest(r.shard), r.node.Chain.InitialHeight, to-source.MaxSizes+1); from > to {
		return nil, fmt.Errorf("min height %d can't be greater than max height %d", from, to)
	}
	sizes := r.sizesOf(ctx, from, int(to-from+1))
	result := struct {
		LastHeight int64             `json:"last_height"`
		Metas      []comet.BlockMeta `json:"block_metas"`
	}{LastHeight: latest}
	for height := to; height >= from; height-- {
		header, err := r.Header(ctx, height)
		if err != nil {
			return nil, err
		}
		size := source.Size{Txs: -1, Bytes: -1}
		if sizes != nil {
			size = sizes[height-from]
		}
		if header.Txs == wire.TxRoot(nil) {
			size.Txs = 0
		}
		result.Metas = append(result.Metas, r.chain.BlockMeta(header, size.Txs, size.Bytes))
	}
	return result, nil
}

// sizesOf returns nil if no holder can give the sizes, since the headers are useful without them.
func (e *endpoint) sizesOf(ctx context.Context, from int64, count int) []source.Size {
	if _, held := e.node.Shard(e.shard); !held && !e.peers.Reachable() {
		return nil
	}
	sizes, _ := ask(e, func(s source.Source) ([]source.Size, error) { return s.Sizes(ctx, from, count) })
	return sizes
}

func (r *request) block(ctx context.Context) (any, error) {
	height, err := r.height(0)
	if err != nil {
		return nil, err
	}
	return r.blockAt(ctx, height)
}

func (r *request) blockByHash(ctx context.Context) (any, error) {
	height, err := r.heightOfHash(ctx)
	if height == 0 {
		return coretypes.ResultBlock{}, err
	}
	return r.blockAt(ctx, height)
}

func (r *request) blockAt(ctx context.Context, height int64) (*comet.BlockResult, error) {
	block, err := r.Block(ctx, height)
	if err != nil {
		return nil, err
	}
	return r.chain.Block(block), nil
}

func (r *request) blockResults(ctx context.Context) (any, error) {
	height, err := r.height(0)
	if err != nil {
		return nil, err
	}
	results, err := r.Results(ctx, height)
	if err != nil {
		return nil, err
	}
	encoded, err := comet.BlockResults(height, results)
	return json.RawMessage(encoded), err
}

func (r *request) consensusParams(ctx context.Context) (any, error) {
	ahead := int64(1)
	if _, held := r.healthy(); r.config.VerifiedOnly && !held {
		ahead = 0 // No header commits to the next block's yet.
	}
	height, err := r.height(ahead)
	if err != nil {
		return nil, err
	}
	params, err := ask(r.endpoint, func(s source.Source) (*cmtproto.ConsensusParams, error) { return s.Params(ctx, height) })
	if err != nil {
		return nil, err
	}
	return coretypes.ResultConsensusParams{BlockHeight: height, ConsensusParams: cmttypes.ConsensusParams{}.Update(params)}, nil
}
