package ledger

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/messaging/relayer"
	"github.com/shardmint/shardmint/ledger/internal/blockstore"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

// executor runs blocks on the application, and holds the shard's state after the last one. The handshake
// creates it and passes it to the actor, so one goroutine uses it at a time.
type executor struct {
	// shared is what other goroutines use too. The fields after it need no lock.
	shared *Ledger

	ctx   context.Context
	app   abciconn.Conn
	state state.State
	tip   wire.Tip
	// publishedHash is the application hash in the tip's header.
	publishedHash []byte
	warnedUpdates bool
	calls         proposalCalls
}

// execute stores a decided block, has the application run it, stores the answer, and only then
// lets the application commit. So the application is never ahead of the store.
func (x *executor) execute(d blockstore.Decided) error {
	block, h := d.Block, &d.Block.Header
	x.shared.executing.Store(h.Height)
	if h.Parent != x.tip.Hash {
		return badBlock(h.Height, fmt.Errorf("it follows %s, but this node executed %s, so the shard has forked", h.Parent, x.tip.Hash))
	}
	if err := x.state.CheckHeader(h); err != nil {
		return appFault(fmt.Errorf("%w that the committee certified; the application is not deterministic, or not the version that the others run. "+
			"Mend it, then run `shardmint rollback`. If every honest node says the same, the committee is faulty", err))
	}
	intake, err := state.DecodeIntake(block.Intake)
	if err == nil {
		err = x.state.Membership.Applicable(x.shared.rules, block.Evidence, intake.Membership)
	}
	if err != nil {
		return badBlock(h.Height, err)
	}

	saved := make(chan error, 1)
	go func() { saved <- x.shared.store.SaveBlock(d) }()
	var results *abci.ResponseFinalizeBlock
	if err = x.processAgain(block, d.Certificate.Block, intake); err == nil {
		results, err = x.finalize(block, intake)
	}
	if saveErr := <-saved; saveErr != nil || err != nil {
		return cmp.Or(saveErr, err)
	}
	next, err := x.after(block, intake, results)
	if err != nil {
		return fmt.Errorf("height %d: %w", h.Height, err)
	}
	next, err = x.shared.store.SaveExecuted(x.state, results, func(batch *store.Batch) (_ state.State, err error) {
		next.Channels, err = x.shared.relayer.Apply(batch, x.state.Channels, h.Height, block.Txs, intake.Proofs, results)
		if err == nil {
			err = next.CheckStorable(x.state, x.shared.channels)
		}
		if errors.Is(err, relayer.ErrInvalid) || errors.Is(err, state.ErrUnstorable) {
			err = badBlock(h.Height, err)
		}
		return next, err
	})
	if err != nil {
		return err
	}

	var committed abciconn.Committed
	err = x.shared.pool.Commit(block.Txs, results.TxResults, x.shared.admission(next), func() (err error) {
		committed, err = x.app.Commit(x.ctx)
		return appFault(err)
	})
	if err != nil {
		return err
	}
	x.state, x.tip, x.publishedHash = next, wire.TipAt(block.Certified(d.Certificate), x.tip.Next), h.AppHash
	if next.AppHashPending {
		if err := x.saveCommitHash(results, committed.AppHash); err != nil {
			return err
		}
	}

	x.shared.retain.Store(committed.RetainHeight)
	x.shared.relayer.Advance(h.Height, x.state.Channels)
	x.shared.progress.advance(x.state, executed{block, results})
	x.shared.watchers.notify(executed{block, results})
	x.shared.log.Debug("executed a block", "height", h.Height, "txs", len(block.Txs), "round", d.Certificate.Round)
	return nil
}

func (x *executor) finalize(block *wire.MsgBlock, intake state.Intake) (*abci.ResponseFinalizeBlock, error) {
	results, err := x.app.FinalizeBlock(x.ctx, finalizeRequest(x.state, block, intake), x.classicHeader(&block.Header))
	if err != nil {
		return nil, appFault(err)
	}
	// The hash goes into headers, and an application in this process may reuse its memory.
	results.AppHash = bytes.Clone(results.AppHash)
	return results, nil
}

// after returns the state after a block. It leaves the channels for the relayer to update.
func (x *executor) after(block *wire.MsgBlock, intake state.Intake, results *abci.ResponseFinalizeBlock) (next state.State, err error) {
	if err := checkAppHash(results.AppHash); err != nil {
		return next, err
	}
	if len(results.ValidatorUpdates) > 0 && x.shared.cfg.Shard != 0 && !x.warnedUpdates {
		x.warnedUpdates = true
		x.shared.log.Warn("the application's validator updates are ignored here: only shard 0's change the registry", "height", block.Header.Height)
	}
	next = x.state
	next.Height, next.AppHash, next.AppHashPending = block.Header.Height, results.AppHash, x.app.HashAtCommit()
	next.Results = state.ResultsHash(results.TxResults)
	if next.Membership, err = x.state.Membership.Apply(x.shared.rules, block, intake.Membership, results, x.state.Params.Evidence.MaxAgeDuration); err != nil {
		return next, appFault(err)
	}
	return x.shared.withParams(next, results.ConsensusParamUpdates)
}

// saveCommitHash records the hash that a classic application gives only once it has committed.
func (x *executor) saveCommitHash(results *abci.ResponseFinalizeBlock, hash []byte) error {
	if err := checkAppHash(hash); err != nil {
		return err
	}
	hash = bytes.Clone(hash)
	x.state.AppHash, x.state.AppHashPending, results.AppHash = hash, false, hash
	return x.shared.store.SaveAppHash(x.state)
}
