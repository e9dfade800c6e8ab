package verify

import (
	"context"
	"errors"
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// headerWait is how long a header that should exist by now is waited for. A shard with nothing to
// do makes one a second.
const headerWait = 5 * time.Second

// Checker checks the answers about one shard, against headers that it finds in a store.
type Checker struct {
	Headers actors.Headers
	Shard   uint32
	// Strict refuses, or strips from an answer, whatever cannot be verified against a header. Otherwise
	// such data is passed on unverified.
	Strict bool
	// ParamsHash may be nil.
	ParamsHash func(cmtproto.ConsensusParams) crypto.Hash
}

// Header returns a header, and waits briefly for one beyond the tip.
func (c Checker) Header(ctx context.Context, height int64) (*wire.CertifiedHeader, error) {
	if c.Headers.Tip(c.Shard).Height < height {
		c.await(ctx, height)
	}
	return c.Headers.Header(c.Shard, height)
}

func (c Checker) await(ctx context.Context, height int64) {
	ctx, cancel := context.WithTimeout(ctx, headerWait)
	defer cancel()
	// The header is most likely on its way. Only one that is late is worth asking peers for.
	late := time.NewTimer(headerWait / 4)
	defer late.Stop()
	for ctx.Err() == nil {
		changed := c.Headers.Changed(c.Shard)
		if c.Headers.Tip(c.Shard).Height >= height {
			return
		}
		select {
		case <-changed:
		case <-late.C:
			c.Headers.Seek(c.Shard, height)
		case <-ctx.Done():
		}
	}
}

// Known returns the header of a height that a peer names, or ErrUnverifiable. An answer must not be
// accepted without it, or a peer could escape verification by naming a future height.
func (c Checker) Known(ctx context.Context, height int64) (*wire.CertifiedHeader, error) {
	header, err := c.Header(ctx, height)
	if err != nil {
		return nil, fmt.Errorf("%w an answer that needs the header of height %d: %w", ErrUnverifiable, height, err)
	}
	return header, nil
}

// later returns a header that may not exist yet. Unless the checker is strict, a missing one gives nil and
// no error, and the caller skips its check.
func (c Checker) later(ctx context.Context, height int64) (*wire.CertifiedHeader, error) {
	if c.Strict {
		return c.Known(ctx, height)
	}
	header, err := c.Headers.Header(c.Shard, height)
	if errors.Is(err, actors.ErrNoHeader) {
		return nil, nil
	}
	return header, err
}

// AllowUnverified returns an error if a strict checker is asked for something that no header commits to.
func (c Checker) AllowUnverified(what string) error {
	if c.Strict {
		return fmt.Errorf("%w %s: no header commits to that; ask a node that you trust", ErrUnverifiable, what)
	}
	return nil
}

// Block checks that a block is the certified one at a height.
func (c Checker) Block(ctx context.Context, height int64, block *wire.MsgBlock) error {
	header, err := c.Known(ctx, height)
	if err != nil {
		return err
	}
	return Block(header.BlockHeader, block)
}

// TxHashes checks that these are the hashes of all of a block's transactions.
func (c Checker) TxHashes(ctx context.Context, height int64, hashes []crypto.Hash) error {
	header, err := c.Known(ctx, height)
	if err != nil {
		return err
	}
	return TxHashes(header.BlockHeader, hashes)
}

// Results checks a block's results against the next header.
func (c Checker) Results(ctx context.Context, height int64, results *abci.ResponseFinalizeBlock) error {
	next, err := c.later(ctx, height+1)
	if next == nil {
		return err
	}
	if err := Results(next.BlockHeader, results); err != nil {
		return err
	}
	if c.Strict {
		for i, result := range results.TxResults {
			results.TxResults[i] = abci.DeterministicExecTxResult(result)
		}
		*results = abci.ResponseFinalizeBlock{TxResults: results.TxResults, AppHash: results.AppHash}
	}
	return nil
}

// Tx checks that a transaction is in its block, and its result against the next header.
func (c Checker) Tx(ctx context.Context, tx *Tx) error {
	header, err := c.Known(ctx, tx.Height)
	if err != nil {
		return err
	}
	if err := TxInBlock(header.BlockHeader, tx); err != nil {
		return err
	}
	next, err := c.later(ctx, tx.Height+1)
	if next == nil {
		return err
	}
	if err := TxResult(next.BlockHeader, tx); err != nil {
		return err
	}
	if c.Strict {
		tx.Result = *abci.DeterministicExecTxResult(&tx.Result)
	}
	return nil
}

// Params checks the consensus parameters of a height.
func (c Checker) Params(ctx context.Context, height int64, params *cmtproto.ConsensusParams) error {
	if c.ParamsHash == nil {
		return c.AllowUnverified("consensus parameters")
	}
	header, err := c.later(ctx, height)
	if header == nil {
		return err
	}
	if c.ParamsHash(*params) != header.Params {
		return fmt.Errorf("%w: the consensus parameters are not those of height %d", ErrForged, height)
	}
	return nil
}

// Query checks a value, or its absence, against the application hash in the header after the
// answer's height. An answer about the latest state must be no older than fresh.
func (c Checker) Query(ctx context.Context, request *abci.RequestQuery, answer *abci.ResponseQuery, fresh int64) error {
	key := request.Data
	if !c.Strict {
		if HasProof(answer) != nil {
			return nil
		}
		key = answer.Key // An application may derive the key from the data.
	}
	if err := Answers(answer, key, request.Height, fresh); err != nil {
		return err
	}
	if answer.Height > c.Headers.Tip(c.Shard).Height {
		if _, err := c.Known(ctx, answer.Height); err != nil {
			return err
		}
	}
	next, err := c.later(ctx, answer.Height+1)
	if next == nil {
		return err
	}
	if err := Value(next.BlockHeader, key, answer); err != nil {
		return err
	}
	if c.Strict {
		*answer = abci.ResponseQuery{Key: answer.Key, Value: answer.Value, ProofOps: answer.ProofOps, Height: answer.Height}
	}
	return nil
}
