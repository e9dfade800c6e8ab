package rpc

import (
	"context"
	"log/slog"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/env"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// Node is what the server answers from. All of it is used concurrently.
type Node struct {
	Chain *wire.Chain
	// GenesisJSON is the network's genesis file. GenesisDoc is the same as CometBFT's clients
	// know it, for one shard.
	GenesisJSON []byte
	GenesisDoc  func(shard uint32) *cmttypes.GenesisDoc
	// Version is Shardmint's own.
	Moniker, Role, Version string
	// Miner is nil unless the node is one.
	Miner *crypto.PublicKey
	// NoIndex says that the node keeps no index, so that lookups and searches go to its peers.
	NoIndex bool

	Host    *network.Host
	Headers Headers
	// Shard returns a shard if the node holds it now, which may change at any time. It is called
	// often and must be cheap.
	Shard func(shard uint32) (Shard, bool)
	// SubmitEvidence takes evidence whose signatures hold. If nil, evidence is refused.
	SubmitEvidence func(*wire.Evidence) error
	// ParamsHash returns what a header commits to for these consensus parameters. If nil,
	// proxied parameters cannot be verified.
	ParamsHash func(cmtproto.ConsensusParams) crypto.Hash
	// Logger receives the server's logs; nil discards them.
	Logger *slog.Logger
	// Env is set only in the simulation.
	Env *env.Env
}

// Headers is the node's store of verified headers.
type Headers interface {
	actors.Headers
	// Earliest returns the lowest height whose header is kept.
	Earliest(shard uint32) int64
	// HeightOf finds a header by its hash. Its error for an unknown one wraps actors.ErrNoHeader.
	HeightOf(shard uint32, hash crypto.Hash) (int64, error)
	// Syncing reports whether peers are known to be well ahead.
	Syncing(shard uint32) bool
	// Problem is not nil if the node must not answer for the shard, as after a fork.
	Problem(shard uint32) error
}

// Shard is a shard whose blocks and state the node keeps. Its methods may still be called after it
// is closed. The server changes nothing that they return.
type Shard interface {
	// Progress returns the lowest height with a block, and the highest that the application has
	// committed. With no block yet, earliest is executed+1. It must be cheap.
	Progress() (earliest, executed int64)
	// Problem says why the shard is paused, halted, still joining or closed, and is nil when all is
	// well. While it is not, the server asks other holders first. It must be cheap.
	Problem() error
	// Changed returns a channel that is closed when executed next moves, or the shard is closed.
	Changed() <-chan struct{}

	Block(height int64) (*wire.MsgBlock, error)
	Results(height int64) (*abci.ResponseFinalizeBlock, error)
	// Params returns the parameters that govern the block at a height, up to executed+1.
	Params(height int64) (cmtproto.ConsensusParams, error)

	Info(ctx context.Context) (*abci.ResponseInfo, error)
	Query(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error)
	// CheckTx asks the application and leaves the mempool alone. It refuses the reserved prefix.
	CheckTx(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error)

	// Submit never blocks. Either it refuses the transaction at once and never calls done, or it
	// queues it for CheckTx and calls done once. done may be nil, and does not block. The error for
	// a duplicate holds the words that clients look for: "tx already exists in cache".
	Submit(tx wire.Tx, done func(*abci.ResponseCheckTx, error)) error
	// Watch returns a channel that gets the transaction's result when a later block with it is
	// committed. The channel is closed with no value if the shard is, or already was, closed.
	Watch(hash crypto.Hash) (committed <-chan *abci.TxResult, cancel func())
	// Unconfirmed returns the first limit transactions of the mempool, and the size of all of it.
	Unconfirmed(limit int) (txs []wire.Tx, count int, bytes int64)
	Flush()

	// Tx returns nil, nil for an unknown transaction. It and the searches first wait for the index
	// to reach the executed height.
	Tx(ctx context.Context, hash crypto.Hash) (*abci.TxResult, error)
	SearchTxs(ctx context.Context, q *query.Query, descending bool, offset, limit int) (page []*abci.TxResult, total int, err error)
	SearchBlocks(ctx context.Context, q *query.Query, descending bool, offset, limit int) (heights []int64, total int, err error)

	// Sent returns the messages of a committed transaction, or height 0 if it sent none. One that
	// could not leave appears as its bounce, in the shard's channel to itself.
	Sent(hash crypto.Hash) (height int64, messages []crossshard.Message, err error)
	// Received returns nil, nil while the message is unread.
	Received(source uint32, sequence uint64) (*receipt.Receipt, error)

	Consensus() consensus.Snapshot
	// ConsensusEvents waits for events after a cursor, where 0 means now, and returns the next
	// cursor, also along with an error.
	ConsensusEvents(ctx context.Context, after uint64) ([]consensus.Event, uint64, error)
}
