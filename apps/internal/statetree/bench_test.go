package statetree

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

func accountKey(i int) []byte { return binary.BigEndian.AppendUint64(make([]byte, 13, 21), uint64(i)) }

// update reads and rewrites n values of an account's size, and commits them.
func update(b *testing.B, tree *Tree, n int, next func() int) {
	batch := tree.Begin()
	for range n {
		key := accountKey(next())
		value := make([]byte, 16)
		copy(value, batch.Get(key))
		binary.BigEndian.PutUint64(value, binary.BigEndian.Uint64(value)+1)
		batch.Set(key, value)
	}
	staged, err := batch.Stage()
	require.NoError(b, err)
	require.NoError(b, tree.Commit(staged, tree.Height()+1))
}

func openFilled(b *testing.B, keys int) *Tree {
	tree, err := Open(vfs.OS{}, b.TempDir())
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, tree.Close()) })
	i := 0
	if keys > 0 {
		update(b, tree, keys, func() int { i++; return i - 1 })
	}
	return tree
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func BenchmarkBlock(b *testing.B) {
	const updates = 4000
	for _, keys := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(keys, " keys"), func(b *testing.B) {
			tree, random := openFilled(b, keys), rand.New(rand.NewPCG(1, 1))
			cpu, end := cpuTime(b), tree.log.end
			for b.Loop() {
				update(b, tree, updates, func() int { return random.IntN(keys) })
			}
			n := float64(b.N * updates)
			b.ReportMetric(float64((cpuTime(b)-cpu).Microseconds())/n, "cpu-µs/update")
			b.ReportMetric(float64(tree.log.end-end)/n, "disk-B/update")
		})
	}
}

func BenchmarkExportAndImport(b *testing.B) {
	for _, keys := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(keys, " keys"), func(b *testing.B) {
			view, target := openFilled(b, keys).Latest(), openFilled(b, 0)
			cpu := cpuTime(b)
			for b.Loop() {
				im, err := target.Import(digest(view.Hash()))
				require.NoError(b, err)
				require.NoError(b, view.Export(func(chunk []byte) error {
					_, err := im.Add(chunk)
					return err
				}))
			}
			b.ReportMetric((cpuTime(b)-cpu).Seconds()/float64(b.N), "cpu-s/op")
		})
	}
}
