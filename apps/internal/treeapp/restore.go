package treeapp

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"math"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/internal/statetree"
)

// restore is the progress of taking in a snapshot.
type restore struct {
	state  *statetree.Import
	height int64
	chunks uint32
	next   uint32
}

// OfferSnapshot begins to restore a snapshot, in place of any other. A snapshot's hash is the
// application hash itself, so a wrong one is refused before a chunk is fetched.
func (b *Base) OfferSnapshot(_ context.Context, req *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := req.Snapshot
	result := abci.ResponseOfferSnapshot_ACCEPT
	switch {
	case b.tree.Height() > 0:
		result = abci.ResponseOfferSnapshot_ABORT
	case s != nil && s.Format != statetree.ChunkFormat:
		result = abci.ResponseOfferSnapshot_REJECT_FORMAT
	case s == nil || s.Height == 0 || s.Height > math.MaxInt64 || s.Chunks == 0,
		len(req.AppHash) != sha256.Size || !bytes.Equal(s.Hash, req.AppHash):
		result = abci.ResponseOfferSnapshot_REJECT
	default:
		state, err := b.tree.Import([sha256.Size]byte(req.AppHash))
		if err != nil {
			return nil, err
		}
		b.block, b.restore = nil, &restore{state: state, height: int64(s.Height), chunks: s.Chunks}
	}
	return &abci.ResponseOfferSnapshot{Result: result}, nil
}

// ApplySnapshotChunk takes the chunks in order. It checks each against the application hash, so
// the sender of a corrupt one is known at once.
func (b *Base) ApplySnapshotChunk(_ context.Context, req *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	answer := func(result abci.ResponseApplySnapshotChunk_Result) *abci.ResponseApplySnapshotChunk {
		return &abci.ResponseApplySnapshotChunk{Result: result}
	}
	r := b.restore
	switch {
	case r == nil:
		return answer(abci.ResponseApplySnapshotChunk_ABORT), nil
	case req.Index < r.next:
		return answer(abci.ResponseApplySnapshotChunk_ACCEPT), nil
	case req.Index > r.next:
		return answer(abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT), nil
	}

	whole, err := r.state.Add(req.Chunk)
	if errors.Is(err, statetree.ErrBadChunk) {
		retry := answer(abci.ResponseApplySnapshotChunk_RETRY)
		retry.RefetchChunks = []uint32{req.Index}
		if req.Sender != "" {
			retry.RejectSenders = []string{req.Sender}
		}
		return retry, nil
	}
	if err != nil {
		return nil, err
	}
	r.next++
	if whole != (r.next == r.chunks) {
		b.restore = nil
		return answer(abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT), b.tree.Clear()
	}
	if whole {
		if err := b.finishRestore(); err != nil {
			return nil, err
		}
	}
	return answer(abci.ResponseApplySnapshotChunk_ACCEPT), nil
}

func (b *Base) finishRestore() error {
	staged, err := b.tree.Begin().Stage()
	if err != nil {
		return err
	}
	if err := b.tree.Commit(staged, b.restore.height); err != nil {
		return err
	}
	b.restore = nil
	// The node has no blocks below this height, so the next to join needs a snapshot too.
	b.snapshots.take(b.tree.Latest())
	return nil
}
