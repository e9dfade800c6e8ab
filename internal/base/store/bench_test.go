package store

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// heightsPerMegabyte of a block store whose blocks are small enough to lie in its tables.
const heightsPerMegabyte = 500

func heightKey(kind byte, height int) []byte {
	return binary.BigEndian.AppendUint64([]byte{kind}, uint64(height))
}

// filled returns a closed database of about so many megabytes, with the keys of a block store: a
// block, its results and a state for each height, and a marker.
func filled(b *testing.B, megabytes int) Options {
	const heightsAtOnce = 250
	o, value := Options{Dir: b.TempDir()}, make([]byte, 1200)
	db, err := Open(o)
	require.NoError(b, err)
	for first := 0; first < megabytes*heightsPerMegabyte; first += heightsAtOnce {
		require.NoError(b, db.Batch(func(w *Batch) (err error) {
			for h := first; h < first+heightsAtOnce; h++ {
				err = errors.Join(err, w.Set(heightKey('b', h), value), w.Set(heightKey('r', h), value[:300]), w.Set(heightKey('s', h), value[:400]))
			}
			return errors.Join(err, w.Set([]byte("m"), value[:16]))
		}))
	}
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
		if _, err := db.Get(heightKey('b', rand.N(100*heightsPerMegabyte))); err != nil {
			b.Fatal(err)
		}
	}
	require.NoError(b, db.Close())
}
