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

// executor is the shard at its last block, with the application that stands there too. The
// handshake makes it and hands it to the actor, so one goroutine has it at a time.
type executor struct {
	*Ledger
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
	x.executing.Store(h.Height)
	if h.Parent != x.tip.Hash {
		return badBlock(h.Height, fmt.Errorf("it follows %s, but this node executed %s, so the shard has forked", h.Parent, x.tip.Hash))
	}
	if err := x.state.CheckHeader(h); err != nil {
		return fault(fmt.Errorf("%w that the committee certified; the application is not deterministic, or not the version that the others run. "+
			"Mend it, then run `shardmint rollback`. If every honest node says the same, the committee is faulty", err))
	}
	intake, err := state.DecodeIntake(block.Intake)
	if err == nil {
		err = x.state.Roster.Applicable(x.rules, block.Evidence, intake.Roster)
	}
	if err != nil {
		return badBlock(h.Height, err)
	}

	saved := make(chan error, 1)
	go func() { saved <- x.store.SaveBlock(d) }()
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
	next, err = x.store.SaveExecuted(x.state, results, func(batch *store.Batch) (_ state.State, err error) {
		next.Channels, err = x.relayer.Apply(batch, x.state.Channels, h.Height, block.Txs, intake.Proofs, results)
		if err == nil {
			err = next.CheckStorable(x.state, x.channels)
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
	err = x.pool.Commit(block.Txs, results.TxResults, x.admission(next), func() (err error) {
		committed, err = x.app.Commit(x.ctx)
		return fault(err)
	})
	if err != nil {
		return err
	}
	x.state, x.tip, x.publishedHash = next, wire.TipAt(block.Certified(d.Certificate), x.tip.Next), h.AppHash
	if next.Unsettled {
		if err := x.settle(results, committed.AppHash); err != nil {
			return err
		}
	}

	x.retain.Store(committed.RetainHeight)
	x.relayer.Advance(h.Height, x.state.Channels)
	x.progress.advance(x.state, executed{block, results})
	x.watchers.notify(executed{block, results})
	x.log.Debug("executed a block", "height", h.Height, "txs", len(block.Txs), "round", d.Certificate.Round)
	return nil
}

func (x *executor) finalize(block *wire.MsgBlock, intake state.Intake) (*abci.ResponseFinalizeBlock, error) {
	results, err := x.app.FinalizeBlock(x.ctx, finalizeRequest(x.state, block, intake), x.classicHeader(&block.Header))
	if err != nil {
		return nil, fault(err)
	}
	// The hash goes into headers, and an application in this process may reuse its memory.
	results.AppHash = bytes.Clone(results.AppHash)
	return results, nil
}

// after returns the state after a block, but for its channels.
func (x *executor) after(block *wire.MsgBlock, intake state.Intake, results *abci.ResponseFinalizeBlock) (next state.State, err error) {
	if err := checkAppHash(results.AppHash); err != nil {
		return next, err
	}
	if len(results.ValidatorUpdates) > 0 && x.cfg.Shard != 0 && !x.warnedUpdates {
		x.warnedUpdates = true
		x.log.Warn("the application's validator updates are ignored here: only shard 0's change the registry", "height", block.Header.Height)
	}
	next = x.state
	next.Height, next.AppHash, next.Unsettled = block.Header.Height, results.AppHash, x.app.HashAtCommit()
	next.Results = state.ResultsHash(results.TxResults)
	if next.Roster, err = x.state.Roster.Apply(x.rules, block, intake.Roster, results, x.state.Params.Evidence.MaxAgeDuration); err != nil {
		return next, fault(err)
	}
	return x.withParams(next, results.ConsensusParamUpdates)
}

// settle records the hash that a classic application gives only once it has committed.
func (x *executor) settle(results *abci.ResponseFinalizeBlock, hash []byte) error {
	if err := checkAppHash(hash); err != nil {
		return err
	}
	hash = bytes.Clone(hash)
	x.state.AppHash, x.state.Unsettled, results.AppHash = hash, false, hash
	return x.store.Settle(x.state)
}
