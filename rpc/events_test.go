package rpc_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	abci "github.com/cometbft/cometbft/abci/types"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/rpc"
	"github.com/shardmint/shardmint/wire"
)

// socket is a WebSocket client that reads only when told to.
type socket struct {
	*websocket.Conn
	t   testing.TB
	ctx context.Context
}

func (n *testNode) dialFrom(origin string, shard uint32) (socket, error) {
	ctx, cancel := context.WithTimeout(n.net.t.Context(), patience)
	n.net.t.Cleanup(cancel)
	options := &websocket.DialOptions{HTTPHeader: http.Header{"Origin": {origin}}}
	conn, _, err := websocket.Dial(ctx, fmt.Sprint(n.URL(), "/shard/", shard, "/websocket"), options) //nolint:bodyclose // The library closes it.
	if err == nil {
		conn.SetReadLimit(-1)
		n.net.t.Cleanup(func() { _ = conn.CloseNow() })
	}
	return socket{conn, n.net.t, ctx}, err
}

func (n *testNode) dial(shard uint32) socket { return must(n.dialFrom("", shard))(n.net.t) }

func (s socket) read() answer {
	s.t.Helper()
	_, data, err := s.Read(s.ctx)
	require.NoError(s.t, err)
	return decode[answer](s.t, string(data))
}

func (s socket) send(message string) answer {
	s.t.Helper()
	require.NoError(s.t, s.Write(s.ctx, websocket.MessageText, []byte(message)))
	return s.read()
}

func (s socket) call(method, params string) answer {
	s.t.Helper()
	return s.send(fmt.Sprintf(`{"jsonrpc":"2.0","id":7,"method":%q,"params":%s}`, method, params))
}

func (s socket) closedWith() websocket.StatusCode {
	_, _, err := s.Read(s.ctx)
	return websocket.CloseStatus(err)
}

type txEvent struct{ Events map[string][]string }

// subscribe uses CometBFT's client, which does not wait for the server's answer. So it subscribes
// last to votes, and has one cast: calls are answered in order.
func subscribe(t *testing.T, node *testNode, shard uint32, h *holding, capacity int, queries ...string) []<-chan coretypes.ResultEvent {
	c := node.client(shard)
	require.NoError(t, c.Start())
	t.Cleanup(func() { require.NoError(t, c.Stop()) })
	var channels []<-chan coretypes.ResultEvent
	for _, query := range queries {
		channels = append(channels, must(c.Subscribe(t.Context(), "", query, capacity))(t))
	}
	votes := must(c.Subscribe(t.Context(), "", "tm.event='Vote'"))(t)
	h.events <- consensus.Event{Kind: consensus.EventVote, Height: 1, Step: wire.StepGC2, Member: 2, Block: crypto.Sum(nil), Time: time.Now()}
	require.EqualValues(t, 2, next[cmttypes.EventDataVote](t, votes).Vote.ValidatorIndex)
	return channels
}

func next[T any](t *testing.T, events <-chan coretypes.ResultEvent) (data T) {
	t.Helper()
	select {
	case event := <-events:
		require.IsType(t, data, event.Data)
		return event.Data.(T)
	case <-time.After(patience):
		require.FailNow(t, "no event came")
		return data
	}
}

func TestEveryKindOfEvent(t *testing.T) {
	bothWays(t, func(t *testing.T, node *testNode, shard uint32, h *holding) {
		h.commit("before=1")
		events := subscribe(t, node, shard, h, 10, "tm.event='NewBlock'", "tm.event = 'NewBlockHeader'", "tm.event='NewBlockEvents' AND begin.txs>0",
			"app.key CONTAINS 'am' AND tx.height>=2", "tm.event='NewEvidence'", "tm.event='ValidatorSetUpdates'")
		h.commit()
		key := h.committee.Keys[0].PublicKey()
		h.evidence, h.updates = []*wire.Evidence{doubleVote(h.history, shard)}, []abci.ValidatorUpdate{abci.Ed25519ValidatorUpdate(key[:], 5)}
		h.commit("other=1", "name=satoshi")

		require.EqualValues(t, 2, next[cmttypes.EventDataNewBlock](t, events[0]).Block.Height)
		block := next[cmttypes.EventDataNewBlock](t, events[0])
		require.Len(t, block.Block.Txs, 2)
		require.Equal(t, h.results[2].ValidatorUpdates, block.ResultFinalizeBlock.ValidatorUpdates)
		require.EqualValues(t, 2, next[cmttypes.EventDataNewBlockHeader](t, events[1]).Header.Height)
		require.Equal(t, cmttypes.EventDataNewBlockEvents{Height: 3, NumTxs: 2, Events: h.results[2].Events}, next[cmttypes.EventDataNewBlockEvents](t, events[2]))
		require.Equal(t, *h.index[2], next[cmttypes.EventDataTx](t, events[3]).TxResult)
		require.EqualValues(t, 1, next[cmttypes.EventDataNewEvidence](t, events[4]).Evidence.Height())
		if shard == 0 {
			require.EqualValues(t, 5, next[cmttypes.EventDataValidatorSetUpdates](t, events[5]).ValidatorUpdates[0].VotingPower)
		}
	})
}

func TestRoundsAndProposals(t *testing.T) {
	bothWays(t, func(t *testing.T, node *testNode, shard uint32, h *holding) {
		c := node.client(shard)
		require.NoError(t, c.Start())
		defer func() { require.NoError(t, c.Stop()) }()
		events := must(c.Subscribe(t.Context(), "", "tm.event EXISTS", 10))(t)
		h.events <- consensus.Event{Kind: consensus.EventNewRound, Height: 1, Round: 3, Member: -1}
		h.events <- consensus.Event{Kind: consensus.EventCompleteProposal, Height: 1, Block: crypto.Sum(nil)}
		require.EqualValues(t, 3, next[cmttypes.EventDataNewRound](t, events).Round)
		require.EqualValues(t, crypto.Sum(nil).Bytes(), next[cmttypes.EventDataCompleteProposal](t, events).BlockID.Hash)
	})
}

func TestAllEventsOfALargeBlockArriveInOrder(t *testing.T) {
	bothWays(t, func(t *testing.T, node *testNode, shard uint32, h *holding) {
		events, txs := subscribe(t, node, shard, h, 0, "tm.event='Tx'")[0], numbered(10_000, 0)
		h.commit(txs...)
		for i, tx := range txs {
			event := next[cmttypes.EventDataTx](t, events)
			require.Equal(t, tx, string(event.Tx))
			require.EqualValues(t, i, event.Index)
		}
	})
}

func TestASlowSubscriberIsToldAndDropped(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start(func(c *rpc.Config) { c.MaxSubscriberLag = 3 })
	h, slow, quick := node.hold(0), node.dial(0), node.dial(0)
	// Several queries for one large block are more than the sockets' buffers hold.
	for i := range 8 {
		require.Nil(t, slow.call("subscribe", fmt.Sprintf(`{"query":"tx.height>0 AND tx.height<%d"}`, 100+i)).Error)
	}
	require.Nil(t, quick.call("subscribe", `{"query":"tm.event='NewBlockHeader'"}`).Error)
	for txs := numbered(200, 20_000); h.commit(txs...) < 6; txs = nil {
		require.Nil(t, quick.read().Error)
	}
	last := slow.read()
	for last.Error == nil {
		last = slow.read()
	}
	require.Contains(t, last.Error.Data, "subscription was canceled (reason: client is not pulling messages fast enough")
	require.JSONEq(t, "7", string(last.ID))
	var err error
	for err == nil {
		_, _, err = slow.Read(slow.ctx)
	}
	require.Equal(t, websocket.StatusPolicyViolation, websocket.CloseStatus(err))
	require.Nil(t, quick.read().Error)
}

func TestSubscriptionsAreBounded(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start(func(c *rpc.Config) { c.MaxSubscriptionClients, c.MaxSubscriptionsPerClient = 1, 2 })
	h, first, second := node.hold(0), node.dial(0), node.dial(0)
	require.Contains(t, node.refusal(`/subscribe?query="a.b=1"`), "need a WebSocket")
	require.Contains(t, first.call("subscribe", `["a.b="]`).Error.Data, "failed to parse query")
	require.Nil(t, first.call("subscribe", `["app.key='a'"]`).Error)
	require.Equal(t, "already subscribed", first.call("subscribe", `["app.key = 'a'"]`).Error.Data)
	require.Nil(t, first.call("subscribe", `["app.key='b'"]`).Error)
	require.Contains(t, first.call("subscribe", `["app.key='c'"]`).Error.Data, "max_subscriptions_per_client 2")
	require.Contains(t, second.call("subscribe", `["app.key='a'"]`).Error.Data, "max_subscription_clients 1")

	require.Nil(t, first.call("unsubscribe", `["app.key='a'"]`).Error)
	require.Equal(t, "subscription not found", first.call("unsubscribe", `["app.key='a'"]`).Error.Data)
	h.commit("a", "b")
	require.Equal(t, []string{"b"}, decode[txEvent](t, string(first.read().Result)).Events["app.key"])
	require.Nil(t, first.call("unsubscribe_all", `{}`).Error)
	require.Nil(t, second.call("subscribe", `["app.key='a'"]`).Error)
	require.NoError(t, second.CloseNow())
	require.Eventually(t, func() bool { return first.call("subscribe", `["app.key='a'"]`).Error == nil }, patience, tick)
}

func TestWebSocketBadInputAndShutdown(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start(func(c *rpc.Config) { c.MaxBodyBytes = 1 << 10 })
	s := node.dial(1)
	require.Equal(t, -32700, s.send("{").Error.Code)
	require.Contains(t, string(s.call("status", "null").Result), "shard1of2")
	require.Contains(t, s.send(strings.Repeat(" ", 2<<10)).Error.Data, "rpc.max_body_bytes")
	require.Equal(t, websocket.StatusMessageTooBig, s.closedWith())

	h, s := node.hold(0), node.dial(0)
	wait := later(func() (*coretypes.ResultBroadcastTxCommit, error) {
		return node.client(0).BroadcastTxCommit(t.Context(), []byte("a"))
	})
	require.Nil(t, s.call("subscribe", `["tm.event='Tx'"]`).Error)
	closed := later(func() (websocket.StatusCode, error) { return s.closedWith(), nil })
	h.awaitPending(1)
	require.NoError(t, node.Close())
	require.Equal(t, websocket.StatusGoingAway, must(closed())(t))
	_, err := wait()
	require.ErrorContains(t, err, "the node stopped before the tx was included")
}
