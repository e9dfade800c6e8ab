package rpc_test

import (
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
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

// BenchmarkBroadcast posts batches of 1,000 transactions of 250 bytes over loopback. The time
// includes the client's and, where relayed, the holder's.
func BenchmarkBroadcast(b *testing.B) {
	n := newNetwork(b)
	node, holder := n.start(), n.start()
	node.serve(0, &sink{holding: n.shards[0].hold()})
	holder.serve(1, &sink{holding: n.shards[1].hold()})
	txs := numbered(1000, 244)
	for _, route := range [][2]string{{"held", "/shard/0"}, {"relayed", "/shard/1"}} {
		for _, mode := range []string{"async", "sync"} {
			b.Run(route[0]+"/"+mode, func(b *testing.B) {
				body, reply := batchOf("broadcast_tx_"+mode, txs), ""
				b.ReportAllocs()
				for b.Loop() {
					_, reply = node.send(route[1], body)
				}
				require.Equal(b, len(txs), strings.Count(reply, `"result"`))
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(txs)), "ns/tx")
			})
		}
	}
}
