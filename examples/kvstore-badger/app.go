package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/dgraph-io/badger/v3"
)

const (
	maxKeyBytes   = 1024
	codeMalformed = 1
	malformed     = `a transaction is "key=value", with a key of 1 to 1024 bytes`

	// Users' keys get a prefix, so that none can be the marker.
	userPrefix = "u"
	markerKey  = "marker"
)

// app keeps "key=value" transactions. The node makes one call at a time, so it needs no lock.
type app struct {
	abci.BaseApplication
	db *badger.DB
	// committed is on disk. pending and writes are the block between FinalizeBlock and Commit.
	committed, pending marker
	writes             []*badger.Entry
}

// marker is a height and the application hash after it. The hash covers every write so far, which
// lets miners compare their states but proves no single key.
type marker struct {
	height int64
	hash   []byte
}

func open(dir string) (*app, error) {
	db, err := badger.Open(badger.DefaultOptions(dir).WithSyncWrites(true).WithLoggingLevel(badger.WARNING))
	if err != nil {
		return nil, err
	}
	a := &app{db: db}
	stored, found, err := a.get([]byte(markerKey))
	if found && len(stored) < 8 {
		err = errors.New("the application's marker is damaged; delete its folder, and the node replays the blocks")
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	if found {
		a.committed = marker{int64(binary.BigEndian.Uint64(stored)), stored[8:]}
	}
	return a, nil
}

// Close is called when the node stops or leaves the shard.
func (a *app) Close() error { return a.db.Close() }

// Info tells the node from where to replay.
func (a *app) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{LastBlockHeight: a.committed.height, LastBlockAppHash: a.committed.hash}, nil
}

func parse(tx []byte) (key, value []byte, ok bool) {
	key, value, ok = bytes.Cut(tx, []byte("="))
	return key, value, ok && len(key) > 0 && len(key) <= maxKeyBytes
}

func (a *app) CheckTx(_ context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	if _, _, ok := parse(req.Tx); !ok {
		return &abci.ResponseCheckTx{Code: codeMalformed, Log: malformed}, nil
	}
	return &abci.ResponseCheckTx{}, nil
}

// FinalizeBlock starts from the last commit and writes nothing, so a block may come twice. It checks
// each transaction again, because a faulty leader can propose anything.
func (a *app) FinalizeBlock(_ context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	a.pending, a.writes = marker{req.Height, a.committed.hash}, nil
	results := make([]*abci.ExecTxResult, len(req.Txs))
	for i, tx := range req.Txs {
		key, value, ok := parse(tx)
		if !ok {
			results[i] = &abci.ExecTxResult{Code: codeMalformed, Log: malformed}
			continue
		}
		hash := sha256.Sum256(slices.Concat(a.pending.hash, tx))
		a.pending.hash = hash[:]
		a.writes = append(a.writes, badger.NewEntry(append([]byte(userPrefix), key...), value))
		results[i] = &abci.ExecTxResult{}
	}
	return &abci.ResponseFinalizeBlock{TxResults: results, AppHash: a.pending.hash}, nil
}

// Commit writes the block. That may be too much for one Badger transaction, so the marker goes last:
// after a crash halfway the node replays the block, and the same writes are made again.
func (a *app) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	batch := a.db.NewWriteBatch()
	defer batch.Cancel()
	stored := append(binary.BigEndian.AppendUint64(nil, uint64(a.pending.height)), a.pending.hash...)
	for _, entry := range append(a.writes, badger.NewEntry([]byte(markerKey), stored)) {
		if err := batch.SetEntry(entry); err != nil {
			return nil, err
		}
	}
	if err := batch.Flush(); err != nil {
		return nil, err
	}
	a.committed, a.writes = a.pending, nil
	return &abci.ResponseCommit{}, nil
}

// Query looks up the key in the request's data, at the last commit.
func (a *app) Query(_ context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	value, found, err := a.get(append([]byte(userPrefix), req.Data...))
	answer := &abci.ResponseQuery{Key: req.Data, Value: value, Height: a.committed.height, Log: "does not exist"}
	if found {
		answer.Log = "exists"
	}
	return answer, err
}

func (a *app) get(key []byte) (value []byte, found bool, err error) {
	err = a.db.View(func(txn *badger.Txn) error {
		item, err := txn.Get(key)
		if err == nil {
			value, err = item.ValueCopy(nil)
		}
		return err
	})
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, false, nil
	}
	return value, err == nil, err
}
