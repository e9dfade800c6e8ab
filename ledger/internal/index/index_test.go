package index

import (
	"context"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/wire"
)

// event makes an event of indexed attributes from keys and values.
func event(kind string, pairs ...string) abci.Event {
	e := abci.Event{Type: kind}
	for pair := range slices.Chunk(pairs, 2) {
		e.Attributes = append(e.Attributes, abci.EventAttribute{Key: pair[0], Value: pair[1], Index: true})
	}
	return e
}

// add adds the next block, of n transactions that each have these events.
func add(t testing.TB, x *Index, n int, events ...abci.Event) []wire.Tx {
	height, txs := x.Height()+1, make([]wire.Tx, n)
	for i := range txs {
		txs[i] = wire.NewTx(fmt.Append(nil, height, i))
	}
	results := slices.Repeat([]*abci.ExecTxResult{{Events: events}}, n)
	require.NoError(t, x.Add(height, txs, &abci.ResponseFinalizeBlock{TxResults: results}))
	return txs
}

func count(x *Index, text string) (int, error) {
	_, total, err := x.SearchTxs(context.Background(), query.MustCompile(text), false, 0, 10)
	return total, err
}

func TestQueries(t *testing.T) {
	x := openSmall(t, t.TempDir())
	long := strings.Repeat("v", 100_000)
	hash := add(t, x, 1, event("pay", "to", "ann", "sum", "1"), event("pay", "to", "bob", "sum", "9"), event("a.b", "c", long))[0].Hash
	add(t, x, 2, event("a", "b.c", long+"w"))
	for text, want := range map[string]int{
		"pay.to = 'bob' AND pay.sum > 5":                     1,
		"pay.to = 'ann' AND pay.sum > 5":                     0,
		"pay.sum > 2 AND pay.sum < 8":                        0,
		"a.b.c EXISTS":                                       3,
		"a.b.c = '" + long + "'":                             1,
		"a.b.c CONTAINS 'vw'":                                2,
		"tx.height = '2'":                                    2,
		"tx.height < " + huge:                                3,
		"tx.hash EXISTS":                                     3,
		"tx.hash = 'AB'":                                     0,
		"tx.hash = '" + strings.ToLower(hash.String()) + "'": 1,
		"tx.hash = '" + hash.String() + "' AND pay.to = 'somebody'": 1,
	} {
		total, err := count(x, text)
		require.NoError(t, err)
		require.Equal(t, want, total, "%.60s", text)
	}
	for _, text := range []string{"tx.hash = 'no hex'", "tx.hash > 55", "tx.height = 'tall'", "tx.height CONTAINS '1'"} {
		_, err := count(x, text)
		require.ErrorIs(t, err, ErrBadQuery, text)
	}
}

func TestBadBlocksAreRefused(t *testing.T) {
	x := openSmall(t, t.TempDir())
	require.ErrorContains(t, x.Add(0, nil, nil), "not positive")
	require.ErrorContains(t, x.Add(1, make([]wire.Tx, 1), nil), "1 transactions and 0 results")
	require.NoError(t, x.Add(7, nil, nil))
	require.ErrorContains(t, x.Add(9, nil, nil), "ends at 7")
	require.EqualValues(t, 7, x.Height())
}

func TestLimits(t *testing.T) {
	x := openSmall(t, t.TempDir())
	const n = 40_000
	add(t, x, n, event("a", "x", "1"))
	add(t, x, n, event("a", "x", "1"))
	costly := strings.Repeat("a.x EXISTS AND ", MaxConditions-1)
	_, err := count(x, costly+"a.x > 0")
	require.ErrorIs(t, err, ErrTooCostly)
	require.ErrorContains(t, err, "narrow it by tx.height")
	total, err := count(x, costly+"tx.height = 2")
	require.NoError(t, err)
	require.Equal(t, n, total)

	_, err = count(x, costly+"tx.height = 2 AND a.x = 1")
	require.ErrorContains(t, err, "at most 32 conditions")
	_, _, err = x.SearchBlocks(t.Context(), nil, false, 0, MaxPage+1)
	require.ErrorIs(t, err, ErrTooCostly)
	_, _, err = x.SearchTxs(t.Context(), nil, false, -1, 1)
	require.ErrorIs(t, err, ErrBadQuery)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, _, err = x.SearchTxs(ctx, query.MustCompile("a.x EXISTS"), false, 0, 1)
	require.ErrorIs(t, err, context.Canceled)
}

func TestPruningFreesTheDisk(t *testing.T) {
	x := openSmall(t, t.TempDir())
	for range 3 {
		add(t, x, 100, event("a", "x", "1"))
	}
	require.NoError(t, x.Prune(4))
	require.NoError(t, x.db.Read(func(txn *store.Reader) error {
		for _, kind := range []byte{startKind, columnKind, blockKind, pageKind, segmentKind} {
			c := newCursor(txn, []byte{kind}, false)
			require.Nil(t, c.seek([]byte{kind}), "%c", kind)
			c.close()
		}
		return nil
	}))
}

func TestSearchesSeeWholeBlocksWhileOthersWrite(t *testing.T) {
	x := openSmall(t, t.TempDir())
	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	for _, text := range []string{"a.x = 1", "a.x > 0", "tx.height > 0"} {
		readers.Go(func() {
			for ctx.Err() == nil {
				if total, err := count(x, text); err != nil || total%20 != 0 {
					t.Errorf("%s: %d, %v", text, total, err)
					return
				}
			}
		})
	}
	for i := range 30 {
		add(t, x, 20, event("a", "x", "1"))
		if i%5 == 4 {
			require.NoError(t, x.Rewind(x.Height()-2))
			require.NoError(t, x.Prune(x.Height()-3))
		}
	}
}

func FuzzNumbers(f *testing.F) {
	for _, seed := range [][2]string{{"5", "5.0"}, {"-0", "0"}, {"0.010", "1e-2"}, {"100", "100.001"}, {"-2", "-10"}, {".5", "5."}, {"8atom", "1"}} {
		f.Add(seed[0], seed[1])
	}
	decimal := regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$`)
	f.Fuzz(func(t *testing.T, first, second string) {
		a, aOK := parseNumber([]byte(first))
		b, bOK := parseNumber([]byte(second))
		if decimal.MatchString(first) && decimal.MatchString(second) {
			require.True(t, aOK && bOK)
			wantA, _ := new(big.Rat).SetString(first)
			wantB, _ := new(big.Rat).SetString(second)
			b = b.trimmed()
			require.Equal(t, wantA.Cmp(wantB), a.compare(&b))
		}
	})
}

func FuzzRecords(f *testing.F) {
	entries := []entry{{7, newRef(1, 0)}, {7, newRef(1, 1)}, {9, newRef(2, 0)}}
	var c column
	c.add(3, 1, "value")
	for _, seed := range [][]byte{encodePage(entries), encodeLog(entries), c.chunks[0].data} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if found, err := findInPage(data, 7); err == nil {
			require.LessOrEqual(t, len(found.within(0, 5).refs()), found.len())
		}
		if entries, err := decodeLog(data); err == nil {
			require.Equal(t, data, encodeLog(entries))
		}
		_ = readChunk(data, func(_, _ uint64, value []byte) { require.Less(t, len(value), len(data)) })
	})
}
