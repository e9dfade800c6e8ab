package mempool

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/wire"
)

var unlimited = Limits{Bytes: math.MaxInt64, Gas: -1}

// harness is an open pool whose checks run only when the test says so. Its application refuses
// what is in refuse, and wants gas[tx].
type harness struct {
	*Pool
	t        *testing.T
	refuse   map[string]bool
	gas      map[string]int64
	asked    []string
	gossiped []string
}

func newHarness(t *testing.T, change func(*Config)) *harness {
	h := &harness{t: t, refuse: map[string]bool{}, gas: map[string]int64{}}
	config := Config{MaxTxs: 5000, MaxBytes: 1 << 20, MaxTxBytes: 100, CacheSize: 100, Recheck: true}
	config.Admitted = func(own []wire.Tx) { h.gossiped = append(h.gossiped, names(own)...) }
	if change != nil {
		change(&config)
	}
	h.Pool = New(config, errors.New("starting"))
	h.Open(unlimited)
	return h
}

func tx(name string) wire.Tx { return wire.NewTx([]byte(name)) }

func names(txs []wire.Tx) (all []string) {
	for _, tx := range txs {
		all = append(all, string(tx.Bytes))
	}
	return all
}

func (h *harness) check(_ context.Context, requests []*abci.RequestCheckTx) (answers []*abci.ResponseCheckTx, _ error) {
	for _, r := range requests {
		h.asked = append(h.asked, fmt.Sprint(r.Type, " ", string(r.Tx)))
		answer := &abci.ResponseCheckTx{GasWanted: h.gas[string(r.Tx)]}
		if h.refuse[string(r.Tx)] {
			answer.Code = 1
		}
		answers = append(answers, answer)
	}
	return answers, nil
}

func (h *harness) drain() {
	for more := true; more; {
		var err error
		more, err = h.checkBatch(h.t.Context(), h.check)
		require.NoError(h.t, err)
	}
}

// outcome is what a transaction's Done was told.
type outcome struct {
	answer *abci.ResponseCheckTx
	err    error
	calls  int
}

func (h *harness) submit(name string) *outcome {
	o := &outcome{}
	require.NoError(h.t, h.Submit(tx(name), true, func(answer *abci.ResponseCheckTx, err error) { *o = outcome{answer, err, o.calls + 1} }))
	return o
}

func (h *harness) add(all ...string) {
	for _, name := range all {
		h.submit(name)
	}
	h.drain()
}

func (h *harness) commit(limits Limits, code uint32, all ...string) {
	var txs []wire.Tx
	var results []*abci.ExecTxResult
	for _, name := range all {
		txs, results = append(txs, tx(name)), append(results, &abci.ExecTxResult{Code: code})
	}
	require.NoError(h.t, h.Commit(txs, results, limits, func() error { return nil }))
}

func (h *harness) all() []string { return names(h.Reap(unlimited, math.MaxInt)) }

func TestOnlyCheckedTransactionsAreProposedAndOnlyClientsAreGossiped(t *testing.T) {
	h := newHarness(t, nil)
	h.refuse["bad"] = true
	good, bad := h.submit("good"), h.submit("bad")
	require.NoError(t, h.Submit(tx("peer's"), false, nil))
	require.False(t, h.HasPending())

	h.drain()
	require.Equal(t, []string{"good", "peer's"}, h.all())
	require.Equal(t, []string{"good"}, h.gossiped)
	require.True(t, good.answer.IsOK())
	require.Equal(t, uint32(1), bad.answer.Code)

	delete(h.refuse, "bad")
	h.add("bad")
	require.Contains(t, h.all(), "bad", "what was refused may come again")
}

func TestRefusalsNameTheirCause(t *testing.T) {
	h := newHarness(t, func(c *Config) { c.MaxTxs, c.MaxBytes = 3, 120 })
	require.ErrorIs(t, h.Submit(tx(strings.Repeat("x", 101)), true, nil), ErrTooLarge)
	reserved := crossshard.Released{Height: 1}.Tx()
	require.ErrorIs(t, h.Submit(wire.NewTx(reserved), false, nil), ErrReserved)
	_, err := h.Check(t.Context(), reserved, h.check)
	require.ErrorIs(t, err, ErrReserved)

	h.submit(strings.Repeat("x", 100))
	require.ErrorIs(t, h.Submit(tx(strings.Repeat("y", 21)), true, nil), ErrFull)
	h.submit("a")
	require.ErrorIs(t, h.Submit(tx("a"), true, nil), ErrDuplicate)
	h.submit("b")
	require.ErrorContains(t, h.Submit(tx("c"), true, nil), "mempool is full: it holds up to 3 transactions")
	require.Empty(t, h.asked)

	h.commit(Limits{Bytes: 10, Gas: -1}, 0, "a")
	require.ErrorContains(t, h.Submit(tx("0123456789"), true, nil), "a block has room for 10")
}

func TestReapStopsAtTheFirstThatDoesNotFit(t *testing.T) {
	h := newHarness(t, nil)
	h.gas = map[string]int64{"a": 4, "bbbb": 7, "c": 1}
	h.add("a", "bbbb", "c")
	two := tx("a").Size() + tx("bbbb").Size()
	require.Equal(t, []string{"a", "bbbb"}, names(h.Reap(Limits{Bytes: two, Gas: -1}, 9)))
	require.Equal(t, []string{"a"}, names(h.Reap(Limits{Bytes: two - 1, Gas: -1}, 9)))
	require.Equal(t, []string{"a", "bbbb"}, names(h.Reap(Limits{Bytes: 99, Gas: 11}, 9)))
	require.Equal(t, []string{"a"}, names(h.Reap(Limits{Bytes: 99, Gas: 10}, 9)))
	require.Equal(t, []string{"a"}, names(h.Reap(unlimited, 1)))
}

func TestWhatNoBlockCouldHoldDoesNotHoldUpTheRest(t *testing.T) {
	h := newHarness(t, nil)
	h.gas = map[string]int64{"greedy": 11, "negative": -1, "modest": 10, "late": 11}
	h.add("greedy", "negative", "a long transaction", "modest")
	require.Len(t, h.all(), 4, "with no limit, gas means nothing")
	late, long := h.submit("late"), h.submit("another long one")

	h.commit(Limits{Bytes: 12, Gas: 10}, 0)
	h.drain()
	require.Equal(t, []string{"modest"}, h.all())
	require.ErrorContains(t, late.err, "wants 11 gas and a block has 10")
	require.ErrorIs(t, long.err, ErrTooLarge)
}

func TestRechecksComeBeforeNewChecks(t *testing.T) {
	h := newHarness(t, nil)
	h.add("a", "b", "c")
	h.submit("d")
	h.commit(unlimited, 0, "a")
	h.asked, h.refuse["b"] = nil, true
	h.drain()
	require.Equal(t, []string{"RECHECK b", "RECHECK c", "NEW d"}, h.asked)
	require.Equal(t, []string{"c", "d"}, h.all())

	h = newHarness(t, func(c *Config) { c.Recheck = false })
	h.add("a", "b")
	h.commit(unlimited, 0, "a")
	h.drain()
	require.Equal(t, []string{"NEW a", "NEW b"}, h.asked)
}

func TestCommittedTransactionsAreRefusedUnlessTheyFailed(t *testing.T) {
	h := newHarness(t, nil)
	overtaken := h.submit("done")
	h.commit(unlimited, 0, "done")
	h.commit(unlimited, 1, "failed", "done")
	h.drain()
	require.ErrorIs(t, overtaken.err, ErrDuplicate)
	require.Empty(t, h.asked)

	require.ErrorIs(t, h.Submit(tx("done"), true, nil), ErrDuplicate, "a replay that failed does not undo the success")
	now, failed := h.clock.at(time.Now()), h.fingerprint(new(tx("failed").Hash))
	h.recent.add(failed, false, now)
	require.True(t, h.recent.refuses(failed, false, now), "an echo")
	require.False(t, h.recent.refuses(failed, false, now+monoTime(retryAfter)))
	h.submit("failed")
}

func TestTheCacheIsBoundedAndKeepsTheNewest(t *testing.T) {
	r := newRecent(10)
	for i := range 100 {
		r.add(fingerprint(i), true, 1)
		require.LessOrEqual(t, len(r.newer)+len(r.older), 20)
		require.True(t, r.refuses(fingerprint(max(0, i-9)), true, 1))
	}
}

func TestOldTransactionsLeave(t *testing.T) {
	h := newHarness(t, nil)
	h.add("old", "young")
	h.pending[0].admitted = h.clock.at(time.Now().Add(-maxAge - time.Second))
	h.commit(unlimited, 0)
	require.Equal(t, []string{"young"}, h.all())
}

func TestAdmittedTransactionsOutlastTheLossOfTheApplication(t *testing.T) {
	h := newHarness(t, nil)
	h.add("admitted")
	lost := errors.New("lost")
	asked := h.submit("asked")
	require.ErrorIs(t, h.Run(t.Context(), func(context.Context, []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error) { return nil, lost }), lost)
	waiting := h.submit("waiting")
	require.ErrorIs(t, h.Commit([]wire.Tx{tx("admitted")}, nil, unlimited, func() error { return lost }), lost)
	h.Close(lost)
	require.Equal(t, outcome{nil, lost, 1}, *asked)
	require.Equal(t, outcome{nil, lost, 1}, *waiting)
	require.ErrorIs(t, h.Submit(tx("more"), true, nil), lost)
	_, err := h.Check(t.Context(), []byte("more"), h.check)
	require.ErrorIs(t, err, lost)

	h.asked = nil
	h.Open(unlimited)
	h.add("waiting")
	require.Equal(t, []string{"RECHECK admitted", "NEW waiting"}, h.asked)
}

func TestTransactionsAreRebroadcastByTheirFirstNodeFirst(t *testing.T) {
	h := newHarness(t, nil)
	require.NoError(t, h.Submit(tx("peer's"), false, nil))
	h.add("own")
	const own, others = time.Hour, 10 * time.Hour
	now := time.Now()
	require.Empty(t, h.DueForRebroadcast(now, own, others, 99))
	require.Equal(t, []string{"own"}, names(h.DueForRebroadcast(now.Add(own), own, others, 99)))
	require.Empty(t, h.DueForRebroadcast(now.Add(own), own, others, 99))
	require.Equal(t, []string{"peer's"}, names(h.DueForRebroadcast(now.Add(others), own, others, 1)))
}

func TestNoCheckRunsDuringCommitAndEveryClientIsAnswered(t *testing.T) {
	h := newHarness(t, nil)
	var checking, overlaps atomic.Int64
	ctx, cancel := context.WithCancel(t.Context())
	var running, answered sync.WaitGroup
	running.Go(func() {
		_ = h.Run(ctx, func(ctx context.Context, r []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error) {
			checking.Add(1)
			defer checking.Add(-1)
			return h.check(ctx, r)
		})
	})
	running.Go(func() {
		for ctx.Err() == nil {
			_ = h.Commit(nil, nil, unlimited, func() error { overlaps.Add(checking.Load()); return nil })
			h.Flush()
		}
	})
	for i := range 3000 {
		answered.Add(1)
		require.NoError(t, h.Submit(tx(fmt.Sprint(i)), true, func(*abci.ResponseCheckTx, error) { answered.Done() }))
	}
	answered.Wait()
	cancel()
	running.Wait()
	require.Zero(t, overlaps.Load())
}

func TestThePoolAgreesWithAList(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		h := newHarness(t, nil)
		var want []string
		for step := range 200 {
			switch name := fmt.Sprint(step); {
			case random.IntN(4) > 0 || len(want) < 2:
				if h.refuse[name] = random.IntN(5) == 0; !h.refuse[name] {
					want = append(want, name)
				}
				h.add(name)
			default:
				committed, spoiled := want[random.IntN(len(want))], want[random.IntN(len(want))]
				h.refuse[spoiled] = true
				h.commit(unlimited, 0, committed)
				h.drain()
				want = slices.DeleteFunc(want, func(name string) bool { return name == committed || name == spoiled })
			}
			count, size := h.Size()
			require.Equal(t, strings.Join(want, " "), strings.Join(h.all(), " "), "seed %d", seed)
			require.Equal(t, [2]int{len(want), len(strings.Join(want, ""))}, [2]int{count, int(size)}, "seed %d", seed)
		}
	}
}

func TestOnlyWhatPeersShouldHaveGoesByHash(t *testing.T) {
	h := newHarness(t, nil)
	long := func(name string) wire.Tx { return tx(strings.Repeat(name, 40)) }
	peers, own, unchecked, foreign, short := long("p"), long("o"), long("u"), long("f"), tx("s")
	require.NoError(t, errors.Join(h.Submit(peers, false, nil), h.Submit(short, false, nil), h.Submit(own, true, nil)))
	h.drain()
	require.NoError(t, h.Submit(unchecked, true, nil))
	block := []wire.Tx{peers, own, unchecked, foreign, short}
	require.Equal(t, wire.Bitmap{0b01}, h.Spread(block, time.Hour))
	require.Equal(t, wire.Bitmap{0b11}, h.Spread(block, 0))

	wanted := []wire.Tx{{Hash: peers.Hash}, {Hash: unchecked.Hash}, {Hash: foreign.Hash}}
	h.Find(wanted)
	require.Equal(t, []wire.Tx{peers, unchecked, {Hash: foreign.Hash}}, wanted)
}

func TestClientsAreRefusedBeforePeersOnlyWhilePeersSend(t *testing.T) {
	fill := func(h *harness, own bool) (taken int) {
		for h.Submit(tx(fmt.Sprintf("%5t%05d", own, taken)), own, nil) == nil {
			taken++
		}
		return taken
	}
	for _, limit := range []func(*Config){func(c *Config) { c.MaxTxs = 80 }, func(c *Config) { c.MaxBytes = 800 }} {
		require.Equal(t, 80, fill(newHarness(t, limit), true))

		h := newHarness(t, limit)
		for i := range 20 {
			require.NoError(t, h.Submit(tx(fmt.Sprintf("first%05d", i)), false, nil))
		}
		require.Equal(t, 50, fill(h, true))
		require.Equal(t, 10, fill(h, false))
	}
}
