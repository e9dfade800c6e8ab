// Package treeapp is the part of an ABCI application that follows from keeping its state in a
// statetree: heights, commits, proven queries and snapshots.
package treeapp

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/internal/statetree"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/stateproof"
)

// Base answers Info, Commit and the four snapshot calls, and gives an application the means for
// the rest. It is safe for concurrent use.
type Base struct {
	abci.BaseApplication
	name      string
	version   uint64
	tree      *statetree.Tree
	snapshots *snapshots

	mu          sync.Mutex
	block       *statetree.Staged
	blockHeight int64
	restore     *restore
}

// Open opens the state in dir. Info reports the name and the version of the application's rules.
func Open(disk vfs.FS, dir, name string, version uint64) (*Base, error) {
	tree, err := statetree.Open(disk, filepath.Join(dir, "state"))
	if err != nil {
		return nil, err
	}
	snapshots, err := openSnapshots(disk, filepath.Join(dir, "snapshots"), tree.Height())
	if err != nil {
		return nil, errors.Join(err, tree.Close())
	}
	return &Base{name: name, version: version, tree: tree, snapshots: snapshots}, nil
}

// Close abandons a snapshot that is being written and closes the state.
func (b *Base) Close() error {
	b.snapshots.close()
	return b.tree.Close()
}

// Info reports the last commit.
func (b *Base) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	view := b.tree.Latest()
	defer view.Close()
	info := &abci.ResponseInfo{Data: b.name, Version: fmt.Sprint(b.version), AppVersion: b.version, LastBlockHeight: view.Height()}
	if view.Height() > 0 {
		info.LastBlockAppHash = view.Hash()
	}
	return info, nil
}

// Genesis replaces the state with what fill writes, and returns its hash. It counts only once a
// block follows: a node that restarts before that calls InitChain again.
func (b *Base) Genesis(fill func(*statetree.Batch)) ([]byte, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.tree.Clear(); err != nil {
		return nil, err
	}
	b.block, b.restore = nil, nil
	batch := b.tree.Begin()
	fill(batch)
	staged, err := batch.Stage()
	if err != nil {
		return nil, err
	}
	return staged.Hash(), b.tree.Commit(staged, 0)
}

// Execute runs a block on the last commit and returns the new hash. Nothing is stored or visible
// before Commit, and another Execute takes its place. Height 0, which debugging tools send, stands
// for the next.
func (b *Base) Execute(height int64, run func(*statetree.Batch)) ([]byte, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	last := b.tree.Height()
	if height == 0 {
		height = last + 1
	}
	if height < 0 || (last > 0 && height != last+1) {
		return nil, fmt.Errorf("%s is at height %d and cannot execute height %d", b.name, last, height)
	}
	if b.restore != nil {
		return nil, fmt.Errorf("%s holds part of a snapshot; finish restoring it, or begin with InitChain", b.name)
	}
	batch := b.tree.Begin()
	run(batch)
	var err error
	if b.block, err = batch.Stage(); err != nil {
		return nil, err
	}
	b.blockHeight = height
	return b.block.Hash(), nil
}

// Commit stores the block that was executed last. It asks the node to keep every block.
func (b *Base) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.block == nil {
		return &abci.ResponseCommit{}, nil
	}
	if err := b.tree.Commit(b.block, b.blockHeight); err != nil {
		return nil, err
	}
	b.block = nil
	b.snapshots.consider(b.tree.Latest())
	return &abci.ResponseCommit{}, nil
}

// Latest returns a view of the last commit, which the caller closes.
func (b *Base) Latest() *statetree.View { return b.tree.Latest() }

// At returns a view of a recent height, or of the latest for 0, which the caller closes.
func (b *Base) At(height int64) (*statetree.View, error) {
	if height == 0 {
		return b.tree.Latest(), nil
	}
	return b.tree.At(height)
}

// Lookup answers a query for one key of the state.
func Lookup(view *statetree.View, key []byte, prove bool) (*abci.ResponseQuery, error) {
	value, err := view.Get(key)
	if err != nil {
		return nil, err
	}
	answer := &abci.ResponseQuery{Key: key, Value: append([]byte(nil), value...), Height: view.Height(), Log: "exists"}
	if value == nil {
		answer.Log = "does not exist"
	}
	if !prove {
		return answer, nil
	}
	proof, err := view.Prove(key)
	if err != nil {
		return nil, err
	}
	if answer.ProofOps, err = stateproof.Ops(key, proof); err != nil {
		return nil, err
	}
	return answer, nil
}
