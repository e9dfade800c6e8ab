package rpcproxy

import (
	"bytes"
	"errors"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/protocol/messaging/receipt"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/wire"
)

// stable checks that what decodes once encodes to something that decodes the same way.
func stable[T any](t *testing.T, data []byte, decode func([]byte) (T, error), encode func(T) []byte) {
	value, err := decode(data)
	if err != nil {
		return
	}
	again, err := decode(encode(value))
	require.NoError(t, err)
	require.Equal(t, encode(value), encode(again))
}

func FuzzDecode(f *testing.F) {
	result := abci.ExecTxResult{Code: 1, Events: []abci.Event{{Type: "a", Attributes: []abci.EventAttribute{{Key: "k"}}}}}
	f.Add(encodeTx(&verify.Tx{TxResult: abci.TxResult{Height: 1, Result: result}, Total: 2, TxPath: [][]byte{make([]byte, 32)}}))
	f.Add(encodeReceipt(&receipt.Receipt{Height: 3, Log: "\xff", Bounce: &crossshard.Message{Bounce: crossshard.Refused}}))
	f.Add(encodeEvent(source.Event{Kind: "Vote", Time: time.Unix(1, 0), Member: -1}))
	f.Add(encodeOutcome(source.Outcome{Check: &abci.ResponseCheckTx{Code: 2}}))
	f.Add(encodeOutcome(source.Outcome{Err: errors.New("full")}))
	f.Add(encodeSize(source.Size{Txs: -1, Bytes: -1}))
	f.Add(encodeHeight(7))
	f.Fuzz(func(t *testing.T, data []byte) {
		stable(t, data, decodeTx, encodeTx)
		stable(t, data, decodeReceipt, encodeReceipt)
		stable(t, data, decodeEvent, encodeEvent)
		stable(t, data, decodeSize, encodeSize)
		stable(t, data, decodeHeight, encodeHeight)
		stable(t, data, decodeHashes, encodeHashes)
		_, _ = decodeOutcome(data)
		_, _ = decodeResults(data)
	})
}

func TestEmptyElementsAreCountedBeforeTheyAreDecoded(t *testing.T) {
	emptyEvent, emptyResult := []byte{1<<3 | 2, 0}, []byte{2<<3 | 2, 0}
	results, err := decodeResults(bytes.Repeat(emptyResult, wire.MaxBlockTxs))
	require.NoError(t, err)
	require.Len(t, results.TxResults, wire.MaxBlockTxs)
	_, err = decodeResults(bytes.Repeat(emptyResult, wire.MaxBlockTxs+1))
	require.ErrorContains(t, err, "more results than")
	_, err = decodeResults(bytes.Repeat(emptyEvent, 1<<20))
	require.ErrorContains(t, err, "too many elements")
}
