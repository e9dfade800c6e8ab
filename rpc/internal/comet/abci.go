package comet

import (
	"encoding/base64"
	"strconv"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/rpc/internal/jsonrpc"
)

// The results that are written once for each transaction are written by hand: CometBFT's encoder
// would take longer than all else that the node does with it.

// AppendBroadcast appends the result of broadcast_tx_sync or, with no check, broadcast_tx_async.
func AppendBroadcast(out []byte, hash crypto.Hash, check *abci.ResponseCheckTx) []byte {
	out = strconv.AppendUint(append(out, `{"code":`...), uint64(check.GetCode()), 10)
	out = appendHex(append(out, `,"data":`...), check.GetData())
	out = jsonrpc.AppendString(append(out, `,"log":`...), check.GetLog())
	out = jsonrpc.AppendString(append(out, `,"codespace":`...), check.GetCodespace())
	return append(appendHex(append(out, `,"hash":`...), hash[:]), '}')
}

// AppendBroadcastCommit appends the result of broadcast_tx_commit. committed is nil for a
// transaction that failed its check.
func AppendBroadcastCommit(out []byte, hash crypto.Hash, check *abci.ResponseCheckTx, committed *abci.TxResult) []byte {
	if committed == nil {
		committed = &abci.TxResult{}
	}
	out = appendResult(append(out, `{"check_tx":`...), (*abci.ExecTxResult)(check))
	out = appendResult(append(out, `,"tx_result":`...), &committed.Result)
	out = appendHex(append(out, `,"hash":`...), hash[:])
	return append(appendQuoted(append(out, `,"height":`...), committed.Height), '}')
}

// AppendTxEvent appends the data of a Tx event.
func AppendTxEvent(out []byte, height int64, index int, tx []byte, result *abci.ExecTxResult) []byte {
	out = appendQuoted(append(out, `{"type":"tendermint/event/Tx","value":{"TxResult":{"height":`...), height)
	out = strconv.AppendInt(append(out, `,"index":`...), int64(index), 10)
	out = appendBase64(append(out, `,"tx":`...), tx)
	return append(appendResult(append(out, `,"result":`...), result), "}}}"...)
}

func appendResult(out []byte, r *abci.ExecTxResult) []byte {
	out = strconv.AppendUint(append(out, `{"code":`...), uint64(r.Code), 10)
	if out = append(out, `,"data":`...); r.Data == nil {
		out = append(out, "null"...)
	} else {
		out = appendBase64(out, r.Data)
	}
	out = jsonrpc.AppendString(append(out, `,"log":`...), r.Log)
	out = jsonrpc.AppendString(append(out, `,"info":`...), r.Info)
	out = appendQuoted(append(out, `,"gas_wanted":`...), r.GasWanted)
	out = appendQuoted(append(out, `,"gas_used":`...), r.GasUsed)
	out = append(out, `,"events":[`...)
	for i, event := range r.Events {
		out = jsonrpc.AppendString(append(comma(out, i), `{"type":`...), event.Type)
		out = append(out, `,"attributes":[`...)
		for j, attribute := range event.Attributes {
			out = jsonrpc.AppendString(append(comma(out, j), `{"key":`...), attribute.Key)
			out = jsonrpc.AppendString(append(out, `,"value":`...), attribute.Value)
			out = append(strconv.AppendBool(append(out, `,"index":`...), attribute.Index), '}')
		}
		out = append(out, "]}"...)
	}
	return append(jsonrpc.AppendString(append(out, `],"codespace":`...), r.Codespace), '}')
}

// AppendAttributes appends the attributes by which an event is matched.
func AppendAttributes(out []byte, attributes map[string][]string) []byte {
	out = append(out, '{')
	count := 0
	for key, values := range attributes {
		out = append(jsonrpc.AppendString(comma(out, count), key), ":["...)
		for i, value := range values {
			out = jsonrpc.AppendString(comma(out, i), value)
		}
		out = append(out, ']')
		count++
	}
	return append(out, '}')
}

func comma(out []byte, index int) []byte {
	if index == 0 {
		return out
	}
	return append(out, ',')
}

func appendQuoted(out []byte, n int64) []byte {
	return append(strconv.AppendInt(append(out, '"'), n, 10), '"')
}

func appendBase64(out, data []byte) []byte {
	return append(base64.StdEncoding.AppendEncode(append(out, '"'), data), '"')
}

func appendHex(out, data []byte) []byte {
	const digits = "0123456789ABCDEF"
	out = append(out, '"')
	for _, b := range data {
		out = append(out, digits[b>>4], digits[b&15])
	}
	return append(out, '"')
}
