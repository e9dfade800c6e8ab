package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"strconv"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crossshard"
)

// capacity is how many notes a board holds. It refuses any more, and they go back to their sender.
const capacity = 3

// board is one shard's notice board. The transaction "SHARD:TEXT" pins a note to any shard's.
//
// It keeps its state in memory and reports height 0 when it starts, so the node replays its blocks.
type board struct {
	abci.BaseApplication
	committed, next state
}

type state struct {
	height int64
	// notes are pinned here, and returned are this shard's own that came back.
	notes, returned []string
}

func (s state) hash() []byte {
	sum := sha256.Sum256([]byte(strings.Join(s.notes, "\n") + "\n\n" + strings.Join(s.returned, "\n")))
	return sum[:]
}

func parse(tx []byte) (to uint32, text string, err error) {
	number, text, _ := strings.Cut(string(tx), ":")
	shard, err := strconv.ParseUint(number, 10, 32)
	if err != nil || text == "" || strings.Contains(text, "\n") {
		return 0, "", errors.New(`a transaction is "SHARD:TEXT", on one line`)
	}
	return uint32(shard), text, nil
}

func (s *state) execute(tx []byte) *abci.ExecTxResult {
	m, isMessage := crossshard.Parse(tx)
	switch {
	case isMessage && m.Bounce != 0:
		s.returned = append(s.returned, string(m.Payload)+" ("+m.Bounce.String()+")")
	case isMessage && len(s.notes) == capacity:
		// A code other than 0 sends the message back, so nothing may have changed.
		return &abci.ExecTxResult{Code: 1, Log: "the board is full"}
	case isMessage:
		s.notes = append(s.notes, string(m.Payload)+" (from shard "+strconv.Itoa(int(m.Source))+")")
	case !crossshard.Reserved(tx): // Other reserved transactions are accepted and ignored.
		to, text, err := parse(tx)
		if err != nil {
			return &abci.ExecTxResult{Code: 1, Log: err.Error()}
		}
		return &abci.ExecTxResult{Events: []abci.Event{crossshard.Send(to, []byte(text))}}
	}
	return &abci.ExecTxResult{}
}

func (b *board) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{Data: "board", LastBlockHeight: b.committed.height, LastBlockAppHash: b.committed.hash()}, nil
}

func (b *board) CheckTx(_ context.Context, request *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	if _, _, err := parse(request.Tx); err != nil {
		return &abci.ResponseCheckTx{Code: 1, Log: err.Error()}, nil
	}
	return &abci.ResponseCheckTx{}, nil
}

func (b *board) FinalizeBlock(_ context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	b.next = b.committed
	b.next.height = request.Height
	answer := &abci.ResponseFinalizeBlock{}
	for _, tx := range request.Txs {
		answer.TxResults = append(answer.TxResults, b.next.execute(tx))
	}
	answer.AppHash = b.next.hash()
	return answer, nil
}

func (b *board) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	b.committed = b.next
	return &abci.ResponseCommit{}, nil
}

// Query lists the notes in its log, or with the path "/returned" those that came back.
func (b *board) Query(_ context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	list := b.committed.notes
	if request.Path == "/returned" {
		list = b.committed.returned
	}
	return &abci.ResponseQuery{Height: b.committed.height, Log: strings.Join(list, "; ")}, nil
}
