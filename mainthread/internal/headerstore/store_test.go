package headerstore

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/dgraph-io/badger/v3"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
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
	f.Store, err = Open(f.dir, f.chain, nil, func(err error) { f.damage = append(f.damage, err) })
	require.NoError(f.t, err)
}

func (f *fixture) append(run ...*wire.CertifiedHeader) {
	require.NoError(f.t, f.Append(map[uint32][]*wire.CertifiedHeader{1: run}))
}

func (f *fixture) count(kind byte) (n int) {
	require.NoError(f.t, f.db.View(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte{kind}})
		defer it.Close()
		for it.Rewind(); it.Valid(); it.Next() {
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
		next()
		next()
		committee := f.branch.Committee.Committee
		require.NoError(t, f.Skip(next(), committee))
		kept[int64(len(all))] = true
	}
	skip()
	for range 60 {
		switch random.IntN(8) {
		case 0:
			skip()
		case 1:
			f.reopen()
		case 2:
			below := int64(len(all) - random.IntN(40))
			require.NoError(t, f.Prune(1, below))
			for height := range below {
				delete(kept, height)
			}
		default:
			var run []*wire.CertifiedHeader
			for range 1 + random.IntN(20) {
				run = append(run, next())
				kept[int64(len(all))] = true
			}
			f.append(run...)
		}
		f.committees.Purge()
		require.Equal(t, f.branch.Tip.Hash, f.Tip(1).Hash)
		require.Equal(t, f.branch.Committee.Hash(), f.Tip(1).Next.Hash())
		require.True(t, kept[f.Earliest(1)])
		require.Equal(t, len(kept), f.count(headerKind))
		require.Equal(t, len(kept), f.count(hashKind))
		for _, want := range all[max(len(all)-80, 0):] {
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
			}
		}
	}
	require.NoError(t, f.Prune(1, math.MaxInt64))
	require.Zero(t, f.count(certificateKind))
	require.LessOrEqual(t, f.count(committeeKind), 2)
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
	require.Zero(t, f.count(certificateKind))
}

func TestWriteThatWasCutShortDoesNotCount(t *testing.T) {
	f := newFixture(t)
	f.append(f.branch.Grow(3)...)
	lost := append(f.branch.Grow(2), f.branch.Handover(headertest.NewCommittee("next", 4)))
	require.NoError(t, f.db.Update(func(txn *badger.Txn) error {
		for _, h := range lost {
			require.NoError(t, putHeader(txn, h))
		}
		return nil
	}))
	f.reopen()
	require.EqualValues(t, 3, f.Tip(1).Height)
	_, err := f.HeightOf(1, lost[0].Hash())
	require.ErrorIs(t, err, actors.ErrNoHeader)

	f.branch.Grow(3)
	require.NoError(t, f.Skip(f.branch.Next(), f.branch.Committee.Committee))
	_, err = f.Header(1, 6)
	require.ErrorIs(t, err, actors.ErrNoHeader)
	require.Empty(t, f.damage)
}

func TestDamageIsReported(t *testing.T) {
	f := newFixture(t)
	rival := f.branch.Fork().Next()
	f.append(f.branch.Grow(3)...)
	require.NoError(t, f.db.Set(heightKey(headerKind, 1, 1), rival.Encode()))
	f.reopen()
	_, err := f.Header(1, 1)
	require.ErrorContains(t, err, "shard 1: the header store is damaged")
	require.Equal(t, []error{err}, f.damage)

	require.NoError(t, f.db.Set(heightKey(headerKind, 1, 3), []byte("rubbish")))
	require.NoError(t, f.Close())
	_, err = Open(f.dir, f.chain, nil, nil)
	require.ErrorContains(t, err, "shard 1: the header store is damaged")
}

func TestAnotherGenesisIsRefused(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.Close())
	other := *f.chain
	other.Genesis = crypto.Sum([]byte("other"))
	_, err := Open(f.dir, &other, nil, nil)
	require.ErrorContains(t, err, "holds the headers of genesis")
}

func FuzzDecodeRecords(f *testing.F) {
	_, branches := headertest.NewChain(1, 4, time.Unix(1, 0))
	fork := &Fork{branches[0].Fork().Next(), branches[0].Next()}
	f.Add(fork.encode())
	f.Add(marker{1, fork[0].Certificate}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := decodeMarker(data); err == nil {
			again, err := decodeMarker(m.encode())
			require.NoError(t, err)
			require.Equal(t, m, again)
		}
		if fork, err := decodeFork(data); err == nil {
			_, err = decodeFork(fork.encode())
			require.NoError(t, err)
		}
	})
}
