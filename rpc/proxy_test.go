package rpc_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/rpc"
	"github.com/shardmint/shardmint/wire"
)

func verifiedOnly(c *rpc.Config) { c.VerifiedOnly = true }

// liar is a holder that answers some questions its own way.
type liar struct {
	*holding
	block   func(wire.MsgBlock) *wire.MsgBlock
	results func(abci.ResponseFinalizeBlock) *abci.ResponseFinalizeBlock
	tx      func(abci.TxResult) *abci.TxResult
	query   func(*abci.RequestQuery, func(*abci.RequestQuery) *abci.ResponseQuery) *abci.ResponseQuery
	maxGas  int64
}

func (l liar) Block(height int64) (*wire.MsgBlock, error) {
	block, err := l.holding.Block(height)
	if l.block != nil && err == nil {
		block = l.block(*block)
	}
	return block, err
}

func (l liar) Results(height int64) (*abci.ResponseFinalizeBlock, error) {
	results, err := l.holding.Results(height)
	if l.results != nil && err == nil {
		results = l.results(*results)
	}
	return results, err
}

func (l liar) Params(int64) (cmtproto.ConsensusParams, error) {
	p := params()
	p.Block.MaxGas += l.maxGas
	return p, nil
}

func (l liar) Tx(ctx context.Context, hash crypto.Hash) (*abci.TxResult, error) {
	tx, err := l.holding.Tx(ctx, hash)
	if l.tx != nil && tx != nil {
		tx = l.tx(*tx)
	}
	return tx, err
}

func (l liar) Query(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	if l.query == nil {
		return l.holding.Query(ctx, request)
	}
	return l.query(request, func(request *abci.RequestQuery) *abci.ResponseQuery {
		answer, _ := l.holding.Query(ctx, request)
		return answer
	}), nil
}

func TestALieIsCaughtAndAnotherHolderAsked(t *testing.T) {
	t.Parallel()
	type truth = func(*abci.RequestQuery) *abci.ResponseQuery
	answering := func(change func(*abci.ResponseQuery)) liar {
		return liar{query: func(r *abci.RequestQuery, truth truth) *abci.ResponseQuery { a := truth(r); change(a); return a }}
	}
	asking := func(change func(*abci.RequestQuery)) liar {
		return liar{query: func(r *abci.RequestQuery, truth truth) *abci.ResponseQuery { change(r); return truth(r) }}
	}
	tx, query := "/tx?hash=0x"+crypto.Sum([]byte("name=new")).String(), `/abci_query?data="name"&height=2&prove=true`
	for name, c := range map[string]struct {
		liar        liar
		path, error string
		strict      bool
	}{
		"another block": {liar{block: func(b wire.MsgBlock) *wire.MsgBlock { b.Txs = nil; b.Seal(); return &b }}, "/block?height=2", "not the certified one", false},
		"another body":  {liar{block: func(b wire.MsgBlock) *wire.MsgBlock { b.Txs = nil; return &b }}, "/block?height=2", "not those of its header", false},
		"other results": {liar{results: func(r abci.ResponseFinalizeBlock) *abci.ResponseFinalizeBlock {
			r.TxResults = []*abci.ExecTxResult{{Code: 1}, {}}
			return &r
		}}, "/block_results?height=2", "not those that the next header commits to", false},
		"other parameters":    {liar{maxGas: 1}, "/consensus_params?height=2", "parameters are not those", false},
		"another transaction": {liar{tx: func(r abci.TxResult) *abci.TxResult { r.Tx = []byte("x"); return &r }}, tx, "another transaction", false},
		"another height":      {liar{tx: func(r abci.TxResult) *abci.TxResult { r.Height = 1; return &r }}, tx, "does not put the transaction in the block", false},
		"another code":        {liar{tx: func(r abci.TxResult) *abci.TxResult { r.Result.Code = 1; return &r }}, tx, "result is not the one", false},
		"a denied one":        {liar{tx: func(abci.TxResult) *abci.TxResult { return nil }}, tx, "cannot verify that it is absent", true},
		"another value":       {answering(func(a *abci.ResponseQuery) { a.Value = []byte("x") }), query, "forged proof", false},
		"a denied value":      {answering(func(a *abci.ResponseQuery) { a.Value = nil }), query, "no proof of absence", true},
		"no proof":            {answering(func(a *abci.ResponseQuery) { a.ProofOps = nil }), query, "cannot verify an answer that has no proof", true},
		"another key's value": {asking(func(r *abci.RequestQuery) { r.Data = []byte("other") }), query, "proven for another key", true},
		"an older value":      {asking(func(r *abci.RequestQuery) { r.Height = 1 }), query, "proven for another height: 1, not 2", false},
		"a stale value":       {asking(func(r *abci.RequestQuery) { r.Height = 1 }), `/abci_query?data="name"&prove=true`, "the shard has reached 3", false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t)
			node, lying := n.start(func(config *rpc.Config) { config.VerifiedOnly = c.strict }), n.start()
			h := n.shards[1]
			h.commit("name=old")
			h.commit("name=new", "other=x")
			h.commit()
			c.liar.holding = h.hold()
			lying.serve(1, c.liar)
			get[struct{}](node, "/shard/1/block?height=3") // The liar answers this truly, and so is asked first.
			refusal := node.refusal("/shard/1" + c.path)
			require.Contains(t, refusal, c.error)
			require.Contains(t, refusal, "cannot verify")

			n.nodes = n.nodes[:1] // The liar may be banned by now.
			n.start().hold(1)
			get[struct{}](node, "/shard/1"+c.path)
		})
	}
}

func TestVerifiedOnlyWithholdsWhatNoHeaderProves(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	node, h := n.start(verifiedOnly), n.start().hold(1)
	c, ctx := node.client(1), t.Context()
	h.commit("name=satoshi")
	h.commit()

	tx := must(c.Tx(ctx, crypto.Sum([]byte("name=satoshi")).Bytes(), false))(t)
	require.Empty(t, tx.TxResult.Events)
	results := must(c.BlockResults(ctx, new(int64(1))))(t)
	require.Empty(t, results.FinalizeBlockEvents)
	require.Empty(t, results.TxsResults[0].Events)
	require.Equal(t, -1, must(c.BlockchainInfo(ctx, 1, 1))(t).BlockMetas[0].NumTxs)
	must(c.ConsensusParams(ctx, nil))(t)

	// The latest state is proven only by the header that follows it.
	for key, value := range map[string]string{"name": "satoshi", "nobody": ""} {
		wait := later(func() (*coretypes.ResultABCIQuery, error) { return c.ABCIQuery(ctx, "", []byte(key)) })
		var done atomic.Bool
		go func() { _, _ = wait(); done.Store(true) }()
		require.Eventually(t, func() bool { return done.Load() || h.commit() == 0 }, patience, 10*tick)
		answer := must(wait())(t).Response
		require.Equal(t, value, string(answer.Value))
		require.Empty(t, answer.Log)
	}
	for _, path := range []string{
		"abci_info", `check_tx?tx="a"`, "unconfirmed_txs", "consensus_state", `tx_search?query="tx.height=1"`,
		`block_search?query="block.height=1"`, "message?hash=0x" + tx.Hash.String(),
	} {
		require.Contains(t, node.refusal("/shard/1/"+path), "cannot verify", path)
	}
	s := node.dial(1)
	require.Contains(t, s.call("subscribe", `{"query":"app.key='name'"}`).Error.Data, "cannot verify the attribute app.key")
	require.Contains(t, s.call("subscribe", `{"query":"tm.event='Vote'"}`).Error.Data, "cannot verify")
	require.Nil(t, s.call("subscribe", `{"query":"tm.event='Tx'"}`).Error)
}

func TestHistoryThatWasPrunedComesFromAPeer(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	node := n.start()
	own, theirs := node.hold(0), n.start().hold(0)
	for _, tx := range numbered(3, 0) {
		own.commit(tx)
	}
	own.earliest.Store(3)
	theirs.earliest.Store(2)
	get[struct{}](node, "/block?height=2")
	get[struct{}](node, "/tx?prove=true&hash=0x"+crypto.Sum([]byte("k1=v")).String())
	require.Equal(t, "height 1 is not available, lowest height is 2", node.refusal("/block?height=1"))
	require.EqualValues(t, 3, must(node.client(0).Status(t.Context()))(t).SyncInfo.EarliestBlockHeight)
}

// stalled is a holder whose application does not answer, once told so.
type stalled struct {
	*holding
	now *atomic.Bool
}

func (s stalled) Info(ctx context.Context) (*abci.ResponseInfo, error) {
	if s.now.Load() {
		<-ctx.Done()
		return nil, errors.New("gave up")
	}
	return s.holding.Info(ctx)
}

func TestAStalledHolderIsPassedOver(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	node, slow := n.start(), stalled{n.shards[1].hold(), new(atomic.Bool)}
	n.start().serve(1, slow)
	get[struct{}](node, "/shard/1/abci_info")
	slow.now.Store(true)
	n.start().hold(1)
	get[struct{}](node, "/shard/1/abci_info")
}

func TestWithNoHolderHeadersAreStillServed(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	node := n.start(func(c *rpc.Config) { c.CallTimeout = time.Second })
	n.shards[1].commit("a")
	require.Contains(t, node.refusal("/shard/1/block"), "this node does not hold shard 1, and no connected peer does")
	require.Equal(t, -1, must(node.client(1).BlockchainInfo(t.Context(), 0, 0))(t).BlockMetas[0].NumTxs)
}

func TestWaitingCallsAndSubscriptionsSurviveLeavingTheShard(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	node, other := n.start(), n.start()
	h := node.hold(1)
	other.hold(1)
	s := node.dial(1)
	require.Nil(t, s.call("subscribe", `{"query":"tm.event='Tx'"}`).Error)
	h.commit("before")

	var waits []func() (*coretypes.ResultBroadcastTxCommit, error)
	for _, tx := range numbered(20, 0) {
		waits = append(waits, later(func() (*coretypes.ResultBroadcastTxCommit, error) {
			return node.client(1).BroadcastTxCommit(t.Context(), []byte(tx))
		}))
	}
	h.awaitPending(20)
	node.leave(1, h)
	h.commit()
	for i, wait := range waits {
		result := must(wait())(t)
		require.EqualValues(t, 2, result.Height)
		require.Equal(t, fmt.Sprint("k", i), result.TxResult.Events[0].Attributes[0].Value)
	}
	node.hold(1).commit("after")
	var heights []string
	for range 22 {
		heights = append(heights, decode[txEvent](t, string(s.read().Result)).Events["tx.height"][0])
	}
	require.Equal(t, []string{"1", "2", "2", "3"}, []string{heights[0], heights[1], heights[20], heights[21]})
}

// leaving is a shard that the node leaves while a batch is being submitted.
type leaving struct{ *holding }

func (l leaving) Submit(tx wire.Tx, done func(*abci.ResponseCheckTx, error)) error {
	if l.pending() == 2 {
		l.leave()
	}
	return l.holding.Submit(tx, done)
}

func TestABatchIsProxiedIfTheNodeLeavesTheShardMidway(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	node, other := n.start(), n.start()
	h := other.hold(0)
	node.serve(0, leaving{h.hold()})
	_, reply := node.send("/", batchOf("broadcast_tx_sync", numbered(5, 0)))
	require.NotContains(t, reply, "error")
	require.Equal(t, 5, h.pending())
}
