package relayer

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	patience = time.Minute
	shards   = 3
	roomy    = 4 << 20
)

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, patience, 2*time.Millisecond, what)
}

// world is three shards whose blocks the test decides.
type world struct {
	t       testing.TB
	headers *headers
	nodes   []*node
}

func newWorld(t testing.TB) *world { return &world{t: t, headers: newHeaders()} }

// node is a relayer in the least ledger that can drive it. Its application refuses payloads that
// begin with '!'.
type node struct {
	*Relayer
	world  *world
	params channel.Params
	dir    string
	db     *store.DB
	host   *network.Host

	state  channel.State
	height int64
	read   []crossshard.Message
	// states stands for those that a ledger stores, by height.
	states         sync.Map
	oldestSnapshot atomic.Int64
	wakes          atomic.Int64
	// sibling is another shard's relayer on the same node.
	sibling atomic.Pointer[Relayer]

	logMu sync.Mutex
	log   bytes.Buffer
}

// start adds a node that has no peers yet.
func (w *world) start(shard uint32) *node {
	n := w.prepare(shard)
	n.Advance(0, n.state)
	return n
}

// prepare is start without the first Advance.
func (w *world) prepare(shard uint32) *node {
	n := &node{world: w, dir: w.t.TempDir(), params: channel.Params{
		Shard: shard, Shards: shards, MaxPayloadBytes: 64 << 10, MaxBacklogMessages: 10_000, MaxBacklogBytes: 64 << 20,
	}}
	n.host = newHost(w.t, shard, n.logger())
	n.setState(0, channel.NewState(n.params))
	n.open()
	w.t.Cleanup(func() {
		n.stop()
		if n.logMu.Lock(); w.t.Failed() {
			w.t.Logf("log of a node of shard %d:\n%s", shard, &n.log)
		}
		n.logMu.Unlock()
	})
	w.nodes = append(w.nodes, n)
	return n
}

// newHost returns a host on loopback that says it holds a shard.
func newHost(t testing.TB, shard uint32, logger *slog.Logger) *network.Host {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	host, err := network.New(network.Config{Key: key, Logger: logger})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, host.Close()) })
	_, err = host.Join(network.ConsensusTopic(shard), 0, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Ignore })
	require.NoError(t, err)
	return host
}

func (n *node) open() {
	var err error
	n.db, err = store.Open(store.Options{Dir: n.dir})
	require.NoError(n.world.t, err)
	n.Relayer, err = Open(Config{
		Params: n.params, DB: n.db, Headers: n.world.headers, Host: n.host, Logger: n.logger(),
		Wake: func() { n.wakes.Add(1) }, OldestSnapshot: n.oldestSnapshot.Load, StateAt: n.stateAt,
		Local: func(shard uint32) *Relayer {
			if r := n.sibling.Load(); r != nil && r.cfg.Params.Shard == shard {
				return r
			}
			return nil
		},
	})
	require.NoError(n.world.t, err)
}

func (n *node) stateAt(height int64) (channel.State, error) {
	data, ok := n.states.Load(height)
	if !ok {
		return channel.State{}, store.ErrNotFound
	}
	return channel.DecodeState(n.params, data.([]byte))
}

func (n *node) setState(height int64, s channel.State) {
	n.height, n.state = height, s
	n.states.Store(height, s.Encode())
}

func (n *node) stop() {
	n.Close()
	require.NoError(n.world.t, n.db.Close())
}

// restart loses all that the relayer had in memory.
func (n *node) restart() {
	n.stop()
	n.open()
	n.Advance(n.height, n.state)
}

func (n *node) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(n, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

func (n *node) Write(line []byte) (int, error) {
	n.logMu.Lock()
	defer n.logMu.Unlock()
	return n.log.Write(line)
}

func (n *node) logged(text string) bool {
	n.logMu.Lock()
	defer n.logMu.Unlock()
	return strings.Contains(n.log.String(), text)
}

func (n *node) penalized(peer *network.Host) bool {
	return n.logged(`invalid data" peer=` + peer.ID().String())
}

// dial connects to a holder of a shard.
func (n *node) dial(peer *network.Host, shard uint32) {
	require.NoError(n.world.t, n.host.Dial(context.Background(), peer.Addrs()[0], false))
	eventually(n.world.t, "a holder", func() bool { return slices.Contains(n.host.Holders(shard), peer.ID()) })
}

func (n *node) connect(peer *node) { n.dial(peer.host, peer.params.Shard) }

// block is a decided block with its results.
type block struct {
	txs      []wire.Tx
	messages int
	proofs   []byte
	results  abci.ResponseFinalizeBlock
}

// propose gathers messages within maxBytes, and adds a local transaction for each event.
func (n *node) propose(maxBytes int64, events ...abci.Event) *block {
	b := &block{}
	b.txs, b.proofs = n.Gather(n.state, maxBytes, wire.MaxBlockTxs)
	b.messages = len(b.txs)
	for _, tx := range b.txs {
		result := &abci.ExecTxResult{}
		if m, _ := crossshard.Parse(tx.Bytes); bytes.HasPrefix(m.Payload, []byte("!")) {
			result.Code, result.Log = 7, strings.Repeat("\xff", 2*maxLogBytes)
		}
		b.results.TxResults = append(b.results.TxResults, result)
	}
	for i, event := range events {
		b.txs = append(b.txs, wire.NewTx(fmt.Append(nil, n.params.Shard, "/", n.height, "/", i)))
		b.results.TxResults = append(b.results.TxResults, &abci.ExecTxResult{Events: []abci.Event{event}})
	}
	return b
}

func (n *node) verify(b *block) error { return n.Verify(n.state, b.txs[:b.messages], b.proofs) }

// decide certifies the header of the node's next block, and tells every relayer.
func (n *node) decide() {
	h := n.world.headers.add(n.params.Shard, n.state)
	for _, other := range n.world.nodes {
		other.OnHeader(h)
	}
}

// store writes the next block's batch, and goes no further.
func (n *node) store(b *block) (next channel.State) {
	require.NoError(n.world.t, n.db.Batch(func(w *store.Batch) (err error) {
		next, err = n.Apply(w, n.state, n.height+1, b.txs, b.proofs, &b.results)
		return err
	}))
	return next
}

func (n *node) execute(b *block) {
	n.setState(n.height+1, n.store(b))
	n.Advance(n.height, n.state)
	for _, tx := range b.txs[:b.messages] {
		m, _ := crossshard.Parse(tx.Bytes)
		n.read = append(n.read, m)
	}
}

func (n *node) commit(b *block) *block {
	require.NoError(n.world.t, n.verify(b))
	n.decide()
	n.execute(b)
	return b
}

func (n *node) step(events ...abci.Event) *block { return n.commit(n.propose(roomy, events...)) }

// send commits a block that sends, and the next, whose header publishes the messages.
func (n *node) send(to uint32, payloads ...string) []*block {
	return []*block{n.step(sends(to, payloads...)...), n.step()}
}

func (n *node) awaitMessages() {
	n.world.t.Helper()
	eventually(n.world.t, "mail", func() bool {
		txs, proofs := n.Gather(n.state, roomy, 1)
		return len(txs)+len(proofs) > 0
	})
}

// expect commits blocks of up to maxBytes until just these payloads have come, in this order.
func (n *node) expect(maxBytes int64, payloads ...string) (blocks []*block) {
	n.world.t.Helper()
	from := len(n.read)
	for len(n.read) < from+len(payloads) {
		n.awaitMessages()
		blocks = append(blocks, n.commit(n.propose(maxBytes)))
	}
	var got []string
	for _, m := range n.read[from:] {
		got = append(got, string(m.Payload))
	}
	require.True(n.world.t, slices.Equal(payloads, got), "got %d payloads: %.20q", len(got), got[:min(len(got), 10)])
	return blocks
}

// keys lists a table.
func (n *node) keys(table string) (keys []string) {
	require.NoError(n.world.t, n.scan([]byte(table), func(it *store.Iterator) error {
		for it.Seek([]byte(table)); it.Valid(); it.Next() {
			keys = append(keys, string(it.Item().Key()))
		}
		return nil
	}))
	return keys
}

func sends(to uint32, payloads ...string) []abci.Event {
	events := make([]abci.Event, len(payloads))
	for i, payload := range payloads {
		events[i] = crossshard.Send(to, []byte(payload))
	}
	return events
}

// numbered returns distinct payloads of one size.
func numbered(count, size int) []string {
	payloads := make([]string, count)
	for i := range payloads {
		payloads[i] = fmt.Sprintf("%-*d", size, i)
	}
	return payloads
}
