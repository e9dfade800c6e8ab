package index

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strconv"
	"syscall"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/wire"
)

const benchTxs, benchBlock = 1_000_000, 2_500

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func benchTx(n int) wire.Tx { return wire.NewTx(binary.BigEndian.AppendUint64(nil, uint64(n))) }

func address(n int) string { return fmt.Sprintf("%040d", n) }

// fill indexes a million transactions, and returns the CPU time that took, Close included.
func fill(b *testing.B, dir string, events func(*rand.Rand) []abci.Event) time.Duration {
	random := rand.New(rand.NewPCG(1, 1))
	results := make([]*abci.ExecTxResult, 20*benchBlock)
	for i := range results {
		results[i] = &abci.ExecTxResult{Events: events(random)}
	}
	txs := make([]wire.Tx, benchTxs)
	for i := range txs {
		txs[i] = wire.Tx{Hash: benchTx(i).Hash}
	}
	x, err := Open(vfs.OS{}, dir, nil)
	require.NoError(b, err)
	runtime.GC()
	before := cpuTime(b)
	for n := 0; n < benchTxs; n += benchBlock {
		block := &abci.ResponseFinalizeBlock{TxResults: results[n%len(results):][:benchBlock]}
		require.NoError(b, x.Add(x.Height()+1, txs[n:n+benchBlock], block))
	}
	require.NoError(b, x.Close())
	return cpuTime(b) - before
}

func transfer(random *rand.Rand) []abci.Event {
	return []abci.Event{event("transfer", "sender", address(random.IntN(50_000)), "recipient", address(random.IntN(50_000)))}
}

func richTransfer(random *rand.Rand) []abci.Event {
	return []abci.Event{event("transfer", "sender", address(random.IntN(10_000)), "amount", strconv.Itoa(random.IntN(1000)), "coin", "mint")}
}

func BenchmarkAddAMillion(b *testing.B) {
	for name, events := range map[string]func(*rand.Rand) []abci.Event{
		"no events": func(*rand.Rand) []abci.Event { return nil }, "two addresses": transfer,
	} {
		b.Run(name, func(b *testing.B) {
			var cpu time.Duration
			for b.Loop() {
				cpu += fill(b, b.TempDir(), events)
			}
			b.ReportMetric(float64(cpu)/benchTxs/float64(b.N), "cpu-ns/tx")
		})
	}
}

func BenchmarkAddEmptyBlock(b *testing.B) {
	x, err := Open(vfs.OS{}, b.TempDir(), nil)
	require.NoError(b, err)
	for b.Loop() {
		require.NoError(b, x.Add(x.Height()+1, nil, nil))
	}
	require.NoError(b, x.Close())
}

func BenchmarkSearchAMillion(b *testing.B) {
	dir := b.TempDir()
	fill(b, dir, richTransfer)
	x, err := Open(vfs.OS{}, dir, nil)
	require.NoError(b, err)
	defer x.Close()
	sender := "transfer.sender = '" + address(7) + "'"
	for _, c := range []struct{ name, text string }{
		{"oldest hash", "tx.hash = '" + benchTx(0).Hash.String() + "'"},
		{"heights", "tx.height > 1"},
		{"rare value", sender},
		{"value of all", "transfer.coin = 'mint'"},
		{"rare and common value", "transfer.coin = 'mint' AND " + sender},
		{"rare value and range", "transfer.amount > 500 AND " + sender},
		{"range", "transfer.amount > 500"},
		{"contains", "transfer.sender CONTAINS '777'"},
		{"refused", "transfer.amount >= 0 AND transfer.amount < 900 AND transfer.coin EXISTS"},
	} {
		b.Run(c.name, func(b *testing.B) {
			q, before, total := query.MustCompile(c.text), cpuTime(b), 0
			for b.Loop() {
				_, total, err = x.SearchTxs(b.Context(), q, true, 0, 100)
			}
			require.Equal(b, c.name == "refused", err != nil, err)
			b.ReportMetric(float64((cpuTime(b)-before).Microseconds())/float64(b.N), "cpu-µs/op")
			b.ReportMetric(float64(total), "total")
		})
	}
}
