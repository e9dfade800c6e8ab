// Package counter is an application that counts transactions, in memory. In serial
// mode each transaction must be the count so far as a big-endian integer: 0x00, 0x01,
// and so on. It starts empty, so a node replays the chain into it at every start.
package counter

import (
	"context"
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
)

// The codes with which the counter refuses a transaction or a query.
const (
	CodeBadEncoding uint32 = 1
	CodeBadNonce    uint32 = 2
	CodeBadQuery    uint32 = 3
)

const maxSerialTxBytes = 8

// App is the counter. Like most ABCI applications it expects one call at a time.
type App struct {
	abci.BaseApplication
	serial             bool
	working, committed state
	commits            uint64
}

type state struct {
	height int64
	txs    uint64
}

// hash is the count in eight bytes. Before the first transaction it is empty, as
// genesis has it.
func (s state) hash() []byte {
	if s.txs == 0 {
		return nil
	}
	return binary.BigEndian.AppendUint64(nil, s.txs)
}

// New returns a counter at zero.
func New(serial bool) *App { return &App{serial: serial} }

// SetOption is ABCI 0.34's call. The one option is serial, which is on or off.
func (a *App) SetOption(key, value string) error {
	if key != "serial" || value != "on" && value != "off" {
		return fmt.Errorf("cannot set %q to %q; the counter's one option is serial, on or off", key, value)
	}
	a.serial = value == "on"
	return nil
}

// Info reports the last commit. Its data also counts what is not yet committed,
// for a person at a console.
func (a *App) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{
		Data:             fmt.Sprintf(`{"hashes":%d,"txs":%d}`, a.commits, a.working.txs),
		LastBlockHeight:  a.committed.height,
		LastBlockAppHash: a.committed.hash(),
	}, nil
}

// Query answers "tx" with the number of committed transactions and "hash" with the
// number of commits, in decimal. The word is the query's data or else its path.
func (a *App) Query(_ context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	res := &abci.ResponseQuery{Height: a.committed.height}
	word := string(req.Data)
	if word == "" {
		word = strings.TrimPrefix(req.Path, "/")
	}
	switch {
	case req.Height != 0 && req.Height != a.committed.height:
		res.Code, res.Log = CodeBadQuery, fmt.Sprintf("the counter keeps only its latest height, %d", a.committed.height)
	case word == "tx":
		res.Key, res.Value = []byte(word), strconv.AppendUint(nil, a.committed.txs, 10)
	case word == "hash":
		res.Key, res.Value = []byte(word), strconv.AppendUint(nil, a.commits, 10)
	default:
		res.Code, res.Log = CodeBadQuery, fmt.Sprintf(`unknown query %q; ask for "tx" or "hash"`, word)
	}
	return res, nil
}

// CheckTx lets a later nonce wait in the mempool, and refuses one that has passed.
func (a *App) CheckTx(_ context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	if !a.serial {
		return &abci.ResponseCheckTx{}, nil
	}
	switch nonce, err := parseNonce(req.Tx); {
	case err != nil:
		return &abci.ResponseCheckTx{Code: CodeBadEncoding, Log: err.Error()}, nil
	case nonce < a.working.txs:
		return &abci.ResponseCheckTx{Code: CodeBadNonce, Log: fmt.Sprintf("bad nonce: expected %d or more, got %d", a.working.txs, nonce)}, nil
	default:
		return &abci.ResponseCheckTx{}, nil
	}
}

// FinalizeBlock counts a block's transactions. A block with a height starts from the
// last commit, so a node that restarts may execute it again. One with none comes from
// a console, and adds to what the console sent before.
func (a *App) FinalizeBlock(_ context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	if req.Height != 0 {
		a.working = state{height: req.Height, txs: a.committed.txs}
	} else {
		a.working.height = a.committed.height + 1
	}
	results := make([]*abci.ExecTxResult, len(req.Txs))
	for i, tx := range req.Txs {
		results[i] = a.deliver(tx)
	}
	return &abci.ResponseFinalizeBlock{TxResults: results, AppHash: a.working.hash()}, nil
}

func (a *App) deliver(tx []byte) *abci.ExecTxResult {
	if a.serial {
		switch nonce, err := parseNonce(tx); {
		case err != nil:
			return &abci.ExecTxResult{Code: CodeBadEncoding, Log: err.Error()}
		case nonce != a.working.txs:
			return &abci.ExecTxResult{Code: CodeBadNonce, Log: fmt.Sprintf("bad nonce: expected %d, got %d", a.working.txs, nonce)}
		}
	}
	a.working.txs++
	return &abci.ExecTxResult{}
}

// Commit makes the last block's count the committed one.
func (a *App) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	a.committed = a.working
	a.commits++
	return &abci.ResponseCommit{}, nil
}

func parseNonce(tx []byte) (uint64, error) {
	if len(tx) == 0 || len(tx) > maxSerialTxBytes {
		return 0, fmt.Errorf("a transaction is a big-endian integer of 1 to %d bytes, but this has %d", maxSerialTxBytes, len(tx))
	}
	var nonce uint64
	for _, b := range tx {
		nonce = nonce<<8 | uint64(b)
	}
	return nonce, nil
}
