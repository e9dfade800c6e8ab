// Package coin is an application with accounts, signed transfers within and across shards, and
// staking. It also holds what a client needs: [Address], [Tx], [Genesis], and the paths and values
// of queries. The bytes and the rules are in docs/reference/coin.md.
package coin

import (
	"context"
	"errors"
	"fmt"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/coin/internal/sigcheck"
	"github.com/shardmint/shardmint/apps/internal/statetree"
	"github.com/shardmint/shardmint/apps/internal/treeapp"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

const version = 1

// base keeps the shared code's own methods out of App's.
type base interface {
	abci.Application
	Close() error
}

// App is the application of one shard. It is safe for concurrent use.
type App struct {
	base
	state      *treeapp.Base
	signatures sigcheck.Memory

	mu      sync.Mutex
	pending *pending
}

// Open opens the application's state in dir, creating it if need be. Close it after use.
func Open(dir string) (*App, error) { return OpenOn(vfs.OS{}, dir) }

// OpenOn is Open on another disk, for Shardmint's own simulation.
func OpenOn(disk vfs.FS, dir string) (*App, error) {
	state, err := treeapp.Open(disk, dir, Codespace, version)
	if err != nil {
		return nil, err
	}
	return &App{base: state, state: state}, nil
}

// InitChain takes this shard's part of the [Genesis] in app_state.
func (a *App) InitChain(_ context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	genesis, err := ParseGenesis(req.AppStateBytes)
	if errors.Is(err, ErrOtherApplication) {
		return nil, fmt.Errorf("%w; name the network's application with --app, or as app in config.toml", err)
	}
	if err != nil {
		return nil, err
	}
	hash, err := a.state.Genesis(func(batch *statetree.Batch) { batch.Fail(genesis.write(batch, req)) })
	if err != nil {
		return nil, err
	}
	return &abci.ResponseInitChain{AppHash: hash}, nil
}

// FinalizeBlock executes a block, which Commit then stores.
func (a *App) FinalizeBlock(_ context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	answer := &abci.ResponseFinalizeBlock{}
	var err error
	answer.AppHash, err = a.state.Execute(req.Height, func(batch *statetree.Batch) {
		b, err := beginBlock(batch, req)
		if err != nil {
			batch.Fail(err)
			return
		}
		// Evidence comes first, so that a stake cannot get out in the block that convicts it.
		b.punish(req.Misbehavior)
		candidates := b.examine(req.Txs)
		b.verify(candidates, &a.signatures, true)
		answer.TxResults = b.executeAll(candidates)
		answer.Events, answer.ValidatorUpdates = b.end(req.ProposerAddress)
	})
	if err != nil {
		return nil, err
	}
	return answer, nil
}
