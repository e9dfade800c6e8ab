// Package source says what can be asked about a shard, be it of this node's own store or of a peer.
package source

import (
	"context"
	"errors"
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/wire"
)

// Limits on one call, which hold for clients and peers alike.
const (
	MaxPage       = 100
	MaxSizes      = 20
	MaxQueryBytes = 512
	// MaxBlockQueryBytes is for block_search, where CometBFT has no limit.
	MaxBlockQueryBytes = 8 << 10
	// MaxPageBytes bounds the transactions or blocks of a page that has more than one.
	MaxPageBytes = 32 << 20
)

// ErrPageTooLarge reports a page over MaxPageBytes.
var ErrPageTooLarge = fmt.Errorf("the page holds more than %d MiB; ask for a smaller per_page", MaxPageBytes>>20)

// Source answers for one shard.
type Source interface {
	Block(ctx context.Context, height int64) (*wire.MsgBlock, error)
	TxHashes(ctx context.Context, height int64) ([]crypto.Hash, error)
	// Sizes describes count blocks, at most MaxSizes, from a height up.
	Sizes(ctx context.Context, from int64, count int) ([]Size, error)
	Results(ctx context.Context, height int64) (*abci.ResponseFinalizeBlock, error)
	Params(ctx context.Context, height int64) (*cmtproto.ConsensusParams, error)

	Info(ctx context.Context) (*abci.ResponseInfo, error)
	Query(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error)
	CheckTx(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error)
	Unconfirmed(ctx context.Context, limit int) (Mempool, error)
	// Broadcast submits transactions in order. With check, it waits for CheckTx.
	Broadcast(ctx context.Context, txs []wire.Tx, check bool) ([]Outcome, error)

	// Tx returns nil, nil for a transaction that was never committed.
	Tx(ctx context.Context, hash crypto.Hash, prove bool) (*verify.Tx, error)
	SearchTxs(ctx context.Context, search Search, prove bool) (Page[*verify.Tx], error)
	SearchBlocks(ctx context.Context, search Search) (Page[int64], error)

	Sent(ctx context.Context, hash crypto.Hash) (Sent, error)
	// Received returns nil, nil for a message that is unread.
	Received(ctx context.Context, from uint32, sequence uint64) (*receipt.Receipt, error)

	// RoundState returns the JSON of consensus_state, or of dump_consensus_state if full.
	RoundState(ctx context.Context, full bool) ([]byte, error)
	// ConsensusEvents returns no events, and a cursor to go on from, if none come soon.
	ConsensusEvents(ctx context.Context, after Cursor) (Events, error)
}

// Size is a block's number of transactions and of bytes. Both are -1 if unknown.
type Size struct{ Txs, Bytes int }

// Mempool is the first transactions of a mempool, and the size of all of it.
type Mempool struct {
	Txs   []wire.Tx
	Count int
	Bytes int64
}

// Search asks for one page of matches.
type Search struct {
	// Text is the query as it was written.
	Text          string
	Query         *query.Query
	Descending    bool
	Offset, Limit int
}

// Page is some matches, and the number of them all.
type Page[T any] struct {
	Items []T
	Total int
}

// Sent is what a transaction sent. Height is 0 if that is nothing.
type Sent struct {
	Height   int64
	Messages []crossshard.Message
}

// Cursor is a place in one node's consensus events. The zero value, or another node's, means now.
type Cursor struct {
	Node  string
	After uint64
}

// Event is a consensus.Event, for programs that do not link consensus. Kind is CometBFT's name for it.
type Event struct {
	Kind      string
	Time      time.Time
	Height    int64
	Round     uint32
	Step      wire.Step
	Block     crypto.Hash
	Member    int
	Address   crypto.Address
	Signature crypto.Signature
}

// Events is some consensus events and the cursor after them.
type Events struct {
	Events []Event
	Next   Cursor
}

// Outcome is the fate of a submitted transaction. Check is nil if it was not waited for.
type Outcome struct {
	Check *abci.ResponseCheckTx
	Err   error
}

// Unable is the error of a source that has no answer where another might have one.
type Unable struct {
	Reason string
	// Earliest, if not 0, is where the source's history begins: the answer may lie before it.
	Earliest int64
	cause    error
}

func (u *Unable) Error() string { return u.Reason }

func (u *Unable) Unwrap() error { return u.cause }

// Unablef returns an Unable error, which wraps what fmt.Errorf would.
func Unablef(format string, args ...any) error {
	cause := fmt.Errorf(format, args...)
	return &Unable{Reason: cause.Error(), cause: cause}
}

// Pruned returns the error for a height below the earliest, in the words that clients look for.
func Pruned(height, earliest int64) error {
	return &Unable{Reason: fmt.Sprintf("height %d is not available, lowest height is %d", height, earliest), Earliest: earliest}
}

// HistoryBegins returns the Earliest of an Unable error, and 0 for any other.
func HistoryBegins(err error) int64 {
	if unable, ok := errors.AsType[*Unable](err); ok {
		return unable.Earliest
	}
	return 0
}

// IsUnable reports whether another source might answer where err was returned.
func IsUnable(err error) bool {
	_, ok := errors.AsType[*Unable](err)
	return ok
}

// ParseQuery parses CometBFT's query language.
func ParseQuery(text string, maxBytes int) (*query.Query, error) {
	if len(text) > maxBytes {
		return nil, fmt.Errorf("maximum query length exceeded: it has %d bytes, and the limit is %d", len(text), maxBytes)
	}
	q, err := query.New(text)
	if err != nil {
		return nil, fmt.Errorf("failed to parse query: %w; write conditions such as tx.height>5 AND app.key='name'", err)
	}
	for _, condition := range q.Syntax() {
		// The parser lets through numbers such as 1.2.3, on which its matcher would panic.
		if arg := condition.Arg; arg != nil && arg.Type == syntax.TNumber && arg.Number() == nil {
			return nil, fmt.Errorf("failed to parse query: %s is not a number", arg)
		}
	}
	return q, nil
}

// Pause waits before a source is asked again. It returns false if ctx ends first.
func Pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
