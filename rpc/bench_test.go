package rpc_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/log"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/wire"
)

// sink is a shard that takes every transaction, so that only the server's work is measured.
type sink struct {
	*holding
	check abci.ResponseCheckTx
}

func (s *sink) Submit(_ wire.Tx, done func(*abci.ResponseCheckTx, error)) error {
	if done != nil {
		done(&s.check, nil)
	}
	return nil
}

// cometSink is CometBFT's JSON-RPC server, with as little behind it.
func cometSink(b *testing.B) string {
	take := rpcserver.NewRPCFunc(func(_ *rpctypes.Context, tx cmttypes.Tx) (*coretypes.ResultBroadcastTx, error) {
		return &coretypes.ResultBroadcastTx{Hash: tx.Hash()}, nil
	}, "tx")
	mux := http.NewServeMux()
	rpcserver.RegisterRPCFuncs(mux, map[string]*rpcserver.RPCFunc{"broadcast_tx_async": take}, log.NewNopLogger())
	server := httptest.NewServer(mux)
	b.Cleanup(server.Close)
	return server.URL
}

// BenchmarkBroadcast posts batches of 1,000 transactions of 250 bytes over loopback. The time
// includes the client's and, where proxied, the holder's.
func BenchmarkBroadcast(b *testing.B) {
	n := newNetwork(b)
	node, holder := n.start(), n.start()
	node.serve(0, &sink{holding: n.shards[0].hold()})
	holder.serve(1, &sink{holding: n.shards[1].hold()})
	txs := numbered(1000, 244)
	for _, c := range []struct{ name, url, mode string }{
		{"cometbft", cometSink(b), "async"},
		{"held", node.URL(), "async"},
		{"held", node.URL(), "sync"},
		{"proxied", node.URL() + "/shard/1", "async"},
		{"proxied", node.URL() + "/shard/1", "sync"},
	} {
		b.Run(c.name+"/"+c.mode, func(b *testing.B) {
			body := batchOf("broadcast_tx_"+c.mode, txs)
			var reply strings.Builder
			b.ReportAllocs()
			for b.Loop() {
				response, err := http.Post(c.url, "application/json", strings.NewReader(body))
				require.NoError(b, err)
				reply.Reset()
				must(io.Copy(&reply, response.Body))(b)
				require.NoError(b, response.Body.Close())
			}
			require.Equal(b, len(txs), strings.Count(reply.String(), `"result"`))
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(txs)), "ns/tx")
		})
	}
}
