package headerstore

import (
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/mainthread/internal/headertest"
	"github.com/shardmint/shardmint/wire"
)

type fixture struct {
	*Store
	t      *testing.T
	dir    string
	chain  *wire.Chain
	branch *headertest.Branch
	damage []error
}

func newFixture(t *testing.T) *fixture {
	chain, branches := headertest.NewChain(2, 4, time.Now())
	f := &fixture{t: t, dir: t.TempDir(), chain: chain, branch: branches[1]}
	f.branch.SignEvery = math.MaxInt64
	f.reopen()
	t.Cleanup(func() { require.NoError(t, f.Close()) })
	return f
}

func (f *fixture) reopen() {
	if f.Store != nil {
		require.NoError(f.t, f.Close())
	}
	var err error
	f.Store, err = Open(vfs.OS{}, f.dir, f.chain, nil, func(err error) { f.damage = append(f.damage, err) })
	require.NoError(f.t, err)
}

func (f *fixture) append(run ...*wire.CertifiedHeader) {
	require.NoError(f.t, f.Append(map[uint32][]*wire.CertifiedHeader{1: run}))
}

func (f *fixture) count(kind byte) (n int) {
	require.NoError(f.t, f.db.Read(func(txn *store.Reader) error {
		it := txn.Ascend([]byte{kind})
		defer it.Close()
		for it.Seek([]byte{kind}); it.Valid(); it.Next() {
			n++
		}
		return nil
	}))
	return n
}

func TestStoreAgreesWithAModel(t *testing.T) {
	f := newFixture(t)
	random := rand.New(rand.NewPCG(1, 2))
	var all []*wire.CertifiedHeader
	kept := map[int64]bool{}
	next := func() *wire.CertifiedHeader {
		committee := f.branch.Committee
		if random.IntN(10) == 0 {
			committee = headertest.NewCommittee(string(rune('a'+random.IntN(4))), 4)
		}
		all = append(all, f.branch.Handover(committee))
		return all[len(all)-1]
	}
	skip := func() {
		// Now and then to just below the end of a volume.
		if random.IntN(2) == 0 {
			f.branch.Tip.Height = volumeOf(f.branch.Tip.Height+30) + volumeHeights - 30
		}
		next()
		committee := f.branch.Committee.Committee
		require.NoError(t, f.Skip(next(), committee, nil))
		clear(kept)
		kept[f.branch.Tip.Height] = true
	}
	term := func(i int) [2]int64 {
		first, last := i, i
		for kept[all[first-1].Height] && !all[first-1].ChangesCommittee() {
			first--
		}
		for last+1 < len(all) && !all[last].ChangesCommittee() {
			last++
		}
		return [2]int64{all[first].Height, all[last].Height}
	}
	skip()
	for range 120 {
		switch random.IntN(8) {
		case 0:
			skip()
		case 1:
			f.reopen()
		case 2:
			below := f.branch.Tip.Height - random.Int64N(100)
			require.NoError(t, f.Prune(1, below))
			maps.DeleteFunc(kept, func(height int64, _ bool) bool { return height < below })
		default:
			var run []*wire.CertifiedHeader
			for range 1 + random.IntN(45) {
				run = append(run, next())
				kept[f.branch.Tip.Height] = true
			}
			f.append(run...)
		}
		f.committees.Purge()
		require.Equal(t, f.branch.Tip.Hash, f.Tip(1).Hash)
		require.Equal(t, f.branch.Committee.Hash(), f.Tip(1).Next.Hash())
		for i := max(len(all)-120, 0); i < len(all); i++ {
			want := all[i]
			got, err := f.Header(1, want.Height)
			committee, committeeErr := f.Committee(1, want.Height)
			height, heightErr := f.HeightOf(1, want.Hash())
			for _, err := range []error{err, committeeErr, heightErr} {
				if kept[want.Height] {
					require.NoError(t, err)
				} else {
					require.ErrorIs(t, err, actors.ErrNoHeader)
				}
			}
			if kept[want.Height] {
				require.Equal(t, wire.Encode(want), wire.Encode(got))
				require.Equal(t, want.Committee, committee.Hash())
				require.Equal(t, want.Height, height)
				first, last, err := f.Term(1, height)
				require.NoError(t, err)
				require.Equal(t, term(i), [2]int64{first, last})
			}
		}
	}
	require.Empty(t, f.damage)
	require.Equal(t, f.chain.Origin(0), f.Tip(0))
}

func TestHeaderHasTheCertificateOfItsChild(t *testing.T) {
	f := newFixture(t)
	first := f.branch.Next()
	own := headertest.Certify(first, f.branch.Committee, 4)
	f.append(own)
	f.reopen()
	got, err := f.Header(1, 1)
	require.NoError(t, err)
	require.Equal(t, own.Certificate, got.Certificate)

	f.append(f.branch.Next())
	for range 2 {
		got, err = f.Header(1, 1)
		require.NoError(t, err)
		require.Equal(t, first.Certificate, got.Certificate)
		f.reopen()
	}
}

func TestPruningFreesWholeVolumes(t *testing.T) {
	f := newFixture(t)
	for volume := range int64(3) {
		f.branch.Tip.Height = (volume+1)*volumeHeights - 100
		require.NoError(t, f.Skip(f.branch.Next(), f.branch.Committee.Committee, nil))
		run := append(f.branch.Grow(200), f.branch.Handover(headertest.NewCommittee(string(rune('a'+volume)), 4)))
		f.append(run...)
		for _, h := range []*wire.CertifiedHeader{run[0], run[199]} {
			height, err := f.HeightOf(1, h.Hash())
			require.NoError(t, err)
			require.Equal(t, h.Height, height)
		}
	}
	require.NoError(t, f.Prune(1, 3*volumeHeights))
	files, err := os.ReadDir(filepath.Join(f.dir, volumeFolder))
	require.NoError(t, err)
	require.Len(t, files, 1)
	require.Equal(t, []int{0, 1, 2}, []int{f.count(pageKind), f.count(batchKind), f.count(committeeKind)})
	f.reopen()
	_, err = f.Committee(1, 3*volumeHeights)
	require.NoError(t, err)
}

func TestWriteThatWasCutShortDoesNotCount(t *testing.T) {
	for _, lost := range []int{2, 2 * batchHeaders} {
		f := newFixture(t)
		f.append(f.branch.Grow(batchHeaders)...)
		kept := f.branch.Grow(3)
		f.append(kept...)
		rival := f.branch.Fork()
		run := append(rival.Grow(lost), rival.Handover(headertest.NewCommittee("next", 4)))
		v := *f.shards[1].Load()
		require.NoError(t, f.db.Batch(func(w *store.Batch) error { return f.extend(w, &v, run) }))
		f.reopen()
		require.Equal(t, f.branch.Tip.Hash, f.Tip(1).Hash)
		_, err := f.HeightOf(1, run[0].Hash())
		require.ErrorIs(t, err, actors.ErrNoHeader)

		kept = append(kept, f.branch.Grow(3*batchHeaders)...)
		f.append(kept[3:]...)
		f.append(f.branch.Handover(headertest.NewCommittee("last", 4)))
		f.committees.Purge()
		for _, want := range kept {
			got, err := f.Header(1, want.Height)
			_, committeeErr := f.Committee(1, want.Height)
			require.NoError(t, errors.Join(err, committeeErr))
			require.Equal(t, want.Hash(), got.Hash())
		}
	}
}

func TestDamageIsReported(t *testing.T) {
	f := newFixture(t)
	run := f.branch.Grow(batchHeaders)
	f.append(run...)
	require.NoError(t, (&Store{disk: vfs.OS{}}).writeAt(f.volumePath(1, 0), 300, []byte("rubbish")))
	_, err := f.Header(1, 1)
	require.ErrorContains(t, err, f.dir+" is damaged: shard 1: ")
	require.ErrorContains(t, err, remedy)
	require.Equal(t, []error{err}, f.damage)
	_, err = f.HeightOf(1, run[0].Hash())
	require.ErrorIs(t, err, store.ErrDamaged, "a damaged header is not an unknown one")

	require.NoError(t, f.Close())
	require.NoError(t, os.Truncate(f.volumePath(1, 0), 1000))
	_, err = Open(vfs.OS{}, f.dir, f.chain, nil, nil)
	require.ErrorContains(t, err, f.dir+" is damaged: shard 1: ")
}

func TestAnotherGenesisIsRefused(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.Close())
	other := *f.chain
	other.Genesis = crypto.Sum([]byte("other"))
	_, err := Open(vfs.OS{}, f.dir, &other, nil, nil)
	require.ErrorContains(t, err, "holds the headers of genesis")
}

func FuzzDecodeRecords(f *testing.F) {
	_, branches := headertest.NewChain(1, 4, time.Unix(1, 0))
	fork := &Fork{branches[0].Fork().Next(), branches[0].Next()}
	f.Add(fork.encode())
	record, err := marker{extent{Earliest: 1}, fork[0].Certificate}.encode()
	require.NoError(f, err)
	f.Add(record)
	f.Add([]byte{0, 0, 0, 0, 1, 2, 3, 4, 0, 0, 0, 9})
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := decodeMarker(data); err == nil {
			require.LessOrEqual(t, m.Archived, m.tip.Height)
		}
		if b, err := decodeBatch(1, data); err == nil {
			require.Less(t, b.offset(0), b.offset(b.len()))
		}
		if fork, err := decodeFork(data); err == nil {
			_, err = decodeFork(fork.encode())
			require.NoError(t, err)
		}
	})
}
