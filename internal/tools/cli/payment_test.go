package cli

import (
	"encoding/binary"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/tools/cli/client"
)

// scriptedNode answers as a node of two shards would, in the cases that a healthy network never shows.
type scriptedNode struct {
	moniker string
	// commit answers the nth broadcast_tx_commit, with a client.Outcome or a client.Refusal.
	commit  func(n int) any
	message rpcresult.Message

	mu   sync.Mutex
	sent []coin.Tx
}

type object = map[string]any

func (n *scriptedNode) start(t *testing.T) {
	newUser(t)
	succeed(t, "testnet --shards 2 --miners 2 --out net")
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer, field := n.answer(r), "result"
		if _, refused := answer.(client.Refusal); refused {
			field = "error"
		}
		_ = json.NewEncoder(w).Encode(object{field: answer})
	}))
	t.Cleanup(server.Close)
	t.Setenv(homeVariable, "net/node0")
	t.Setenv(nodeVariable, server.URL)
}

func (n *scriptedNode) answer(r *http.Request) any {
	var call struct {
		Method string
		Params struct {
			Path string
			Tx   []byte
		}
	}
	if json.NewDecoder(r.Body).Decode(&call) != nil {
		call.Method = r.URL.Path[strings.LastIndex(r.URL.Path, "/")+1:]
	}
	switch call.Method {
	case "status":
		return object{"node_info": object{"moniker": n.moniker}, "shardmint": rpcresult.Node{ChainID: "test", Shards: 2}}
	case "net_info":
		return object{"n_peers": "1"}
	case "shards":
		return rpcresult.Shards{Shards: []rpcresult.Shard{
			{Shard: 0, Height: 9, HeaderHeight: 9, Hash: []byte{1}, Time: time.Now()},
			{Shard: 1, Height: 4, HeaderHeight: 4, Hash: []byte{1}, Time: time.Now().Add(-time.Hour)},
		}}
	case "abci_query":
		var value any = coin.Account{Balance: 500, Nonce: 3}
		if call.Params.Path == coin.QueryParams {
			value = coin.Params{MinFee: 2, MinStake: 100, CoinsPerPower: 10}
		}
		encoded, _ := binary.Append(nil, binary.BigEndian, value)
		return object{"response": client.Answer{Value: encoded, Height: 9}}
	case "broadcast_tx_commit":
		n.mu.Lock()
		defer n.mu.Unlock()
		tx, _ := coin.DecodeTx(call.Params.Tx)
		n.sent = append(n.sent, tx)
		return n.commit(len(n.sent))
	case "message":
		return rpcresult.Messages{Messages: []rpcresult.Message{n.message}}
	}
	return client.Refusal{Data: "not found"}
}

func (n *scriptedNode) nonces() (nonces []uint64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, tx := range n.sent {
		nonces = append(nonces, tx.Nonce)
	}
	return nonces
}

func commits(int) any { return client.Outcome{Height: 9} }

func refusedWith(code uint32, log string) client.Outcome {
	return client.Outcome{Check: client.Verdict{Code: code, Codespace: coin.Codespace, Log: log}}
}

func TestSendQueuesBehindPendingTransactions(t *testing.T) {
	node := scriptedNode{commit: func(n int) any {
		if n == 3 {
			return commits(n)
		}
		return refusedWith(coin.CodeNoncePending, "another is pending")
	}}
	node.start(t)
	sent := decoded[paymentResult](t, "send dev0 dev2 10")
	require.EqualValues(t, 5, sent.Nonce)
	require.EqualValues(t, 2, sent.Fee)
	fail(t, "another is pending", "send dev0 dev2 10 --nonce 4")
	require.Equal(t, []uint64{3, 4, 5, 4}, node.nonces())
}

func TestSendNeverSignsASecondPaymentOnItsOwn(t *testing.T) {
	node := scriptedNode{commit: func(n int) any {
		return map[int]any{
			1: client.Refusal{Data: "tx already exists in cache"},
			2: client.Refusal{Data: "timed out waiting for tx to be included in a block"},
			3: refusedWith(coin.CodeNoncePending, "it is this very one"),
			4: commits(n),
		}[n]
	}}
	node.start(t)
	fail(t, "To pay a second time, add --nonce 4", "send dev0 dev2 10")
	require.Contains(t, succeed(t, "send dev0 dev2 10"), "no verdict yet")
	require.Equal(t, []uint64{3, 3, 3, 3}, node.nonces())
}

func TestSendSaysHowMuchThereIs(t *testing.T) {
	node := scriptedNode{commit: commits}
	node.start(t)
	fail(t, "dev0 has 500 coins, and needs 499 and a fee of 2", "send dev0 dev1 499")
	fail(t, "dev0 has 500 coins", "send dev0 dev1 18446744073709551615")
	fail(t, "the limit is 255", "send dev0 dev1 1 --memo", strings.Repeat("x", 256))
	fail(t, "minimum stake; use 100", "stake dev0 99")
	require.Empty(t, node.nonces())
}

func TestSendToAStalledShardSaysThatTheCoinsAreSafe(t *testing.T) {
	node := scriptedNode{commit: commits, message: rpcresult.Message{Status: rpcresult.Pending}}
	node.start(t)
	send := launch(t, "send dev0 dev1 10")
	send.untilPrinted("committed on shard 0 at height 9")
	require.Equal(t, 1, send.interrupt())
	require.Contains(t, send.output.String(), "The coins are safe")
	require.Contains(t, send.output.String(), "/shard/0/message?hash=0x")
}

func TestTroubleNamesAStall(t *testing.T) {
	now := time.Now()
	shard := rpcresult.Shard{Height: 4, Hash: []byte{1}, Time: now}
	require.Empty(t, troubleWith(shard, now.Add(time.Second)))
	require.Contains(t, troubleWith(shard, now.Add(time.Minute)), "stalled at height 4, with no block for 1m0s")
}

func TestANodesWordsStayText(t *testing.T) {
	const hostile, escaped = "\x1b]0;x\a\r\nforged\u202e", `\x1b]0;x\a\r\nforged\u202e`
	node := scriptedNode{
		moniker: hostile,
		commit: func(n int) any {
			return map[int]any{1: commits(n), 2: refusedWith(coin.CodeBusy, hostile)}[n]
		},
		message: rpcresult.Message{Status: rpcresult.Bounced, Reason: hostile, Refund: &rpcresult.Arrival{Height: 9}},
	}
	node.start(t)
	require.Contains(t, succeed(t, "status"), escaped)
	require.Equal(t, hostile, decoded[statusReport](t, "status").Moniker)
	require.Contains(t, fail(t, escaped, "send dev0 dev1 10").stderr, "are back on shard 0")
	fail(t, escaped, "send dev0 dev1 10")
}

func TestStakeNeedsConsentForThisStakerAndChain(t *testing.T) {
	node := scriptedNode{commit: commits}
	node.start(t)
	writeFile(t, "plain.json", succeed(t, "show-miner"))
	writeFile(t, "dev0.json", succeed(t, "show-miner --staker dev0"))
	fail(t, "holds no consent", "stake dev0 100 --miner plain.json")
	fail(t, "for another staker", "stake dev1 100 --miner dev0.json")
	fail(t, "and this is test", "stake dev0 100 --miner dev0.json")
	require.Empty(t, node.nonces())
}

func TestSomethingElseOnThePort(t *testing.T) {
	newUser(t)
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	fail(t, "does not answer as a Shardmint node does", "status --node "+server.URL)
}
