package commits

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
)

// blocks has three blocks, each with one transaction, and fails its first read.
type blocks struct {
	reads atomic.Int64
	atTip chan struct{}
}

func (b *blocks) TxHashes(ctx context.Context, height int64) ([]crypto.Hash, error) {
	if b.reads.Add(1) == 1 {
		return nil, errors.New("no holder")
	}
	if height > 3 {
		b.atTip <- struct{}{}
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return []crypto.Hash{{byte(height)}}, nil
}

func (b *blocks) Results(_ context.Context, height int64) (*abci.ResponseFinalizeBlock, error) {
	return &abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{{Code: uint32(height)}}}, nil
}

func TestALateWaiterTakesTheFollowerBack(t *testing.T) {
	shard := &blocks{atTip: make(chan struct{}, 4)}
	f := NewFollower(shard)
	ctx, cancel := context.WithCancel(t.Context())
	// This call began after block 2, so the copy of its transaction there is not its answer.
	failed := make(chan error)
	go func() { _, err := f.Wait(ctx, crypto.Hash{2}, 3); failed <- err }()
	<-shard.atTip

	result, err := f.Wait(t.Context(), crypto.Hash{2}, 1)
	require.NoError(t, err)
	require.Equal(t, &abci.TxResult{Height: 2, Result: abci.ExecTxResult{Code: 2}}, result)
	cancel()
	require.ErrorIs(t, <-failed, context.Canceled)
	require.Empty(t, f.waiting)
}
