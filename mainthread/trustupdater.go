package mainthread

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/mainthread/internal/headersync"
	"github.com/shardmint/shardmint/wire"
)

const (
	// trustRetryPause is the wait between attempts to get a shard a trusted header.
	trustRetryPause = 100 * time.Millisecond
	// settleTime is how long to wait for more peers before a wrong or expired header is taken as final.
	settleTime = 3 * time.Second
	// maxTrustFetches is how many shards fetch their trusted header at a time.
	maxTrustFetches = 4
	checkpointsWait = 10 * time.Second
	remindEvery     = 10 * time.Second
)

// trustUpdater gives each shard of a light node a trusted header: the operator's for shard 0, and its
// checkpoint on shard 0 for any other. A shard whose trust expires gets a newer checkpoint, as long as
// shard 0 is still trusted.
type trustUpdater struct {
	*Main
	trust *trustState
	// refused is since when each shard has had a wrong or an expired header.
	refused  []time.Time
	reminded time.Time
}

func (m *Main) maintainTrust(ctx context.Context) {
	r := &trustUpdater{Main: m, trust: m.headers.trust, refused: make([]time.Time, m.store.Shards()), reminded: time.Now()}
	for {
		r.updateAll(ctx)
		select {
		case <-time.After(r.pause()):
		case <-ctx.Done():
			return
		}
	}
}

// pause returns the wait before the next attempt, which is short only while a shard may still recover. It
// also logs a long wait.
func (r *trustUpdater) pause() time.Duration {
	pause := settleTime
	for shard := range r.cfg.Chain.Shards() {
		problem := r.trust.problem(shard)
		if problem != nil && r.headers.mayRecover(shard) {
			pause = trustRetryPause
		}
		if problem != nil && time.Since(r.reminded) >= remindEvery {
			r.reminded = time.Now()
			r.cfg.Logger.Warn("a shard is not followed", "shard", shard, "err", problem)
		}
	}
	return pause
}

func (r *trustUpdater) needsRoot(shard uint32) bool {
	return r.trust.problem(shard) != nil && r.store.Fork(shard) == nil
}

func (r *trustUpdater) updateAll(ctx context.Context) {
	if r.trust.untrusted[0].Load() != nil {
		r.conclude(0, r.establish(ctx, 0, r.trust.Root))
	}
	var waiting []uint32
	for shard := uint32(1); shard < r.cfg.Chain.Shards(); shard++ {
		if r.needsRoot(shard) {
			waiting = append(waiting, shard)
		}
	}
	// Holders keep only recent checkpoints, and old ones could have expired.
	if len(waiting) == 0 || !r.follows(0) || !r.syncer.Informed() || !r.headers.caughtUp(0) {
		return
	}
	checkpoints, err := r.checkpoints(ctx)
	var updates errgroup.Group
	updates.SetLimit(maxTrustFetches)
	for _, shard := range waiting {
		if err != nil {
			r.conclude(shard, err)
			continue
		}
		updates.Go(func() error {
			r.conclude(shard, r.establish(ctx, shard, checkpoints[shard]))
			return nil
		})
	}
	_ = updates.Wait() // none fails
}

func (r *trustUpdater) checkpoints(ctx context.Context) ([]wire.Pointer, error) {
	header, err := r.headers.Header(0, r.headers.Tip(0).Height)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, checkpointsWait)
	defer cancel()
	checkpoints, err := r.trust.checkpoints(ctx, header.BlockHeader)
	if err != nil {
		return nil, fmt.Errorf("fetch the checkpoints from a node that holds shard 0: %w", err)
	}
	if shards := r.cfg.Chain.Shards(); len(checkpoints) != int(shards) {
		return nil, fmt.Errorf("shard 0 has checkpoints of %d shards, not %d", len(checkpoints), shards)
	}
	return checkpoints, nil
}

// establish verifies a shard's headers against a trusted one, or starts the shard from it. The zero
// pointer means that genesis is trusted.
func (r *trustUpdater) establish(ctx context.Context, shard uint32, trusted wire.Pointer) error {
	tip := r.headers.Tip(shard)
	if trusted.Height > tip.Height {
		return r.startAt(ctx, shard, trusted)
	}
	if err := r.trust.checkAge(shard, tip.Height, tip.Time); err != nil || trusted.Height == 0 {
		return err
	}
	h, err := r.headers.Backfill(ctx, shard, trusted.Height)
	if err == nil && h.Hash() != trusted.Hash {
		return &WrongHashError{shard, trusted, h.Hash(), r.cfg.Dir}
	}
	return err
}

func (r *trustUpdater) startAt(ctx context.Context, shard uint32, trusted wire.Pointer) error {
	skipped, err := r.syncer.Pinned(ctx, shard, trusted)
	if other, ok := errors.AsType[*headersync.OtherHash](err); ok {
		return &WrongHashError{Shard: shard, Trusted: trusted, Found: other.Hash}
	}
	if err != nil {
		return err
	}
	if err := r.trust.checkAge(shard, skipped.Header.Height, skipped.Header.Time); err != nil {
		return err
	}
	done := make(chan struct{})
	r.tell(ctx, verifiedSkip{skipped, true, done}, done)
	if r.headers.Tip(shard).Height < trusted.Height {
		return errors.New("the trusted header was not stored")
	}
	return nil
}

// conclude records the outcome of establish.
func (r *trustUpdater) conclude(shard uint32, err error) {
	_, wrong := errors.AsType[*WrongHashError](err)
	_, expired := errors.AsType[*ExpiredError](err)
	switch {
	case wrong || expired:
		if r.refused[shard].IsZero() {
			r.refused[shard] = time.Now()
		}
		// An expired header of shard 0 is the operator's own, so no peer can bring a newer one.
		final := expired && shard == 0 || time.Since(r.refused[shard]) >= settleTime
		r.trust.untrusted[shard].Store(&trustProblem{err, final})
	case err != nil:
		r.refused[shard] = time.Time{}
		r.trust.untrusted[shard].Store(&trustProblem{err: fmt.Errorf("shard %d: %w: %w", shard, ErrStarting, err)})
	default:
		if err := r.store.SetRoot(shard, r.trust.Root); err != nil {
			r.fail(err)
			return
		}
		r.refused[shard] = time.Time{}
		r.trust.untrusted[shard].Store(nil)
		r.cfg.Logger.Info("following from a trusted header", "shard", shard, "height", r.headers.Tip(shard).Height)
		r.syncer.Resume(shard)
	}
}
