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

// Recall is Header for any height up to the tip. One that was skipped or pruned it fetches from
// peers and verifies back from those that are stored. If it cannot, its error says why, and wraps
// actors.ErrNoHeader.
func (h *Headers) Recall(ctx context.Context, shard uint32, height int64) (*wire.CertifiedHeader, error) {
	header, err := h.Header(shard, height)
	if !errors.Is(err, actors.ErrNoHeader) || height < h.first || height > h.Tip(shard).Height {
		return header, err
	}
	if header, err = h.syncer.Recall(ctx, shard, height); err != nil {
		return nil, fmt.Errorf("%w: cannot verify height %d of shard %d: %w", actors.ErrNoHeader, height, shard, err)
	}
	return header, nil
}

// RecallCommittee is to Committee as Recall is to Header.
func (h *Headers) RecallCommittee(ctx context.Context, shard uint32, height int64) (*wire.Committee, error) {
	committee, err := h.Committee(shard, height)
	if !errors.Is(err, actors.ErrNoHeader) {
		return committee, err
	}
	header, err := h.Recall(ctx, shard, height)
	if err != nil {
		return nil, err
	}
	if committee, err = h.syncer.RecallCommittee(ctx, header); err != nil {
		return nil, fmt.Errorf("%w: cannot verify the committee of height %d of shard %d: %w", actors.ErrNoHeader, height, shard, err)
	}
	return committee, nil
}

// recallWait bounds each fetch of a Recalling.
const recallWait = 15 * time.Second

// Recalling is Headers for readers that may wait for the network, such as a light node's RPC.
type Recalling struct {
	*Headers
	ctx context.Context
}

// Recalling returns a view whose fetches end, at the latest, with ctx.
func (h *Headers) Recalling(ctx context.Context) Recalling { return Recalling{h, ctx} }

// Earliest returns 0: how far back the view reaches depends on the peers.
func (Recalling) Earliest(uint32) int64 { return 0 }

// Header is Headers.Recall.
func (r Recalling) Header(shard uint32, height int64) (*wire.CertifiedHeader, error) {
	ctx, cancel := context.WithTimeout(r.ctx, recallWait)
	defer cancel()
	return r.Recall(ctx, shard, height)
}

// Committee is Headers.RecallCommittee.
func (r Recalling) Committee(shard uint32, height int64) (*wire.Committee, error) {
	ctx, cancel := context.WithTimeout(r.ctx, recallWait)
	defer cancel()
	return r.RecallCommittee(ctx, shard, height)
}
