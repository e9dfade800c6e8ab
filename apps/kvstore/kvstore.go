// Package kvstore is an application that keeps keys and values in a Merkle tree.
//
// A transaction is "key=value", split at the first "=", or a bare word that is both. It emits the
// indexed event "app" with the attribute "key". A query's data is a key, and its answer can carry
// an ICS-23 proof of the value or of its absence, at any of the last 100 heights.
//
// If the app_state of genesis is {"validator_txs": true}, anyone may change the validator set
// with "val=KEY!POWER" on shard 0, where KEY is an ed25519 public key in base64 and power 0 removes
// it. That is for test networks only.
package kvstore

import (
	"bytes"
	"context"
	"errors"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/internal/statetree"
	"github.com/shardmint/shardmint/apps/internal/treeapp"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

const (
	name    = "kvstore"
	version = 1
)

// The codes of refused transactions and queries.
const (
	CodeMalformed    uint32 = 1 // an empty key or value, or the reserved prefix
	CodeBadValidator uint32 = 2 // a change that the validator set cannot take
	CodeNoSuchHeight uint32 = 3 // a query for a height that is not kept
)

// base keeps the shared code's own methods out of App's.
type base interface {
	abci.Application
	Close() error
}

// App is the application. It is safe for concurrent use.
type App struct {
	base
	state *treeapp.Base
}

// Open opens the application's state in dir, creating it if need be. Close it after use.
func Open(dir string) (*App, error) { return OpenOn(vfs.OS{}, dir) }

// OpenOn is Open on another disk, for Shardmint's own simulation.
func OpenOn(disk vfs.FS, dir string) (*App, error) {
	state, err := treeapp.Open(disk, dir, name, version)
	if err != nil {
		return nil, err
	}
	return &App{base: state, state: state}, nil
}

// InitChain reads app_state.
func (a *App) InitChain(_ context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	s, err := genesisSettings(req)
	if err != nil {
		return nil, err
	}
	hash, err := a.state.Genesis(func(batch *statetree.Batch) { batch.Set([]byte(settingsKey), s.encode()) })
	if err != nil {
		return nil, err
	}
	return &abci.ResponseInitChain{AppHash: hash}, nil
}

func split(tx []byte) (key, value []byte, err error) {
	key, value, found := bytes.Cut(tx, []byte("="))
	if !found {
		value = key
	}
	switch {
	case crossshard.Reserved(tx):
		return nil, nil, errors.New("the transaction begins with the prefix that is reserved for cross-shard messages")
	case len(key) == 0 || len(value) == 0:
		return nil, nil, errors.New(`a transaction is "key=value" or one word, and neither key nor value may be empty`)
	}
	return key, value, nil
}

// CheckTx refuses what FinalizeBlock would refuse as of the last commit.
func (a *App) CheckTx(_ context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	key, value, err := split(req.Tx)
	if err != nil {
		return &abci.ResponseCheckTx{Code: CodeMalformed, Codespace: name, Log: err.Error()}, nil
	}
	if string(key) != validatorKey {
		return &abci.ResponseCheckTx{}, nil
	}
	view := a.state.Latest()
	defer view.Close()
	stored, err := view.Get([]byte(settingsKey))
	if err != nil {
		return nil, err
	}
	s, err := decodeSettings(stored)
	if err != nil {
		return nil, err
	}
	if s.validatorTxs {
		if err := s.changeValidator(string(value)); err != nil {
			return &abci.ResponseCheckTx{Code: CodeBadValidator, Codespace: name, Log: err.Error()}, nil
		}
	}
	return &abci.ResponseCheckTx{}, nil
}

// CheckTxBatch is CheckTx for many transactions. It may run beside any other call.
func (a *App) CheckTxBatch(ctx context.Context, reqs []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error) {
	answers := make([]*abci.ResponseCheckTx, len(reqs))
	for i, req := range reqs {
		var err error
		if answers[i], err = a.CheckTx(ctx, req); err != nil {
			return nil, err
		}
	}
	return answers, nil
}

// FinalizeBlock executes a block, which Commit then stores.
func (a *App) FinalizeBlock(_ context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	answer := &abci.ResponseFinalizeBlock{TxResults: make([]*abci.ExecTxResult, len(req.Txs))}
	var err error
	answer.AppHash, err = a.state.Execute(req.Height, func(batch *statetree.Batch) {
		before, err := decodeSettings(batch.Get([]byte(settingsKey)))
		batch.Fail(err)
		after := before.clone()
		for i, tx := range req.Txs {
			answer.TxResults[i] = execute(batch, after, tx)
		}
		if answer.ValidatorUpdates = after.validators.UpdatesSince(before.validators); answer.ValidatorUpdates != nil {
			batch.Set([]byte(settingsKey), after.encode())
		}
	})
	if err != nil {
		return nil, err
	}
	return answer, nil
}

func execute(batch *statetree.Batch, s settings, tx []byte) *abci.ExecTxResult {
	key, value, err := split(tx)
	if err != nil {
		return &abci.ExecTxResult{Code: CodeMalformed, Codespace: name, Log: err.Error()}
	}
	if !s.validatorTxs || string(key) != validatorKey {
		batch.Set(key, value)
	} else if err := s.changeValidator(string(value)); err != nil {
		return &abci.ExecTxResult{Code: CodeBadValidator, Codespace: name, Log: err.Error()}
	}
	// An attribute is a Protocol Buffers string, which other languages insist is UTF-8.
	attribute := abci.EventAttribute{Key: "key", Value: strings.ToValidUTF8(string(key), "\uFFFD"), Index: true}
	return &abci.ExecTxResult{Events: []abci.Event{{Type: "app", Attributes: []abci.EventAttribute{attribute}}}}
}

// Query looks up the key in the request's data.
func (a *App) Query(_ context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	view, err := a.state.At(req.Height)
	if err != nil {
		return &abci.ResponseQuery{Code: CodeNoSuchHeight, Codespace: name, Log: err.Error()}, nil
	}
	defer view.Close()
	return treeapp.Lookup(view, req.Data, req.Prove)
}
