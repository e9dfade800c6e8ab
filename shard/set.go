package shard

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/env"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/ledger"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/shard/internal/evidence"
	"github.com/shardmint/shardmint/wire"
)

const (
	reconcileEvery = 250 * time.Millisecond
	// linger is how long a miner keeps a shard after its seat has ended, so that its clients' calls finish
	// and their transactions reach the remaining members.
	linger      = 2 * time.Second
	reopenAfter = 3 * time.Second
)

// Main is the main thread, under which the shard actors run. Hold spawns a shard's actor, and Release stops
// it when the node leaves the shard.
type Main interface {
	Ref() *actors.Ref
	Hold(shard uint32, ref *actors.Ref, produce actor.Producer, options ...actor.PropsOption) error
	Release(shard uint32)
}

// Headers is the main thread's verified headers.
type Headers interface {
	actors.Headers
	// Problem is not nil once the node has stopped following a shard.
	Problem(shard uint32) error
}

// Config is what a node's shards share. All of it is required, except Signer.
type Config struct {
	Genesis  *config.Genesis
	Chain    *wire.Chain
	Settings *config.Config
	// Dir is the node's folder for data.
	Dir     string
	Host    *network.Host
	System  *actor.ActorSystem
	Main    Main
	Headers Headers
	// Signer is nil unless the node is a miner.
	Signer consensus.Signer
	// OpenApp starts a shard's application. Closing the dialer must stop it.
	OpenApp func(shard uint32, dir string) (abciconn.Dialer, error)
	// AppInDir says that the application keeps all its state in the folder that it is given. Only
	// then is a shard's data ever deleted, for otherwise the two would no longer match.
	AppInDir bool
	// OnFailure is told, perhaps more than once, of a failure that is the node's and not one
	// shard's, such as a full disk. It must not block.
	OnFailure func(error)
	Logger    *slog.Logger
	// Env is nil except in the simulation.
	Env *env.Env
}

// Set is the shards that a node holds. Its methods are safe for concurrent use.
type Set struct {
	cfg      Config
	folders  folders
	plans    *plans
	evidence *evidence.Pool
	held     []atomic.Pointer[Shard]
	// idleSince is when each shard was last found not to be wanted, or zero while it is.
	idleSince []time.Time
	// reopenAt is when to try again an application that would not open.
	reopenAt []time.Time
	// seatChecks holds, for each shard, the last check of a seat that its headers give and the current plan
	// does not.
	seatChecks []*seatCheck
	// running is set once Start has opened the first shards.
	running bool

	reconcileNow chan struct{}
	ctx          context.Context
	cancel       context.CancelFunc
	tasks        sync.WaitGroup
}

// Start opens the shards that the node is to hold now, and from then on follows its seats.
func Start(cfg Config) (*Set, error) {
	shards := cfg.Chain.Shards()
	set := &Set{
		cfg: cfg, folders: folders{cfg.Env.Disk(), cfg.Dir}, reconcileNow: make(chan struct{}, 1),
		held: make([]atomic.Pointer[Shard], shards), idleSince: make([]time.Time, shards), reopenAt: make([]time.Time, shards),
		seatChecks: make([]*seatCheck, shards),
	}
	set.plans = newPlans(set)
	var err error
	set.evidence, err = evidence.Open(evidence.Config{
		Chain: cfg.Chain, Dir: cfg.Dir, Host: cfg.Host, Headers: cfg.Headers, Logger: cfg.Logger, Env: cfg.Env,
		MaxAge: cfg.Genesis.ConsensusParams.Evidence.MaxAgeDuration,
		Membership: func() *membership.Record {
			if s, held := set.Get(0); held {
				return s.Membership()
			}
			return nil
		},
	})
	if err != nil {
		return nil, err
	}
	set.ctx, set.cancel = context.WithCancel(context.Background())
	if err := set.reconcile(); err != nil {
		return nil, errors.Join(err, set.Close())
	}
	set.running = true
	set.tasks.Go(func() { set.evidence.Run(set.ctx) })
	set.tasks.Go(func() { set.follow(set.ctx) })
	if cfg.Signer != nil && shards > 1 {
		set.tasks.Go(func() { set.plans.follow(set.ctx) })
	}
	return set, nil
}

// Close stops every shard.
func (set *Set) Close() (err error) {
	set.cancel()
	set.tasks.Wait()
	for index := range set.held {
		err = errors.Join(err, set.drop(uint32(index)))
	}
	set.evidence.Close()
	return err
}

// Get returns a shard if the node holds it now.
func (set *Set) Get(index uint32) (*Shard, bool) {
	if int(index) >= len(set.held) {
		return nil, false
	}
	s := set.held[index].Load()
	return s, s != nil
}

// Held lists the shards that the node holds now.
func (set *Set) Held() (shards []uint32) {
	for index := range set.held {
		if set.held[index].Load() != nil {
			shards = append(shards, uint32(index))
		}
	}
	return shards
}

// SubmitEvidence takes a client's evidence on its way to shard 0, or says why it is of no use.
func (set *Set) SubmitEvidence(e *wire.Evidence) error { return set.evidence.Submit(e) }

func (set *Set) ledgerOf(index uint32) *ledger.Ledger {
	if s, held := set.Get(index); held {
		return s.Ledger
	}
	return nil
}

func (set *Set) requestReconcile() {
	select {
	case set.reconcileNow <- struct{}{}:
	default:
	}
}

func (set *Set) follow(ctx context.Context) {
	ticker := time.NewTicker(reconcileEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-set.reconcileNow:
		}
		if err := set.reconcile(); err != nil {
			set.cfg.OnFailure(err)
			return
		}
	}
}

// reconcile joins the shards that the node lacks, and leaves those that it is done with.
func (set *Set) reconcile() error {
	if role := set.cfg.Settings.Role; role != config.RoleMiner && role != config.RoleFull {
		return nil
	}
	due, planKnown := set.plans.due()
	for index := range set.cfg.Chain.Shards() {
		s, held := set.Get(index)
		var err error
		var halt error
		if held && s.halted.Load() != nil {
			halt = *s.halted.Load()
		}
		switch wanted := set.wants(index, s, due); {
		case halt != nil && !haltsOnlyShard(halt):
			err = halt
		case set.cfg.Headers.Problem(index) != nil:
			// After a fork nothing more is signed, and the data stays as proof.
			err = set.drop(index)
		case wanted && errors.Is(halt, ledger.ErrStale) && set.disposable():
			err = set.refetch(index)
		case wanted && held:
			set.idleSince[index] = time.Time{}
			if s.leaving.Store(false); s.Problem() == nil {
				err = set.folders.dropStale(index)
			}
		case wanted:
			set.idleSince[index] = time.Time{}
			err = set.join(index)
		case planKnown:
			err = set.leave(index)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// wants reports whether the node is to hold a shard. s is nil unless it does already.
func (set *Set) wants(index uint32, s *Shard, due []uint32) bool {
	if set.cfg.Signer == nil {
		named := set.cfg.Settings.Shards
		return len(named) == 0 || slices.Contains(named, index)
	}
	miner := set.cfg.Signer.PublicKey()
	if set.cfg.Chain.Shards() == 1 || slices.Contains(due, index) {
		return true
	}
	if set.seated(index, miner.Address()) {
		// Shard 0's committee makes the plan, so there is nothing to check its headers against.
		_, founder := set.cfg.Chain.Committees[index].IndexOf(miner.Address())
		return index == 0 || founder || s != nil || set.hasData(index) || set.seatConfirmed(index)
	}
	// The shard may be under an older plan, or have just taken the miner's announcement.
	if s == nil || s.stopped() || s.Membership() == nil {
		return false
	}
	return s.Membership().Serves(miner.Address()) || slices.ContainsFunc(s.Membership().Planned, func(seat membership.Seat) bool { return seat.Miner == miner })
}

// seated reports whether a miner decides a shard's next block, or decided its last. Until a header
// shows that its successor can do without it, it keeps the shard, also across a restart.
func (set *Set) seated(index uint32, miner crypto.Address) bool {
	tip := set.cfg.Headers.Tip(index)
	_, member := tip.Next.IndexOf(miner)
	if last, err := set.cfg.Headers.Committee(index, tip.Height); !member && err == nil {
		_, member = last.IndexOf(miner)
	}
	return member
}

func (set *Set) hasData(index uint32) bool {
	entries, _ := set.folders.disk.ReadDir(set.folders.of(index))
	return len(entries) > 0
}

// join opens a shard. An application that will not open fails the node's start; later it costs only
// its own shard, which is tried again.
func (set *Set) join(index uint32) error {
	if time.Now().Before(set.reopenAt[index]) {
		return nil
	}
	if err := set.folders.prepare(index, set.disposable()); err != nil {
		return err
	}
	s, err := set.open(index)
	switch {
	case errors.Is(err, errOpenApp) && set.running:
		set.reopenAt[index] = time.Now().Add(reopenAfter)
		set.cfg.Logger.Error("cannot hold a shard; trying again shortly", "shard", index, "err", err)
	case err != nil:
		return err
	default:
		set.held[index].Store(s)
		set.cfg.Logger.Info("holding a shard", "shard", index)
	}
	return nil
}

// disposable reports whether the node may delete a shard's data: it is kept only for a seat, and includes
// the application's state.
func (set *Set) disposable() bool { return set.cfg.Signer != nil && set.cfg.AppInDir }

// leave takes the next step in leaving a shard: gossip its pending transactions, then stop it, then delete
// its data.
func (set *Set) leave(index uint32) error {
	if set.idleSince[index].IsZero() {
		set.idleSince[index] = time.Now()
	}
	idle := time.Since(set.idleSince[index])
	if s, held := set.Get(index); held {
		if !s.leaving.Swap(true) {
			s.HandOver()
		}
		if idle < linger {
			return nil
		}
		set.cfg.Logger.Info("leaving a shard: the miner's seat there has changed hands", "shard", index)
		return set.drop(index)
	}
	if idle < linger+set.cfg.Settings.Storage.ReleaseAfter || !set.disposable() {
		return nil
	}
	freed, err := set.folders.free(index)
	if freed {
		set.cfg.Logger.Info("freed the disk of a shard that the miner has left", "shard", index)
	}
	return err
}

// haltsOnlyShard reports whether the rest of the node can keep running after a shard has halted with this
// cause. It can after a panic: a hostile committee may cause one by what it certifies, and every other
// shard has its own actors.
func haltsOnlyShard(cause error) bool {
	return !errors.Is(cause, store.ErrDiskFull) &&
		(errors.Is(cause, ledger.ErrApplication) || errors.Is(cause, ledger.ErrCommittee) || errors.Is(cause, actors.ErrPanic))
}

// refetch stops a stale shard and moves its data aside, so that it is fetched again.
func (set *Set) refetch(index uint32) error {
	set.cfg.Logger.Warn("setting the shard's data aside, to fetch it again", "shard", index)
	if err := set.drop(index); err != nil {
		return err
	}
	return set.folders.setAside(index)
}

func (set *Set) drop(index uint32) error {
	if s := set.held[index].Swap(nil); s != nil {
		return s.close()
	}
	return nil
}
