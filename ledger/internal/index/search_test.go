package index

import (
	"strconv"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/wire"
)

func (m model) Block(height int64) (*wire.MsgBlock, error) {
	return &wire.MsgBlock{Txs: m[height-1].txs}, nil
}

func (m model) Results(height int64) (*abci.ResponseFinalizeBlock, error) {
	return m[height-1].results, nil
}

// delivered reports whether a subscription gets an event of this kind.
func delivered(q *query.Query, attributes map[string][]string, events []abci.Event) bool {
	for _, e := range events {
		for _, a := range e.Attributes {
			attributes[e.Type+"."+a.Key] = append(attributes[e.Type+"."+a.Key], a.Value)
		}
	}
	ok, _ := q.Matches(attributes)
	return ok
}

func TestASearchFindsWhatASubscriptionDelivers(t *testing.T) {
	x := openSmall(t, t.TempDir())
	var m model
	for i, events := range [][]abci.Event{
		{event("message", "sender", "a"), event("transfer", "recipient", "c", "sum", "1atom"), event("transfer", "recipient", "b", "sum", "100atom")},
		{event("message", "sender", "b"), event("transfer", "recipient", "b", "sum", "5.0"), event("vote", "at", "2026-01-02T11:30:00+02:00")},
		{event("message", "sender", "a"), event("bank.v1.Burn", "sum", "1", "sum", "9")},
		{event("wasm", "to", "a", "fee.sum", "1"), event("wasm", "to", "b", "fee.sum", "2")},
		nil,
	} {
		b := block{int64(i + 1), []wire.Tx{wire.NewTx([]byte{byte(i)})}, &abci.ResponseFinalizeBlock{Events: events, TxResults: []*abci.ExecTxResult{{Events: events}}}}
		m = append(m, b)
		require.NoError(t, x.Add(b.height, b.txs, b.results))
	}
	search := func(text string) (txs, blocks []int64) {
		s, q := Searcher{x, m}, query.MustCompile(text)
		page, _, err := s.SearchTxs(t.Context(), q, false, 0, 10)
		require.NoError(t, err, text)
		for _, at := range page {
			txs = append(txs, at.Height)
		}
		blocks, _, err = s.SearchBlocks(t.Context(), q, false, 0, 10)
		require.NoError(t, err, text)
		return txs, blocks
	}
	for _, text := range []string{
		"message.sender='a' AND transfer.recipient='b'", "transfer.sum>4 AND message.sender EXISTS", "message.sender='a' AND transfer.sum>50",
		"tm.event='Tx' AND message.sender='a'", "tm.event='NewBlock' AND message.sender='a'", "tm.event EXISTS", "tm EXISTS", "tx EXISTS",
		"transfer.sum=100", "transfer.sum=5", "vote.at=TIME 2026-01-02T09:30:00Z", "bank.v1.Burn.sum>2 AND bank.v1.Burn.sum<8",
		"transfer EXISTS", "bank.v1.Burn EXISTS", "vote='' AND message.sender='b'", "wasm.to='b' AND wasm.fee.sum=2",
		"tx.height CONTAINS '3'", "tx.hash CONTAINS '" + m[1].txs[0].Hash.String()[5:20] + "'",
	} {
		var wantTxs, wantBlocks []int64
		for _, b := range m {
			tx := map[string][]string{"tm.event": {"Tx"}, txHashTag: {b.txs[0].Hash.String()}, txHeightTag: {strconv.FormatInt(b.height, 10)}}
			if delivered(query.MustCompile(text), tx, b.results.Events) {
				wantTxs = append(wantTxs, b.height)
			}
			if delivered(query.MustCompile(text), map[string][]string{"tm.event": {"NewBlock"}}, b.results.Events) {
				wantBlocks = append(wantBlocks, b.height)
			}
		}
		require.NotEmpty(t, append(wantTxs, wantBlocks...), text)
		txs, blocks := search(text)
		require.Equal(t, [][]int64{wantTxs, wantBlocks}, [][]int64{txs, blocks}, text)
	}
	for _, text := range []string{
		"transfer.recipient='c' AND transfer.sum>50", "message.sender='a' AND transfer.recipient='c' AND transfer.sum=100",
		"wasm.to='a' AND wasm.fee.sum=2", "tm.event='Vote'", "nothing EXISTS", "no.thing EXISTS",
	} {
		txs, blocks := search(text)
		require.Empty(t, append(txs, blocks...), text)
	}
}

func TestOtherConditionsChooseAmongTheCopiesOfATransaction(t *testing.T) {
	x, txs := openSmall(t, t.TempDir()), []wire.Tx{wire.NewTx([]byte("twice"))}
	for height := range int64(2) {
		require.NoError(t, x.Add(height+1, txs, &abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{{}}}))
	}
	for rest, want := range map[string]int64{"": 2, " AND tx.height=1": 1, " AND tx.height=9": 2} {
		page, _, err := x.SearchTxs(t.Context(), query.MustCompile("tx.hash='"+txs[0].Hash.String()+"'"+rest), false, 0, 10)
		require.NoError(t, err)
		require.Equal(t, []Position{{want, 0}}, page, rest)
	}
}

func TestALongHistoryIsStillSearched(t *testing.T) {
	x := openSmall(t, t.TempDir())
	x.sealAt = 1 << 20
	// Scanning so many times is over the limit.
	const noon = "2026-01-02T12:00:00Z"
	common := event("a", "at", noon)
	for range MaxSteps / stepsPerTime / 1000 {
		common.Attributes = append(common.Attributes, common.Attributes[0])
	}
	add(t, x, 1000, common)
	add(t, x, 1, event("a", "at", noon), event("b", "to", "ann"))
	_, err := count(x, "a.at >= TIME "+noon)
	require.ErrorIs(t, err, ErrTooCostly)
	for text, want := range map[string]int{"a.at = TIME " + noon: 1001, "a.at >= TIME " + noon + " AND b.to = 'ann'": 1} {
		total, err := count(x, text)
		require.NoError(t, err, text)
		require.Equal(t, want, total, text)
	}
}
