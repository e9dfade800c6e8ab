package network

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// patience is how long a test waits for something that should take milliseconds.
const patience = 60 * time.Second

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(2 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "gave up waiting: %s", what)
	}
}

// node is a host that keeps its log.
type node struct {
	*Host
	config Config
	mu     sync.Mutex
	logs   bytes.Buffer
}

func (n *node) Write(b []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.logs.Write(b)
}

func (n *node) logged(text string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return strings.Contains(n.logs.String(), text)
}

func newKey(t testing.TB) ed25519.PrivateKey {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	return key
}

func idOf(key ed25519.PrivateKey) PeerID { return IDOf(key.Public().(ed25519.PublicKey)) }

func start(t testing.TB, cfg Config) *node {
	t.Helper()
	if cfg.Key == nil {
		cfg.Key = newKey(t)
	}
	n := &node{config: cfg}
	cfg.Logger = slog.New(slog.NewTextHandler(n, &slog.HandlerOptions{Level: slog.LevelDebug}))
	var err error
	n.Host, err = New(cfg)
	require.NoError(t, err)
	n.config.Listen = []string{n.libp2p.Network().ListenAddresses()[0].String()}
	t.Cleanup(func() {
		require.NoError(t, n.Close())
		if t.Failed() {
			n.mu.Lock()
			defer n.mu.Unlock()
			t.Logf("log of %s:\n%s", n.ID(), n.logs.String())
		}
	})
	return n
}

func (n *node) addr() string { return n.config.Listen[0] + "/p2p/" + n.ID().String() }

func (n *node) has(p *node) bool {
	return slices.ContainsFunc(n.Peers(), func(info PeerInfo) bool { return info.ID == p.ID() })
}

func (n *node) dropped(topic Topic, cause string) uint64 {
	for _, d := range n.Stats().Drops {
		if d.Topic == topic.String() && d.Cause == cause {
			return d.Count
		}
	}
	return 0
}

func (n *node) subscribers(topic Topic) []PeerID {
	if topic.kind == txsKind {
		return n.txs.Subscribers(topic.String())
	}
	return n.chain.Subscribers(topic.String())
}

// clique starts nodes that are all connected to each other.
func clique(t testing.TB, size int) []*node {
	var nodes []*node
	var addrs []string
	for range size {
		n := start(t, Config{Peers: slices.Clone(addrs)})
		nodes, addrs = append(nodes, n), append(addrs, n.addr())
	}
	for _, n := range nodes {
		eventually(t, "a full mesh", func() bool { return len(n.Connected()) == size-1 })
	}
	return nodes
}

func pair(t testing.TB) (a, b *node) {
	nodes := clique(t, 2)
	return nodes[0], nodes[1]
}

// line starts three nodes, of which the outer two know only the middle one.
func line(t testing.TB) []*node {
	middle := start(t, Config{})
	outer := Config{Peers: []string{middle.addr()}}
	nodes := []*node{start(t, outer), middle, start(t, outer)}
	eventually(t, "a line", func() bool { return len(middle.Connected()) == 2 && nodes[0].has(middle) && nodes[2].has(middle) })
	return nodes
}

// inbox counts what a topic delivered, and judges each message by its first word.
type inbox struct {
	*Subscription
	mu     sync.Mutex
	counts map[string]int
}

func (in *inbox) handle(_ context.Context, _ PeerID, data []byte) Verdict {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.counts[string(data)]++
	switch {
	case bytes.HasPrefix(data, []byte("early")):
		return Ignore
	case bytes.HasPrefix(data, []byte("forged")):
		return Reject
	}
	return Accept
}

func (in *inbox) count(message string) int {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.counts[message]
}

func (in *inbox) await(t testing.TB, message string) {
	t.Helper()
	eventually(t, "delivery of "+message[:min(len(message), 20)], func() bool { return in.count(message) > 0 })
}

// reach publishes until a message arrives, as a caller must: gossip promises
// nothing while links and meshes are forming.
func (in *inbox) reach(t testing.TB, to *inbox, message string) {
	t.Helper()
	eventually(t, "delivery of "+message, func() bool {
		in.Publish([]byte(message))
		return to.count(message) > 0
	})
}

func join(t testing.TB, n *node, topic Topic, maxBytes int) *inbox {
	t.Helper()
	in := &inbox{counts: make(map[string]int)}
	var err error
	in.Subscription, err = n.Join(topic, maxBytes, in.handle)
	require.NoError(t, err)
	return in
}

// joinAll joins a topic on all nodes, and waits until each knows of its neighbours there.
func joinAll(t testing.TB, nodes []*node, topic Topic) []*inbox {
	t.Helper()
	var inboxes []*inbox
	for _, n := range nodes {
		inboxes = append(inboxes, join(t, n, topic, 0))
	}
	for _, n := range nodes {
		awaitSubscribers(t, n, topic, len(n.Connected()))
	}
	return inboxes
}

func awaitSubscribers(t testing.TB, n *node, topic Topic, want int) {
	t.Helper()
	eventually(t, "subscribers of "+topic.String(), func() bool { return len(n.subscribers(topic)) == want })
}
