package rpc

import (
	"context"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/rpc/internal/comet"
)

const maxEvidenceBytes = 16 << 10

func (r *request) abciInfo(ctx context.Context) (any, error) {
	info, err := ask(r.endpoint, func(s source.Source) (*abci.ResponseInfo, error) { return s.Info(ctx) })
	if err != nil {
		return nil, err
	}
	return &coretypes.ResultABCIInfo{Response: *info}, nil
}

func (r *request) abciQuery(ctx context.Context) (any, error) {
	query := &abci.RequestQuery{Path: r.String("path"), Data: r.Hex("data"), Prove: r.Bool("prove")}
	query.Height, _ = r.Int("height") // The application judges it.
	if err := r.Err(); err != nil {
		return nil, err
	}
	answer, err := ask(r.endpoint, func(s source.Source) (*abci.ResponseQuery, error) { return s.Query(ctx, query) })
	if err != nil {
		return nil, err
	}
	return &coretypes.ResultABCIQuery{Response: *answer}, nil
}

func (r *request) checkTx(ctx context.Context) (any, error) {
	tx := r.Tx()
	if err := r.Err(); err != nil {
		return nil, err
	}
	return ask(r.endpoint, func(s source.Source) (*abci.ResponseCheckTx, error) { return s.CheckTx(ctx, tx) })
}

func (r *request) unconfirmedTxs(ctx context.Context) (any, error) {
	limit, _ := r.Int("limit")
	if err := r.Err(); err != nil {
		return nil, err
	}
	if limit < 1 {
		limit = defaultPerPage
	}
	pool, err := r.mempool(ctx, int(min(limit, source.MaxPage)))
	return coretypes.ResultUnconfirmedTxs{Count: len(pool.Txs), Total: pool.Count, TotalBytes: pool.Bytes, Txs: comet.Txs(pool.Txs)}, err
}

func (r *request) numUnconfirmedTxs(ctx context.Context) (any, error) {
	pool, err := r.mempool(ctx, 0)
	return coretypes.ResultUnconfirmedTxs{Count: pool.Count, Total: pool.Count, TotalBytes: pool.Bytes}, err
}

func (e *endpoint) mempool(ctx context.Context, limit int) (source.Mempool, error) {
	return ask(e, func(s source.Source) (source.Mempool, error) { return s.Unconfirmed(ctx, limit) })
}

func (r *request) flushMempool(context.Context) (any, error) {
	held, ok := r.node.Shard(r.shard)
	if !ok {
		return nil, fmt.Errorf("this node does not hold shard %d, so it has no mempool for it", r.shard)
	}
	held.Flush()
	return struct{}{}, nil
}

func (r *request) consensusState(ctx context.Context) (any, error) {
	state, err := ask(r.endpoint, func(s source.Source) ([]byte, error) { return s.RoundState(ctx, false) })
	return coretypes.ResultConsensusState{RoundState: state}, err
}

// dumpConsensusState lists no peers: with gossip, a node keeps no record of their rounds.
func (r *request) dumpConsensusState(ctx context.Context) (any, error) {
	state, err := ask(r.endpoint, func(s source.Source) ([]byte, error) { return s.RoundState(ctx, true) })
	return coretypes.ResultDumpConsensusState{RoundState: state, Peers: []coretypes.PeerStateInfo{}}, err
}

func (r *request) broadcastEvidence(context.Context) (any, error) {
	r.Require("evidence")
	var given cmttypes.Evidence
	if raw := r.Raw("evidence"); len(raw) > maxEvidenceBytes {
		r.Fail("evidence", fmt.Sprintf("has more than %d bytes", maxEvidenceBytes))
	} else if err := cmtjson.Unmarshal(raw, &given); err != nil {
		r.Fail("evidence", "must be a tendermint/DuplicateVoteEvidence: "+err.Error())
	}
	if err := r.Err(); err != nil {
		return nil, err
	}
	evidence, err := comet.ParseEvidence(given)
	if err == nil {
		err = evidence.Verify(r.node.Chain.ID)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("the evidence is invalid: %w", err)
	case evidence.First.Shard >= r.node.Chain.Shards():
		return nil, fmt.Errorf("the evidence is invalid: there is no shard %d", evidence.First.Shard)
	case r.node.SubmitEvidence == nil:
		return nil, errors.New("this node takes no evidence; send it to a miner")
	}
	if err := r.node.SubmitEvidence(evidence); err != nil {
		return nil, fmt.Errorf("failed to add evidence: %w", err)
	}
	return coretypes.ResultBroadcastEvidence{Hash: evidence.Offence().Bytes()}, nil
}
