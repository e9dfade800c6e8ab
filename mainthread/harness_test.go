package mainthread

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

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/mainthread/internal/headerstore"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const deadline = time.Minute

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, deadline, 5*time.Millisecond, what)
}

func newHost(t testing.TB, chain *wire.Chain, peers ...string) *network.Host {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	host, err := network.New(network.Config{Key: key, Genesis: chain.Genesis, Peers: peers})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, host.Close()) })
	return host
}

// logBook keeps a node's log.
type logBook struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logBook) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logBook) has(words string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Contains(l.text.String(), words)
}

// node is a main thread on a real host.
type node struct {
	*Main
	Config
	t   testing.TB
	log logBook
}

func prepare(t testing.TB, chain *wire.Chain, peers ...string) *node {
	n := &node{t: t}
	logger := slog.New(slog.NewTextHandler(&n.log, nil))
	n.Config = Config{
		Chain: chain, Dir: t.TempDir(), Host: newHost(t, chain, peers...), System: actors.NewSystem(logger),
		EvidenceAge: time.Hour, Logger: logger,
	}
	return n
}

func startNode(t testing.TB, chain *wire.Chain, peers ...string) *node {
	return prepare(t, chain, peers...).start()
}

// start starts the node, or restarts it.
func (n *node) start() *node {
	if n.Main != nil {
		require.NoError(n.t, n.Close())
	}
	m, err := Start(n.Config)
	require.NoError(n.t, err)
	n.t.Cleanup(func() { require.NoError(n.t, m.Close()) })
	n.Main = m
	return n
}

// preload puts headers on a stopped node's disk, unchecked and unannounced.
func (n *node) preload(runs ...[]*wire.CertifiedHeader) *node {
	s, err := headerstore.Open(vfs.OS{}, n.Dir, n.Chain, nil, nil)
	require.NoError(n.t, err)
	for _, run := range runs {
		require.NoError(n.t, s.Append(map[uint32][]*wire.CertifiedHeader{run[0].Shard: run}))
	}
	require.NoError(n.t, s.Close())
	return n
}

func (n *node) addr() string { return n.Host.Addrs()[0] }

func (n *node) decide(headers ...*wire.CertifiedHeader) {
	for _, h := range headers {
		n.Ref().Tell(actors.Decided{Header: h})
	}
}

func (n *node) reaches(tip wire.Tip) {
	n.t.Helper()
	eventually(n.t, "the tip", func() bool { return n.Headers().Tip(tip.Shard).Hash == tip.Hash })
}

func (n *node) judge(h *wire.CertifiedHeader) network.Verdict {
	return n.relay.Judge(context.Background(), "", wire.Encode(h))
}

// ear is a peer that gossips and nothing else. It keeps what it hears, and relays none of it.
type ear struct {
	*network.Subscription
	host  *network.Host
	mu    sync.Mutex
	heard [][]byte
}

func newEar(t testing.TB, chain *wire.Chain, peers ...string) *ear {
	e := &ear{host: newHost(t, chain, peers...)}
	var err error
	e.Subscription, err = e.host.Join(network.HeadersTopic(), wire.MaxHeaderBytes, func(_ context.Context, _ network.PeerID, data []byte) network.Verdict {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.heard = append(e.heard, data)
		return network.Ignore
	})
	require.NoError(t, err)
	return e
}

func (e *ear) all() [][]byte {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Clone(e.heard)
}

func (e *ear) has(h *wire.CertifiedHeader) bool {
	want := wire.Encode(h)
	return slices.ContainsFunc(e.all(), func(data []byte) bool { return bytes.Equal(data, want) })
}

// repeatUntil does a step again and again, since gossip is lost until links have formed.
func repeatUntil(t testing.TB, what string, step func(), condition func() bool) {
	t.Helper()
	require.Eventually(t, func() bool {
		if condition() {
			return true
		}
		step()
		return false
	}, deadline, 50*time.Millisecond, what)
}
