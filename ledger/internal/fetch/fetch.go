// Package fetch gets blocks by height from the peers that hold a shard, and serves this node's.
package fetch

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/protocol/peers"
	"github.com/shardmint/shardmint/ledger/internal/blockstore"
	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/network"
)

const (
	// An answer ends with the block that takes it past spanBytes.
	spanBytes = 2 << 20
	maxSpan   = 128
	parallel  = 4
	// failingFor is how long holders that only fail are waited for, once others have pruned a block.
	failingFor = 2 * time.Minute
)

// ErrPruned means that every holder has deleted the block, is itself waiting for it, or is one of
// a few that have long failed to answer.
var ErrPruned = errors.New("its holders have pruned the next block")

func service(shard uint32, maxBlockBytes int) network.Service {
	return network.Service{
		Name: fmt.Sprint("blocks/", shard), MaxRequestBytes: 64, MaxResponseBytes: spanBytes + maxBlockBytes,
		PerPeer: parallel, Rate: 200, Timeout: 10 * time.Second,
	}
}

// Serve answers peers from store until stop is called.
func Serve(host *network.Host, shard uint32, maxBlockBytes int, store *blockstore.Store) (stop func()) {
	return host.Serve(service(shard, maxBlockBytes), func(_ context.Context, _ network.PeerID, data []byte) ([]byte, error) {
		var request pb.BlocksRequest
		if err := proto.Unmarshal(data, &request); err != nil {
			return nil, fmt.Errorf("malformed request for blocks: %w", err)
		}
		span := store.Span()
		response := &pb.BlocksResponse{Earliest: span.Earliest}
		for i := range int64(min(request.GetCount(), maxSpan)) {
			height := request.GetFrom() + i
			if height < max(1, span.Earliest) || height > span.Executed || len(response.Blocks) >= spanBytes {
				break
			}
			var err error
			if response.Blocks, err = store.AppendBlock(response.Blocks, height); err != nil {
				return nil, fmt.Errorf("height %d cannot be read", height)
			}
		}
		return proto.Marshal(response)
	})
}

// Fetcher asks several holders at once. It is not safe for concurrent use.
type Fetcher struct {
	host    *network.Host
	headers actors.Headers
	shard   uint32
	service network.Service
	// span is how many blocks fitted in recent answers. Parallel requests ask for that many each, so that
	// their answers leave no gap.
	span    int64
	ranking peers.Ranking
	// prunedAt is the last height that a holder said was pruned, and prunedSince when one first did.
	prunedAt    int64
	prunedSince time.Time
}

// New returns a fetcher that checks blocks against headers.
func New(host *network.Host, headers actors.Headers, shard uint32, maxBlockBytes int) *Fetcher {
	return &Fetcher{host: host, headers: headers, shard: shard, service: service(shard, maxBlockBytes), span: maxSpan / 4}
}

type answer struct {
	blocks []blockstore.Decided
	pruned bool
	err    error
}

// errHeader is wrapped by a failure of the node's own headers, which says nothing of the peer.
var errHeader = errors.New("cannot read the block's header")

// Blocks returns at least the block at from, and the next ones up to at most to, each checked
// against its certified header. It tries each holder once before it gives up.
func (f *Fetcher) Blocks(ctx context.Context, from, to int64) ([]blockstore.Decided, error) {
	holders := f.ranking.Order(f.host.Holders(f.shard))
	failure := errors.New("no peer that holds the shard is connected")
	var pruned, failing int
	for first, peer := range holders {
		answers := f.askAll(ctx, holders[first:], from, to)
		if blocks := f.join(answers); len(blocks) > 0 {
			return blocks, nil
		}
		failure = fmt.Errorf("peer %s does not have it", peer)
		switch a := answers[0]; {
		case errors.Is(a.err, errHeader):
			return nil, a.err
		case a.err != nil:
			failure = fmt.Errorf("peer %s: %w", peer, a.err)
			failing++
		case a.pruned:
			pruned++
		}
	}
	// A later header proves that a quorum has executed the block, so a liar cannot make the last
	// nodes with the shard's state give it up.
	if to > from && f.gone(from, pruned, failing) {
		return nil, ErrPruned
	}
	return nil, failure
}

// gone decides whether a block is lost, from how many holders have pruned it and how many failed to answer.
// One that fails may be honest and have it. It may also fail on purpose, so it is not waited for
// without end, unless such holders are the greater number.
func (f *Fetcher) gone(height int64, pruned, failing int) bool {
	if pruned == 0 {
		f.prunedAt = 0
		return false
	}
	if f.prunedAt != height {
		f.prunedAt, f.prunedSince = height, time.Now()
	}
	return failing == 0 || failing <= pruned && time.Since(f.prunedSince) > failingFor
}

// Has reports whether a peer serves the certified block of a height. It is safe for concurrent use.
func (f *Fetcher) Has(ctx context.Context, peer network.PeerID, height int64) bool {
	return len(f.ask(ctx, peer, height, 1).blocks) > 0
}

// askAll asks for consecutive spans: the first of holders[0], the others of holders that are not
// shunned. It does not hedge, since the aim is throughput and a second copy of a span would halve that.
func (f *Fetcher) askAll(ctx context.Context, holders []network.PeerID, from, to int64) []answer {
	good := 1
	for good < len(holders) && !f.ranking.Shunned(holders[good]) {
		good++
	}
	answers := make([]answer, min(parallel, (to-from)/f.span+1))
	var asking sync.WaitGroup
	for i := range answers {
		start := from + int64(i)*f.span
		asking.Go(func() { answers[i] = f.ask(ctx, holders[i%good], start, min(f.span, to-start+1)) })
	}
	asking.Wait()
	for i, a := range answers {
		if len(a.blocks) == 0 {
			f.ranking.Shun(holders[i%good])
		}
	}
	return answers
}

// join returns the blocks up to the first gap, and fits the span to what came.
func (f *Fetcher) join(answers []answer) (blocks []blockstore.Decided) {
	for i, a := range answers {
		blocks = append(blocks, a.blocks...)
		if got := int64(len(a.blocks)); got < f.span {
			if got > 0 && i < len(answers)-1 {
				f.span = got
			}
			return blocks
		}
	}
	f.span = min(maxSpan, f.span+f.span/4+1)
	return blocks
}

func (f *Fetcher) ask(ctx context.Context, peer network.PeerID, from, count int64) answer {
	request, err := proto.Marshal(&pb.BlocksRequest{From: from, Count: uint32(count)})
	if err != nil {
		return answer{err: err}
	}
	data, err := f.host.Request(ctx, peer, f.service, request)
	if err != nil {
		return answer{err: err}
	}
	blocks, earliest, err := decodeAnswer(data, int(count))
	if err != nil {
		f.host.Penalize(peer, err.Error())
		return answer{err: err}
	}
	for i := range blocks {
		header, unknown := f.headers.Header(f.shard, from+int64(i))
		if unknown != nil {
			return answer{err: fmt.Errorf("%w: %w", errHeader, unknown)}
		}
		if blocks[i].Certificate.Block != header.Certificate.Block {
			err := fmt.Errorf("its block at height %d is not the certified one", header.Height)
			f.ranking.Contradicted(f.host, peer, f.shard, err.Error())
			return answer{err: err}
		}
		// The peer's certificate is not verified, and ours is.
		blocks[i].Certificate = header.Certificate
	}
	return answer{blocks: blocks, pruned: earliest > from}
}

func decodeAnswer(data []byte, most int) (blocks []blockstore.Decided, earliest int64, err error) {
	var response pb.BlocksResponse
	if err := proto.Unmarshal(data, &response); err != nil {
		return nil, 0, err
	}
	blocks, err = list.Decode(response.GetBlocks(), most, blockstore.Decode)
	return blocks, response.GetEarliest(), err
}
