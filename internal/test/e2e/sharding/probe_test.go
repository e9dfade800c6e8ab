package sharding

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/kvstore"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/node"
)

var errCrash = errors.New("the test stops the application here")

// quirks are the ways in which a test bends its probes. Each may be nil.
type quirks struct {
	opens    func(index int) error
	prepare  func(p *probe, txs [][]byte) [][]byte
	rejects  func(p *probe, txs [][]byte) bool
	finalize func(p *probe, request *abci.RequestFinalizeBlock, answer *abci.ResponseFinalizeBlock)
	// committed runs once the state is on disk, and gives Commit's retain height and error.
	committed func(p *probe, block *abci.RequestFinalizeBlock) (int64, error)
	offers    func(p *probe, snapshots []*abci.Snapshot) []*abci.Snapshot
	serves    func(p *probe, request *abci.RequestLoadSnapshotChunk, chunk []byte)
	applies   func(p *probe, index uint32) error
}

// probe is kvstore with cross-shard messages. It sends what [sending] describes, writes each message
// that it gets into its state, and refuses those of refusedBytes. Its CheckTx admits everything.
type probe struct {
	abci.Application
	quirks
	node  int
	shard uint32
	block *abci.RequestFinalizeBlock
	close func() error
}

const (
	sendFormat   = "send=%d messages of %d bytes to shard %d"
	refusedBytes = 13
)

// sending is a transaction that sends messages.
func sending(count, size int, to uint32) []byte { return fmt.Appendf(nil, sendFormat, count, size, to) }

// probes writes a network of probes, and starts no node.
func probes(t testing.TB, o testnet.Options, q quirks) network {
	t.Helper()
	own := o.Genesis
	o.App, o.Genesis = "kvstore", func(g *config.Genesis) {
		if g.AppState = []byte(`{"validator_txs": true}`); own != nil {
			own(g)
		}
	}
	return network{nodetest.New(t, nodetest.Options{Options: o, Embed: func(i int, s node.Shard) (abci.Application, error) {
		if q.opens != nil {
			if err := q.opens(i); err != nil {
				return nil, err
			}
		}
		store, err := kvstore.Open(s.Dir)
		if err != nil {
			return nil, err
		}
		return &probe{Application: store, quirks: q, node: i, shard: s.Index, close: store.Close}, nil
	}}), t}
}

func (p *probe) Close() error { return p.close() }

func (p *probe) CheckTx(context.Context, *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return &abci.ResponseCheckTx{}, nil
}

func (p *probe) PrepareProposal(_ context.Context, request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	if p.prepare == nil {
		return &abci.ResponsePrepareProposal{Txs: request.Txs}, nil
	}
	return &abci.ResponsePrepareProposal{Txs: p.prepare(p, request.Txs)}, nil
}

func (p *probe) ProcessProposal(_ context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	if p.rejects != nil && p.rejects(p, request.Txs) {
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
}

func (p *probe) FinalizeBlock(ctx context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	p.block = request
	stored := *request
	stored.Txs = slices.Clone(request.Txs)
	for i, tx := range request.Txs {
		if m, ok := crossshard.Parse(tx); ok && (m.Bounce != 0 || len(m.Payload) != refusedBytes) {
			stored.Txs[i] = fmt.Appendf(nil, "message %d from %d=read at %d", m.Sequence, m.Source, request.Height)
		}
	}
	answer, err := p.Application.FinalizeBlock(ctx, &stored)
	if err != nil {
		return nil, err
	}
	for i, tx := range request.Txs {
		var count, size int
		var to uint32
		if _, err := fmt.Sscanf(string(tx), sendFormat, &count, &size, &to); err == nil {
			for n := range count {
				answer.TxResults[i].Events = append(answer.TxResults[i].Events, crossshard.Send(to, payload(n, size)))
			}
		}
	}
	if p.finalize != nil {
		p.finalize(p, request, answer)
	}
	return answer, nil
}

// payload is that of a transaction's nth message.
func payload(n, size int) []byte { return bytes.Repeat([]byte{byte(n)}, size) }

func (p *probe) Commit(ctx context.Context, request *abci.RequestCommit) (*abci.ResponseCommit, error) {
	answer, err := p.Application.Commit(ctx, request)
	if err == nil && p.committed != nil {
		answer.RetainHeight, err = p.committed(p, p.block)
	}
	return answer, err
}

func (p *probe) ListSnapshots(ctx context.Context, request *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	answer, err := p.Application.ListSnapshots(ctx, request)
	if err == nil && p.offers != nil {
		answer.Snapshots = p.offers(p, answer.Snapshots)
	}
	return answer, err
}

func (p *probe) LoadSnapshotChunk(ctx context.Context, request *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	answer, err := p.Application.LoadSnapshotChunk(ctx, request)
	if err == nil && p.serves != nil && len(answer.Chunk) > 0 {
		p.serves(p, request, answer.Chunk)
	}
	return answer, err
}

func (p *probe) ApplySnapshotChunk(ctx context.Context, request *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	if p.applies != nil {
		if err := p.applies(p, request.Index); err != nil {
			return nil, err
		}
	}
	return p.Application.ApplySnapshotChunk(ctx, request)
}

// retainNothing lets a node prune all that it may.
func retainNothing(_ *probe, block *abci.RequestFinalizeBlock) (int64, error) {
	return block.Height, nil
}

// rejectReserved has probes reject blocks with reserved transactions while the flag is set.
func rejectReserved(flag *atomic.Bool) func(*probe, [][]byte) bool {
	return func(_ *probe, txs [][]byte) bool { return flag.Load() && slices.ContainsFunc(txs, crossshard.Reserved) }
}

// offering hides snapshots below a height that a test sets, and notes the newest that is left.
type offering struct{ from, newest atomic.Int64 }

func (o *offering) filter(_ *probe, snapshots []*abci.Snapshot) []*abci.Snapshot {
	snapshots = slices.DeleteFunc(snapshots, func(s *abci.Snapshot) bool { return int64(s.Height) < o.from.Load() })
	for _, s := range snapshots {
		o.newest.Store(max(o.newest.Load(), int64(s.Height)))
	}
	return snapshots
}

// await waits until only snapshots of the state at or after a height are on offer.
func (o *offering) await(t testing.TB, height int64) {
	t.Helper()
	o.from.Store(height)
	nodetest.Await(t, "a snapshot", func() bool { return o.newest.Load() >= height })
}

// once reports true the first time that it is asked about a key.
type once struct{ seen sync.Map }

func (o *once) first(key string) bool {
	_, again := o.seen.LoadOrStore(key, true)
	return !again
}

// requireDelivered waits until a shard has read a transaction's messages, which must be all that it
// ever read: each once, whole and in order. It returns how many blocks they took.
func (n network) requireDelivered(via int, shard uint32, count, size int) (blocks int) {
	n.t.Helper()
	client, read := n.Client(via, shard), 0
	for height, quiet := int64(1), 0; quiet < 3; height++ {
		var txs [][]byte
		nodetest.Retry(n.t, fmt.Sprintf("block %d of shard %d", height, shard), func(ctx context.Context) error {
			result, err := client.Block(ctx, &height)
			if err == nil {
				txs = result.Block.Txs.ToSliceOfBytes()
			}
			return err
		})
		require.Less(n.t, height, int64(2000), "only %d of %d messages came", read, count)
		before := read
		for _, tx := range txs {
			if m, ok := crossshard.Parse(tx); ok {
				require.Equal(n.t, uint64(read), m.Sequence)
				require.Equal(n.t, payload(read, size), m.Payload)
				read++
			}
		}
		if read > before {
			blocks++
		} else if read >= count {
			quiet++
		}
	}
	require.Equal(n.t, count, read)
	return blocks
}

// awaitValue waits until a node gives a key this value.
func (n network) awaitValue(via int, shard uint32, key, want string) {
	n.t.Helper()
	nodetest.Retry(n.t, fmt.Sprintf("%s=%s on node %d", key, want, via), func(ctx context.Context) error {
		value, err := n.query(ctx, via, shard, "", []byte(key))
		if err == nil && string(value) != want {
			err = fmt.Errorf("it is %q", value)
		}
		return err
	})
}
