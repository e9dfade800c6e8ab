package ledger

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/ledger/internal/blockstore"
	"github.com/shardmint/shardmint/ledger/internal/fetch"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/ledger/internal/statesync"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	logEvery = 5 * time.Second
	// txCacheBlocks bounds how far back a start looks for transactions to refuse as duplicates.
	txCacheBlocks  = 100
	replayNoteText = "A snapshot of this shard failed, so the node will replay its blocks if it can. Remove this file to try a snapshot again.\n"
)

// handshake brings the application and the store to the same height, wherever a crash interrupted them.
func (l *Ledger) handshake(ctx context.Context, app abciconn.Conn) (*executor, error) {
	info, err := app.Info(ctx, abciconn.InfoRequest())
	if err != nil {
		return nil, appFault(err)
	}
	if info.LastBlockHeight < 0 {
		return nil, appFault(fmt.Errorf("the application says that it is at height %d", info.LastBlockHeight))
	}
	x := &executor{shared: l, ctx: ctx, app: app}
	if l.store.Span().Earliest == 0 {
		err = x.begin(info)
	} else {
		err = x.resume(info)
	}
	if err != nil {
		return nil, err
	}
	if err := errors.Join(x.findTip(), x.fillTxCache(), l.cfg.Env.Disk().RemoveAll(filepath.Join(l.cfg.Dir, snapshotDir))); err != nil {
		return nil, err
	}
	if err := l.alignIndex(); err != nil {
		return nil, err
	}
	l.executing.Store(x.state.Height)
	l.relayer.Advance(x.state.Height, x.state.Channels)
	l.progress.advance(x.state, executed{})

	return x, x.executeStored()
}

// executeStored executes the blocks that a crash or rollbacks left stored but not executed. It may be that
// no peer has them.
func (x *executor) executeStored() error {
	for {
		d, err := x.shared.store.Block(x.state.Height + 1)
		if errors.Is(err, blockstore.ErrMissing) {
			return nil
		}
		if err == nil {
			err = x.execute(d)
		}
		if err != nil {
			return err
		}
	}
}

// begin starts a new store: from a snapshot, or from genesis.
func (x *executor) begin(info *abci.ResponseInfo) error {
	// The note is kept outside the shard's folder, so that it survives the reset that follows a failed
	// snapshot. Otherwise each new instance of the application could fail at the same snapshot.
	replayNote := filepath.Clean(x.shared.cfg.Dir) + ".replay"
	_, noNote := x.shared.cfg.Env.Disk().Stat(replayNote)
	joiner := &statesync.Joiner{
		App: x.app, Host: x.shared.cfg.Host, Headers: x.shared.cfg.Headers, Relayer: x.shared.relayer, Channels: x.shared.channels,
		InitialHeight: x.shared.cfg.Chain.InitialHeight, WantHistory: x.shared.cfg.History || noNote == nil,
		Disk: x.shared.cfg.Env.Disk(), Dir: filepath.Join(x.shared.cfg.Dir, snapshotDir), BlameFile: filepath.Clean(x.shared.cfg.Dir) + ".shunned", Logger: x.shared.log,
		HasBlock: x.shared.peerHasBlock,
		Progress: func(doing string) { x.shared.setProblem("it is %s", doing) },
	}
	var restored *state.State
	var err error
	switch {
	case info.LastBlockHeight > 0:
		if restored, err = joiner.Finished(info); restored == nil && err == nil {
			return appFault(fmt.Errorf("the application is at height %d but this node has no blocks; restore data/ from the same backup "+
				"as the application, or reset the application", info.LastBlockHeight))
		}
	case !x.shared.mustStartShard() || joiner.Begun():
		restored, err = joiner.Join(x.ctx)
	}
	if errors.Is(err, statesync.ErrUnfinished) || errors.Is(err, statesync.ErrCorrupt) {
		if err := vfs.WriteAtomic(x.shared.cfg.Env.Disk(), replayNote, []byte(replayNoteText), 0o600); err != nil {
			return err
		}
	}
	switch {
	case errors.Is(err, statesync.ErrUnfinished):
		return kindError{appFault(fmt.Errorf("%w; reset the application and delete %s, and the node replays the shard's blocks if a peer has them all, "+
			"or else tries a snapshot again", err, x.shared.cfg.Dir)), ErrStale}
	case errors.Is(err, statesync.ErrCorrupt):
		return x.shared.stale(err)
	case errors.Is(err, statesync.ErrCall):
		return appFault(err)
	case err != nil:
		return err
	case restored != nil:
		x.shared.log.Info("joined the shard from a snapshot", "height", restored.Height)
		x.state = *restored
	default:
		if x.state, err = x.shared.initChain(x.ctx, x.app, info.AppVersion); err != nil {
			return err
		}
	}
	if err := x.shared.store.Begin(x.state); err != nil {
		return err
	}
	// A replay may yet find its blocks pruned, and then what is known of peers is needed again.
	if restored != nil {
		err = x.shared.cfg.Env.Disk().RemoveAll(joiner.BlameFile)
	}
	return errors.Join(err, x.shared.cfg.Env.Disk().RemoveAll(replayNote))
}

func (l *Ledger) peerHasBlock(ctx context.Context, peer network.PeerID, height int64) bool {
	return fetch.New(l.cfg.Host, l.cfg.Headers, l.cfg.Shard, l.MaxBlockBytes()).Has(ctx, peer, height)
}

// mustStartShard reports whether the shard has yet to begin as far as this node knows, and needs this
// node's votes for it. There is then no use in waiting for peers' snapshots.
func (l *Ledger) mustStartShard() bool {
	tip := l.cfg.Headers.Tip(l.cfg.Shard)
	if tip.Certificate != nil || l.cfg.Miner == nil {
		return false
	}
	_, member := tip.Next.IndexOf(l.cfg.Miner.PublicKey().Address())
	return member
}

// resume replays to the application the blocks that it lacks.
func (x *executor) resume(info *abci.ResponseInfo) (err error) {
	span, first := x.shared.store.Span(), x.shared.cfg.Chain.InitialHeight
	height, hash := info.LastBlockHeight, info.LastBlockAppHash
	if height > span.Executed {
		return appFault(fmt.Errorf("the application is at height %d but this node has blocks only to %d; restore data/ from the same backup "+
			"as the application, take the application back to height %[2]d, or reset it to replay from genesis", height, span.Executed))
	}
	if max(height+1, first) < span.Earliest {
		return appFault(fmt.Errorf("the application is at height %d but this node's blocks begin at %d; restore the application from a backup, "+
			"or reset it and delete %s to fetch the shard from peers", height, span.Earliest, x.shared.cfg.Dir))
	}
	if height < first {
		if x.state, err = x.shared.initChain(x.ctx, x.app, info.AppVersion); err != nil {
			return err
		}
		if span.Executed < first {
			return x.shared.store.Begin(x.state)
		}
		height, hash = x.state.Height, x.state.AppHash
	}
	if err := x.loadState(height, hash); err != nil {
		return err
	}
	if height < span.Executed {
		x.shared.log.Info("replaying blocks to the application", "from", height+1, "to", span.Executed)
	}
	for logged := time.Now(); x.state.Height < span.Executed; {
		x.shared.setProblem("it is replaying block %d of %d to its application", x.state.Height+1, span.Executed)
		if time.Since(logged) > logEvery {
			logged = time.Now()
			x.shared.log.Info("replaying blocks to the application", "height", x.state.Height+1, "to", span.Executed)
		}
		if err := x.replay(x.state.Height + 1); err != nil {
			return err
		}
	}
	return nil
}

func (x *executor) replay(height int64) error {
	d, err := x.shared.store.Block(height)
	if err != nil {
		return err
	}
	intake, err := state.DecodeIntake(d.Block.Intake)
	if err != nil {
		return err
	}
	results, err := x.finalize(d.Block, intake)
	if err != nil {
		return err
	}
	if !x.app.HashAtCommit() {
		// A wrong state is not committed.
		if err := x.loadState(height, results.AppHash); err != nil {
			return err
		}
	}
	committed, err := x.app.Commit(x.ctx)
	if err != nil || !x.app.HashAtCommit() {
		return appFault(err)
	}
	return x.loadState(height, committed.AppHash)
}

// loadState loads the stored state of a height, and checks the application's hash against it.
func (x *executor) loadState(height int64, hash []byte) (err error) {
	if x.state, err = x.shared.store.State(height); err != nil {
		return err
	}
	if x.state.AppHashPending {
		results, err := x.shared.store.Results(height)
		if err != nil {
			return err
		}
		return x.saveCommitHash(results, hash)
	}
	if !bytes.Equal(hash, x.state.AppHash) {
		return appFault(fmt.Errorf("the application hash at height %d is %X, but this node has %X on record; check that the application and "+
			"its data are this chain's, and if it has just been mended, run `shardmint rollback`", height, hash, x.state.AppHash))
	}
	return nil
}

// findTip finds the header of the state's height.
func (x *executor) findTip() error {
	if x.state.Height < x.shared.cfg.Chain.InitialHeight {
		x.tip = x.shared.cfg.Chain.Origin(x.shared.cfg.Shard)
		return nil
	}
	var header *wire.CertifiedHeader
	d, err := x.shared.store.Block(x.state.Height)
	if err == nil {
		header = d.Block.Certified(d.Certificate)
	} else if errors.Is(err, blockstore.ErrMissing) {
		header, err = x.shared.cfg.Headers.Header(x.shared.cfg.Shard, x.state.Height)
	}
	if err != nil {
		return err
	}
	x.tip, x.publishedHash = wire.TipAt(header, x.state.Membership.Last), header.AppHash
	return nil
}

// fillTxCache tells the mempool of the latest transactions, which peers may still be gossiping.
func (x *executor) fillTxCache() error {
	earliest := max(x.shared.store.Span().Earliest, x.state.Height-txCacheBlocks+1)
	for height, count := x.state.Height, 0; height >= earliest && count < x.shared.cfg.Mempool.CacheSize; height-- {
		e, err := x.shared.executedAt(height)
		if err != nil {
			return err
		}
		x.shared.pool.Committed(e.block.Txs, e.results.TxResults)
		count += len(e.block.Txs)
		if before := x.shared.progress.current(); before != nil && height > before.Height {
			x.shared.watchers.notify(e) // The application was lost as it committed this block.
		}
	}
	return nil
}
