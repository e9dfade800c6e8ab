package sim

import (
	"context"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/internal/test/abciorder"
	"github.com/shardmint/shardmint/node"
)

// lie is how a member cheats. It holds less than a third of any committee.
type lie string

const (
	honest lie = ""
	// twin runs on two machines with one key, and so signs twice.
	twin lie = "runs twice"
	// badShares signs votes whose BLS shares spoil a certificate.
	badShares lie = "sends bad shares"
	// badApp proposes invalid blocks, and serves corrupt snapshots.
	badApp lie = "proposes junk and corrupts snapshots"
)

// retained is how many blocks the application asks for where the network prunes.
const retained = 10

// app is the coin, which can be made slow, crash or lie.
type app struct {
	*coin.App
	p     *process
	shard uint32
}

func (p *process) openApp(s node.Shard) (abci.Application, error) {
	inner, err := coin.OpenOn(p.mount, s.Dir)
	if err != nil {
		return nil, err
	}
	return abciorder.Watch(&app{inner, p, s.Index}, func(err error) {
		if !p.dead.Load() {
			p.machine.world.fail(fmt.Errorf("%s, shard %d: %w", p.machine, s.Index, err))
		}
	}), nil
}

// work is where a call may take its time, or crash.
func (a *app) work() {
	if lag := time.Duration(a.p.machine.lag.Load()); lag > 0 && !a.p.dead.Load() {
		time.Sleep(lag)
	}
	if a.p.crashIn.Load() > 0 && a.p.crashIn.Add(-1) == 0 {
		panic("the application crashes")
	}
}

func (a *app) PrepareProposal(ctx context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	a.work()
	res, err := a.App.PrepareProposal(ctx, req)
	if err == nil && a.p.machine.lie == badApp && req.Height%2 == 0 {
		res.Txs = append(slices.Clone(res.Txs), []byte("junk"))
	}
	return res, err
}

func (a *app) ProcessProposal(ctx context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	if a.work(); a.p.machine.lie == badApp {
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
	}
	return a.App.ProcessProposal(ctx, req)
}

func (a *app) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	defer a.work()
	return a.App.FinalizeBlock(ctx, req)
}

// Commit lets a miner prune, but only what the archive has: the audit needs every block.
func (a *app) Commit(ctx context.Context, req *abci.RequestCommit) (*abci.ResponseCommit, error) {
	a.work()
	defer a.work()
	res, err := a.App.Commit(ctx, req)
	if err != nil {
		return nil, err
	}
	w := a.p.machine.world
	if archived := &w.archived[a.shard]; a.p.machine == w.archive {
		info, err := a.Info(ctx, &abci.RequestInfo{})
		if err != nil {
			return nil, err
		}
		archived.Store(info.LastBlockHeight)
	} else if w.shape.prunes {
		res.RetainHeight = max(0, archived.Load()-retained)
	}
	return res, nil
}

// ListSnapshots offers none that is ahead of the archive. Once all of a shard's holders had joined
// from such snapshots, the blocks that the archive missed would be gone for good.
func (a *app) ListSnapshots(ctx context.Context, req *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	res, err := a.App.ListSnapshots(ctx, req)
	if err == nil {
		archived := uint64(a.p.machine.world.archived[a.shard].Load())
		res.Snapshots = slices.DeleteFunc(res.Snapshots, func(s *abci.Snapshot) bool { return s.Height > archived })
	}
	return res, err
}

func (a *app) LoadSnapshotChunk(ctx context.Context, req *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	res, err := a.App.LoadSnapshotChunk(ctx, req)
	if err == nil && a.p.machine.lie == badApp && len(res.Chunk) > 0 {
		res.Chunk[len(res.Chunk)/4]++
	}
	return res, err
}

func (a *app) ApplySnapshotChunk(ctx context.Context, req *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	a.work()
	return a.App.ApplySnapshotChunk(ctx, req)
}
