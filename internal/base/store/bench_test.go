package store

import (
	"math/rand/v2"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

const benchValueBytes = 1000

// filled returns the folder of a closed database with about so many megabytes in tables.
func filled(b *testing.B, megabytes int) Options {
	o := Options{Dir: b.TempDir()}
	db, err := Open(o)
	require.NoError(b, err)
	fill(b, db, 0, megabytes*1000, benchValueBytes, "new")
	require.NoError(b, db.Close())
	return o
}

// start times one start, from the page cache or from the disk.
func start(b *testing.B, o Options, cold bool) time.Duration {
	files, err := filepath.Glob(filepath.Join(o.Dir, "*"))
	require.NoError(b, err)
	for i := 0; cold && i < len(files); i++ {
		f, err := vfs.Open(vfs.OS{}, files[i])
		require.NoError(b, err)
		f.Uncache()
		require.NoError(b, f.Close())
	}
	began := time.Now()
	db, err := Open(o)
	took := time.Since(began)
	require.NoError(b, err)
	require.NoError(b, db.Close())
	return took
}

func BenchmarkStart(b *testing.B) {
	small, large := filled(b, 100), filled(b, 1000)
	for name, cold := range map[string]bool{"cached": false, "cold": true} {
		b.Run(name, func(b *testing.B) {
			var one, ten time.Duration
			for b.Loop() {
				one, ten = one+start(b, small, cold), ten+start(b, large, cold)
			}
			b.ReportMetric(one.Seconds()*1e3/float64(b.N), "ms/100MB")
			b.ReportMetric(ten.Seconds()*1e3/float64(b.N), "ms/1GB")
			b.ReportMetric(float64(ten)/float64(one), "ratio")
		})
	}
}

func BenchmarkGet(b *testing.B) {
	db, err := Open(filled(b, 100))
	require.NoError(b, err)
	for b.Loop() {
		if _, err := db.Get(keyOf(rand.N(100_000))); err != nil {
			b.Fatal(err)
		}
	}
	require.NoError(b, db.Close())
}
