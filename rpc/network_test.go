package rpc_test

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/rpc"
	"github.com/shardmint/shardmint/wire"
)

const (
	patience = time.Minute
	tick     = 5 * time.Millisecond
)

// testNetwork is two shards, and the nodes that a test starts for them.
type testNetwork struct {
	t      testing.TB
	chain  *wire.Chain
	shards headers
	nodes  []*testNode
	// discovery is the setting of the nodes that start from now on.
	discovery bool
}

func newNetwork(t testing.TB) *testNetwork {
	committees := []wiretest.Committee{wiretest.NewCommittee("zero", 4), wiretest.NewCommittee("one", 4)}
	n := &testNetwork{t: t, chain: wiretest.NewChain(committees...)}
	for shard, committee := range committees {
		n.shards = append(n.shards, newHistory(t, committee, n.chain.Origin(uint32(shard))))
	}
	return n
}

type testNode struct {
	*rpc.Server
	net      *testNetwork
	host     *network.Host
	held     sync.Map
	evidence chan *wire.Evidence
	// genesisDocs counts the calls of GenesisDoc.
	genesisDocs atomic.Int64
}

// start runs a node that holds no shard yet, connected to all the others.
func (n *testNetwork) start(settings ...func(*rpc.Config)) *testNode {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(n.t, err)
	host, err := network.New(network.Config{Key: key, Genesis: n.chain.Genesis, Discovery: n.discovery})
	require.NoError(n.t, err)
	n.t.Cleanup(func() { require.NoError(n.t, host.Close()) })
	for _, other := range n.nodes {
		require.NoError(n.t, host.Dial(n.t.Context(), other.host.Addrs()[0], true))
	}
	node := &testNode{net: n, host: host, evidence: make(chan *wire.Evidence, 1)}
	config := rpc.Config{
		Listen: "127.0.0.1:0", ReadTimeout: patience, WriteTimeout: patience, CallTimeout: patience, CommitTimeout: patience,
	}
	for _, set := range settings {
		set(&config)
	}
	node.Server, err = rpc.Start(config, node.backend())
	require.NoError(n.t, err)
	n.t.Cleanup(func() { require.NoError(n.t, node.Close()) })
	n.nodes = append(n.nodes, node)
	return node
}

func (n *testNode) backend() rpc.Node {
	chain, miner := n.net.chain, n.net.shards[0].committee.Keys[0].PublicKey()
	return rpc.Node{
		Chain: chain, Host: n.host, Headers: n.net.shards, ParamsHash: paramsHash,
		Version: "1.2.3", Role: "miner", Miner: &miner, GenesisJSON: []byte(`{"shards": 2}`),
		GenesisDoc: func(shard uint32) *cmttypes.GenesisDoc {
			n.genesisDocs.Add(1)
			return &cmttypes.GenesisDoc{ChainID: crossshard.ChainID(chain.ID, shard, 2), GenesisTime: chain.Time, InitialHeight: 1}
		},
		Shard: func(shard uint32) (rpc.Shard, bool) {
			held, _ := n.held.Load(shard)
			backend, ok := held.(rpc.Shard)
			return backend, ok
		},
		SubmitEvidence: func(e *wire.Evidence) error { n.evidence <- e; return nil },
	}
}

// hold makes the node an honest holder of a shard.
func (n *testNode) hold(shard uint32) *holding {
	held := n.net.shards[shard].hold()
	n.serve(shard, held)
	return held
}

// serve makes the node answer for a shard from backend, and waits until its peers know.
func (n *testNode) serve(shard uint32, backend rpc.Shard) {
	if _, again := n.held.Swap(shard, backend); again {
		return
	}
	_, err := n.host.Join(network.ConsensusTopic(shard), 0, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Ignore })
	require.NoError(n.net.t, err)
	for _, other := range n.net.nodes {
		require.Eventually(n.net.t, func() bool { return other == n || slices.Contains(other.host.Holders(shard), n.host.ID()) }, patience, tick)
	}
}

// leave gives up a shard. Peers go on taking the node for a holder, as they do for a while.
func (n *testNode) leave(shard uint32, held *holding) {
	n.held.Store(shard, nil)
	held.leave()
}

// client returns CometBFT's own client for a shard.
func (n *testNode) client(shard uint32) *rpchttp.HTTP {
	url := n.URL()
	if shard != 0 {
		url += fmt.Sprint("/shard/", shard)
	}
	client, err := rpchttp.New(url, "/websocket")
	require.NoError(n.net.t, err)
	return client
}

// bothWays runs a test against shard 0 where it is held, and against shard 1 where it is not.
func bothWays(t *testing.T, test func(t *testing.T, node *testNode, shard uint32, held *holding)) {
	t.Parallel()
	t.Run("held", func(t *testing.T) {
		t.Parallel()
		node := newNetwork(t).start()
		test(t, node, 0, node.hold(0))
	})
	t.Run("proxied", func(t *testing.T) {
		t.Parallel()
		n := newNetwork(t)
		node, holder := n.start(), n.start()
		test(t, node, 1, holder.hold(1))
	})
}

type answer struct {
	ID     json.RawMessage
	Result json.RawMessage
	Error  *struct {
		Code int
		Data string
	}
}

// send makes a GET, or a POST if there is a body.
func (n *testNode) send(path, body string) (status int, reply string) {
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(n.net.t.Context(), method, n.URL()+path, strings.NewReader(body))
	require.NoError(n.net.t, err)
	response, err := http.DefaultClient.Do(request)
	require.NoError(n.net.t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	require.NoError(n.net.t, err)
	return response.StatusCode, string(data)
}

func decode[T any](t testing.TB, data string) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(data), &value), data)
	return value
}

// get returns the result of a URI call that must succeed.
func get[T any](n *testNode, path string) T {
	n.net.t.Helper()
	status, reply := n.send(path, "")
	require.Equal(n.net.t, http.StatusOK, status, reply)
	return decode[struct{ Result T }](n.net.t, reply).Result
}

// refusal returns the error of a URI call that must fail.
func (n *testNode) refusal(path string) string {
	n.net.t.Helper()
	_, reply := n.send(path, "")
	failure := decode[answer](n.net.t, reply).Error
	require.NotNil(n.net.t, failure, reply)
	return failure.Data
}

// later makes a call in the background, and returns a function that waits for it.
func later[T any](call func() (T, error)) func() (T, error) {
	wait := sync.OnceValues(call)
	go func() { _, _ = wait() }()
	return wait
}

func (h *history) awaitPending(count int) {
	require.Eventually(h.t, func() bool { return h.pending() == count }, patience, tick)
}

func numbered(count, padding int) []string {
	txs := make([]string, count)
	for i := range txs {
		txs[i] = fmt.Sprintf("k%d=v%s", i, strings.Repeat("x", padding))
	}
	return txs
}
