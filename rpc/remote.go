package rpc

import (
	"context"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// Remote asks the holders of one shard as a server with VerifiedOnly does, for a program that needs
// no server. Most such programs want package light, which follows the headers too.
type Remote struct{ peers *rpcproxy.Client }

// NewRemote returns a Remote that checks every answer against these headers.
func NewRemote(host *network.Host, headers actors.Headers, shard uint32) Remote {
	return Remote{rpcproxy.NewClient(host, verify.Checker{Headers: headers, Shard: shard, Strict: true})}
}

// Block returns the block of a height.
func (r Remote) Block(ctx context.Context, height int64) (*wire.MsgBlock, error) {
	return r.peers.Block(ctx, height)
}

// Tx returns a committed transaction. That there is none cannot be verified, and is an error.
func (r Remote) Tx(ctx context.Context, hash crypto.Hash) (*abci.TxResult, error) {
	tx, err := r.peers.Tx(ctx, hash, true)
	if err != nil {
		return nil, err
	}
	return &tx.TxResult, nil
}

// Query returns the value whose key is the request's data.
func (r Remote) Query(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return r.peers.Query(ctx, request)
}
