package mainthread

import (
	"context"

	"github.com/shardmint/shardmint/wire"
)

// Release is the former name of Leave. The interface shard.Main still calls it by this name.
//
// Deprecated: Use [Main.Leave].
func (m *Main) Release(shard uint32) { m.Leave(shard) }

// Recall is the former name of Backfill.
//
// Deprecated: Use [Headers.Backfill].
func (h *Headers) Recall(ctx context.Context, shard uint32, height int64) (*wire.CertifiedHeader, error) {
	return h.Backfill(ctx, shard, height)
}

// RecallCommittee is the former name of BackfillCommittee.
//
// Deprecated: Use [Headers.BackfillCommittee].
func (h *Headers) RecallCommittee(ctx context.Context, shard uint32, height int64) (*wire.Committee, error) {
	return h.BackfillCommittee(ctx, shard, height)
}

// Recalling is the former name of [Backfilling].
//
// Deprecated: Use [Backfilling].
type Recalling = Backfilling

// Recalling is the former name of Backfilling.
//
// Deprecated: Use [Headers.Backfilling].
func (h *Headers) Recalling(ctx context.Context) Backfilling { return h.Backfilling(ctx) }
