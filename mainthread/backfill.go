package mainthread

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/mainthread/internal/headersync"
	"github.com/shardmint/shardmint/wire"
)

// ErrBadHeaders is wrapped by an error that a peer's false headers have caused.
var ErrBadHeaders = headersync.ErrBadHeaders

// Backfill is Header for any height up to the tip. If the header was skipped or pruned, it fetches it from
// peers and verifies it backwards from the stored ones. If it cannot, its error says why, and wraps
// actors.ErrNoHeader.
func (h *Headers) Backfill(ctx context.Context, shard uint32, height int64) (*wire.CertifiedHeader, error) {
	header, err := h.Header(shard, height)
	if !errors.Is(err, actors.ErrNoHeader) || height < h.first || height > h.Tip(shard).Height {
		return header, err
	}
	if header, err = h.syncer.Backfill(ctx, shard, height); err != nil {
		return nil, fmt.Errorf("%w: cannot verify height %d of shard %d: %w", actors.ErrNoHeader, height, shard, err)
	}
	return header, nil
}

// BackfillCommittee is to Committee as Backfill is to Header.
func (h *Headers) BackfillCommittee(ctx context.Context, shard uint32, height int64) (*wire.Committee, error) {
	committee, err := h.Committee(shard, height)
	if !errors.Is(err, actors.ErrNoHeader) {
		return committee, err
	}
	header, err := h.Backfill(ctx, shard, height)
	if err != nil {
		return nil, err
	}
	if committee, err = h.syncer.BackfillCommittee(ctx, header); err != nil {
		return nil, fmt.Errorf("%w: cannot verify the committee of height %d of shard %d: %w", actors.ErrNoHeader, height, shard, err)
	}
	return committee, nil
}

// backfillTimeout bounds each fetch of a Backfilling.
const backfillTimeout = 15 * time.Second

// Backfilling is Headers for readers that may wait for the network, such as a light node's RPC.
type Backfilling struct {
	*Headers
	ctx context.Context
}

// Backfilling returns a view whose fetches end, at the latest, with ctx.
func (h *Headers) Backfilling(ctx context.Context) Backfilling { return Backfilling{h, ctx} }

// Earliest returns 0: how far back the view reaches depends on the peers.
func (Backfilling) Earliest(uint32) int64 { return 0 }

// Header is Headers.Backfill.
func (r Backfilling) Header(shard uint32, height int64) (*wire.CertifiedHeader, error) {
	ctx, cancel := context.WithTimeout(r.ctx, backfillTimeout)
	defer cancel()
	return r.Backfill(ctx, shard, height)
}

// Committee is Headers.BackfillCommittee.
func (r Backfilling) Committee(shard uint32, height int64) (*wire.Committee, error) {
	ctx, cancel := context.WithTimeout(r.ctx, backfillTimeout)
	defer cancel()
	return r.BackfillCommittee(ctx, shard, height)
}
