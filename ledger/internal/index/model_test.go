package index

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/wire"
)

type block struct {
	height  int64
	txs     []wire.Tx
	results *abci.ResponseFinalizeBlock
}

// model answers by looking at every block.
type model []block

func (m model) find(tx wire.Tx) (position Position, found bool) {
	succeeded := false
	for _, b := range m {
		for i := range b.txs {
			if ok := b.results.TxResults[i].IsOK(); b.txs[i].Hash == tx.Hash && (ok || !succeeded) {
				position, found, succeeded = Position{b.height, uint32(i)}, true, ok
			}
		}
	}
	return position, found
}

func (m model) search(q *query.Query) (txs []Position, heights []int64) {
	for _, b := range m {
		for i, result := range b.results.TxResults {
			if matches(q, txHeightTag, b.height, result.Events) {
				txs = append(txs, Position{b.height, uint32(i)})
			}
		}
		if matches(q, blockHeightTag, b.height, b.results.Events) {
			heights = append(heights, b.height)
		}
	}
	return txs, heights
}

// matches wants, for each type that the query names, one event that meets all its conditions.
func matches(q *query.Query, heightTag string, height int64, events []abci.Event) bool {
	byType := map[string][]syntax.Condition{}
	for _, c := range q.Syntax() {
		if eventType, _, _ := strings.Cut(c.Tag, "."); c.Tag != heightTag {
			byType[eventType] = append(byType[eventType], c)
		} else if !holds(c, strconv.FormatInt(height, 10)) {
			return false
		}
	}
	for _, conditions := range byType {
		if !slices.ContainsFunc(events, func(e abci.Event) bool {
			return !slices.ContainsFunc(conditions, func(c syntax.Condition) bool {
				return !slices.ContainsFunc(e.Attributes, func(a abci.EventAttribute) bool {
					return a.Index && e.Type+"."+a.Key == c.Tag && (holds(c, a.Value) || delivers(c, a.Value))
				})
			})
		}) {
			return false
		}
	}
	return true
}

var verdicts sync.Map

// delivers asks the matcher of subscriptions, which is slow.
func delivers(c syntax.Condition, value string) bool {
	question := [2]string{c.String(), value}
	if known, ok := verdicts.Load(question); ok {
		return known.(bool)
	}
	q, _ := query.Compile(syntax.Query{c})
	verdict, _ := q.Matches(map[string][]string{c.Tag: {value}})
	verdicts.Store(question, verdict)
	return verdict
}

func holds(c syntax.Condition, value string) bool {
	var order int
	switch {
	case c.Op == syntax.TExists:
		return true
	case c.Op == syntax.TContains:
		return strings.Contains(value, c.Arg.Value())
	case c.Arg.Type == syntax.TString:
		return value == c.Arg.Value()
	case c.Arg.Type == syntax.TNumber:
		have, ok := new(big.Rat).SetString(value)
		if !ok {
			return false
		}
		bound, _ := new(big.Rat).SetString(c.Arg.Value())
		order = have.Cmp(bound)
	default:
		parse := map[syntax.Token]func(string) (time.Time, error){syntax.TDate: syntax.ParseDate, syntax.TTime: syntax.ParseTime}
		have, err := parse[c.Arg.Type](value)
		if err != nil {
			return false
		}
		order = have.Compare(c.Arg.Time())
	}
	return map[syntax.Token]bool{syntax.TEq: order == 0, syntax.TLt: order < 0, syntax.TLeq: order <= 0, syntax.TGt: order > 0, syntax.TGeq: order >= 0}[c.Op]
}

const huge = "123456789012345678901234567890123456789012345678901234567890"

// dice makes blocks and queries from few enough words that they often meet.
type dice struct{ *rand.Rand }

func (d dice) pick(words ...string) string { return words[d.IntN(len(words))] }

func (d dice) tx() wire.Tx { return wire.NewTx(fmt.Append(nil, d.IntN(150))) }

func (d dice) events() []abci.Event {
	events := make([]abci.Event, d.IntN(4))
	for i := range events {
		events[i].Type = d.pick("a", "a", "a", "b", "b", "")
		for range d.IntN(5) {
			value := d.pick("alice", "alice", "bob", "", "5", "5", "5.0", "-7", "0.25", "1e2", "8atom", huge+"1", huge+"2",
				"2026-01-02", "2026-03-04", "2026-01-02T10:00:00Z", "2026-01-02T11:30:00+02:00", strings.Repeat("long", 400))
			events[i].Attributes = append(events[i].Attributes, abci.EventAttribute{Key: d.pick("x", "y"), Value: value, Index: d.IntN(6) > 0})
		}
	}
	return events
}

func (d dice) block(height int64) block {
	b := block{height: height, results: &abci.ResponseFinalizeBlock{}}
	if d.IntN(4) == 0 {
		return b
	}
	b.results.Events = d.events()
	for range d.IntN(30) {
		b.txs = append(b.txs, d.tx())
		b.results.TxResults = append(b.results.TxResults, &abci.ExecTxResult{Code: d.Uint32N(3), Events: d.events()})
	}
	return b
}

func (d dice) query(height int64) *query.Query {
	conditions := make([]string, 1+d.IntN(4))
	for i := range conditions {
		tag, op := d.pick("a.x", "a.x", "a.y", "b.x", "b.y"), d.pick("<", "<=", ">", ">=")
		near := max(height+2-d.Int64N(20), 0)
		conditions[i] = d.pick(
			tag+" = 'alice'", tag+d.pick(" = 5", " = 'bob'", " = ''", " = DATE 2026-01-02", " = 8", " = TIME 2026-01-02T09:30:00Z"), tag+" EXISTS",
			tag+d.pick(" CONTAINS 'li'", " CONTAINS '2'"), tag+op+d.pick("5", "0", "0.250", "100", huge+"1"),
			tag+op+d.pick(" DATE 2026-01-02", " TIME 2026-01-02T10:00:00Z"),
			fmt.Sprint(d.pick(txHeightTag, txHeightTag, blockHeightTag), d.pick(" = ", op, op), near),
			fmt.Sprint(d.pick(txHeightTag, blockHeightTag), op, near, ".5"),
		)
	}
	return query.MustCompile(strings.Join(conditions, " AND "))
}

func pageOf[T any](all []T, descending bool, offset, limit int) []T {
	if descending {
		slices.Reverse(all)
	}
	return append([]T{}, all[min(offset, len(all)):min(offset+limit, len(all))]...)
}

// agree puts random questions to the index and the model, and returns how many had an answer.
func (m model) agree(t *testing.T, x *Index, d dice, questions int) (answered int) {
	t.Helper()
	for range questions {
		tx := d.tx()
		want, exists := m.find(tx)
		got, found, err := x.Find(tx.Hash)
		require.NoError(t, err)
		require.Equal(t, exists, found)
		require.Equal(t, want, got)

		q := d.query(x.Height())
		txs, heights := m.search(q)
		answered += min(len(txs), 1)
		descending, offset, limit := d.IntN(2) == 0, d.IntN(len(txs)+1)*d.IntN(2), d.IntN(60)
		page, total, err := x.SearchTxs(t.Context(), q, descending, offset, limit)
		require.NoError(t, err)
		require.Equal(t, len(txs), total, q.String())
		require.Equal(t, pageOf(txs, descending, offset, limit), append([]Position{}, page...), q.String())

		blocks, total, err := x.SearchBlocks(t.Context(), q, descending, offset%3, limit)
		require.NoError(t, err)
		require.Equal(t, len(heights), total, q.String())
		require.Equal(t, pageOf(heights, descending, offset%3, limit), append([]int64{}, blocks...), q.String())
	}
	return answered
}

// openSmall opens an index that seals and sweeps after only a few entries.
func openSmall(t testing.TB, dir string) *Index {
	x, err := Open(vfs.OS{}, dir, nil)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, x.Close()) })
	x.sealAt, x.sweepAt = 150, 8
	return x
}

func TestIndexAgreesWithAModel(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			d, dir := dice{rand.New(rand.NewPCG(seed, 0))}, t.TempDir()
			x := openSmall(t, dir)
			var m model
			answered := 0
			for range 150 {
				switch height := x.Height(); d.IntN(30) {
				case 0:
					require.NoError(t, x.Close())
					x = openSmall(t, dir)
				case 1, 2:
					below := height + 3 - d.Int64N(40)
					require.NoError(t, x.Prune(below))
					m = slices.DeleteFunc(m, func(b block) bool { return b.height < below })
				case 3, 4:
					to := height - d.Int64N(7)
					require.NoError(t, x.Rewind(to))
					m = slices.DeleteFunc(m, func(b block) bool { return b.height > to })
				default:
					if len(m) == 0 {
						height = d.Int64N(1000)
					}
					b := d.block(height + 1)
					m = append(m, b)
					for range 1 + d.IntN(2) {
						require.NoError(t, x.Add(b.height, b.txs, b.results))
					}
				}
				if len(m) > 0 {
					require.Equal(t, m[len(m)-1].height, x.Height())
				} else {
					require.Zero(t, x.Height())
				}
				answered += m.agree(t, x, d, 6)
			}
			require.Greater(t, answered, 200)
			require.Positive(t, x.state.Extents[txTable].FirstSegment)
		})
	}
}
