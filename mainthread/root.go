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
	// rootingPause is the wait between attempts to get a shard a trusted header.
	rootingPause = 100 * time.Millisecond
	// settleTime is how long a verdict that rests on the peers at hand waits for others to connect.
	settleTime = 3 * time.Second
	// rootingAtOnce shards fetch their trusted header at a time.
	rootingAtOnce   = 4
	checkpointsWait = 10 * time.Second
	remindEvery     = 10 * time.Second
)

// rooter gives each shard of a light node a header to trust: shard 0 the operator's, and any other
// its checkpoint. A shard whose trust expires gets a newer checkpoint, as long as shard 0's holds.
type rooter struct {
	*Main
	trust *trustee
	// refused is since when each shard has had a wrong or an expired header.
	refused  []time.Time
	reminded time.Time
}

func (m *Main) keepRooted(ctx context.Context) {
	r := &rooter{Main: m, trust: m.headers.trust, refused: make([]time.Time, m.store.Shards()), reminded: time.Now()}
	for {
		r.rootAll(ctx)
		select {
		case <-time.After(r.pause()):
		case <-ctx.Done():
			return
		}
	}
}

// pause is short only while there is hope of progress. It also tells the operator of a long wait.
func (r *rooter) pause() time.Duration {
	pause := settleTime
	for shard := range r.cfg.Chain.Shards() {
		problem := r.trust.problem(shard)
		if problem != nil && r.headers.mayRecover(shard) {
			pause = rootingPause
		}
		if problem != nil && time.Since(r.reminded) >= remindEvery {
			r.reminded = time.Now()
			r.cfg.Logger.Warn("a shard is not followed", "shard", shard, "err", problem)
		}
	}
	return pause
}

func (r *rooter) needsRoot(shard uint32) bool {
	return r.trust.problem(shard) != nil && r.store.Fork(shard) == nil
}

func (r *rooter) rootAll(ctx context.Context) {
	if r.trust.unrooted[0].Load() != nil {
		r.conclude(0, r.root(ctx, 0, r.trust.Root))
	}
	var waiting []uint32
	for shard := uint32(1); shard < r.cfg.Chain.Shards(); shard++ {
		if r.needsRoot(shard) {
			waiting = append(waiting, shard)
		}
	}
	// Holders keep only recent checkpoints, and old ones could have expired.
	if len(waiting) == 0 || !r.follows(0) || !r.syncer.Informed() || !r.headers.level(0) {
		return
	}
	checkpoints, err := r.checkpoints(ctx)
	var rooting errgroup.Group
	rooting.SetLimit(rootingAtOnce)
	for _, shard := range waiting {
		if err != nil {
			r.conclude(shard, err)
			continue
		}
		rooting.Go(func() error {
			r.conclude(shard, r.root(ctx, shard, checkpoints[shard]))
			return nil
		})
	}
	_ = rooting.Wait() // none fails
}

func (r *rooter) checkpoints(ctx context.Context) ([]wire.Pointer, error) {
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

// root makes a shard's headers rest on a trusted one. The zero pointer leaves them on genesis.
func (r *rooter) root(ctx context.Context, shard uint32, trusted wire.Pointer) error {
	tip := r.headers.Tip(shard)
	if trusted.Height > tip.Height {
		return r.startAt(ctx, shard, trusted)
	}
	if err := r.trust.checkAge(shard, tip.Height, tip.Time); err != nil || trusted.Height == 0 {
		return err
	}
	h, err := r.headers.Recall(ctx, shard, trusted.Height)
	if err == nil && h.Hash() != trusted.Hash {
		return &WrongHashError{shard, trusted, h.Hash(), r.cfg.Dir}
	}
	return err
}

func (r *rooter) startAt(ctx context.Context, shard uint32, trusted wire.Pointer) error {
	leap, err := r.syncer.Pinned(ctx, shard, trusted)
	if other, ok := errors.AsType[*headersync.OtherHash](err); ok {
		return &WrongHashError{Shard: shard, Trusted: trusted, Found: other.Hash}
	}
	if err != nil {
		return err
	}
	if err := r.trust.checkAge(shard, leap.Header.Height, leap.Header.Time); err != nil {
		return err
	}
	done := make(chan struct{})
	r.tell(ctx, verifiedLeap{leap, true, done}, done)
	if r.headers.Tip(shard).Height < trusted.Height {
		return errors.New("the trusted header was not stored")
	}
	return nil
}

// conclude records the outcome of an attempt to root a shard.
func (r *rooter) conclude(shard uint32, err error) {
	_, wrong := errors.AsType[*WrongHashError](err)
	_, expired := errors.AsType[*ExpiredError](err)
	switch {
	case wrong || expired:
		if r.refused[shard].IsZero() {
			r.refused[shard] = time.Now()
		}
		// Nothing can come that would make the operator's own header younger.
		final := expired && shard == 0 || time.Since(r.refused[shard]) >= settleTime
		r.trust.unrooted[shard].Store(&setback{err, final})
	case err != nil:
		r.refused[shard] = time.Time{}
		r.trust.unrooted[shard].Store(&setback{err: fmt.Errorf("shard %d: %w: %w", shard, ErrStarting, err)})
	default:
		if err := r.store.SetRoot(shard, r.trust.Root); err != nil {
			r.fail(err)
			return
		}
		r.refused[shard] = time.Time{}
		r.trust.unrooted[shard].Store(nil)
		r.cfg.Logger.Info("following from a trusted header", "shard", shard, "height", r.headers.Tip(shard).Height)
		r.syncer.Resume(shard)
	}
}
