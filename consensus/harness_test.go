package consensus

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// patience is how long a test waits for something that should take milliseconds.
const patience = 60 * time.Second

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(2 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "gave up waiting: %s", what)
	}
}

// shard is nodes on loopback, each with real consensus and a mock ledger.
type shard struct {
	t         testing.TB
	committee wiretest.Committee
	chain     *wire.Chain
	timing    Timing
	delay     time.Duration
	system    *actor.ActorSystem
	addrs     []string
	nodes     []*node
	// decided stands in for the peers from which a ledger catches up.
	decided blockList
}

func newShard(t testing.TB, members int) *shard {
	committee := wiretest.NewCommittee("consensus", members)
	chain := wiretest.NewChain(committee)
	chain.Time = time.Now().Add(-time.Minute).UTC()
	return &shard{
		t: t, committee: committee, chain: chain, system: actors.NewSystem(slog.New(slog.DiscardHandler)),
		timing: Timing{BlockInterval: 20 * time.Millisecond, IdleInterval: 40 * time.Millisecond, RoundTimeout: 400 * time.Millisecond},
	}
}

// host returns a new host that dials all the earlier ones.
func (s *shard) host() *network.Host {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(s.t, err)
	host, err := network.New(network.Config{Key: key, Genesis: s.chain.Genesis, Peers: s.addrs})
	require.NoError(s.t, err)
	s.t.Cleanup(func() { require.NoError(s.t, host.Close()) })
	addr := host.Addrs()[0]
	if s.delay > 0 {
		addr = delayed(s.t, addr, s.delay)
	}
	s.addrs = append(s.addrs, addr)
	return host
}

type node struct {
	*Consensus
	shard  *shard
	dir    string
	key    *crypto.MinerKey
	ledger *mockLedger
	// wrap, if set, stands between consensus and the signer.
	wrap func(Signer) Signer

	self, ledgerRef *actors.Ref
	signer          *FileSigner
	parent          *actor.PID

	mu       sync.Mutex
	logs     bytes.Buffer
	evidence []*wire.Evidence
	halted   error
}

// add prepares a node, which observes if key is nil.
func (s *shard) add(key *crypto.MinerKey) *node {
	n := &node{shard: s, dir: s.t.TempDir(), key: key, self: actors.NewRef(s.system, 256), ledgerRef: actors.NewRef(s.system, 256)}
	n.ledger = &mockLedger{shard: s, name: fmt.Sprint("node", len(s.nodes)), consensus: n.self, tip: s.chain.Origin(0)}
	cfg := Config{
		Chain: s.chain, Dir: filepath.Join(n.dir, "consensus"), Host: s.host(), Headers: n.ledger, Mempool: n.ledger, Timing: s.timing,
		Self: n.self, Ledger: n.ledgerRef, Main: n.ledgerRef, Logger: slog.New(slog.NewTextHandler(n, nil)),
		OnEvidence: func(e *wire.Evidence) { n.locked(func() { n.evidence = append(n.evidence, e) }) },
	}
	var err error
	if key != nil {
		n.signer, err = OpenFileSigner(key, filepath.Join(n.dir, "signer"))
		require.NoError(s.t, err)
		cfg.Signer = n.signer
	}
	n.Consensus, err = Open(cfg)
	require.NoError(s.t, err)
	s.nodes = append(s.nodes, n)
	s.t.Cleanup(func() {
		waiting := n.Snapshot().Waiting
		n.stop()
		require.NoError(s.t, n.Close())
		if n.signer != nil {
			require.NoError(s.t, n.signer.Close())
		}
		if s.t.Failed() {
			n.locked(func() { s.t.Logf("%s waits for %s; halted: %v\n%s", n.ledger.name, waiting, n.halted, &n.logs) })
		}
	})
	return n
}

// members adds a node for each member.
func (s *shard) members() []*node {
	for _, key := range s.committee.Keys {
		s.add(key)
	}
	return s.nodes
}

func (s *shard) start(nodes ...*node) {
	for _, n := range nodes {
		eventually(s.t, "a full mesh", func() bool { return len(n.cfg.Host.Holders(0)) >= len(s.nodes)-1 })
	}
	for _, n := range nodes {
		n.start()
	}
}

func (n *node) start() {
	if n.wrap != nil {
		n.cfg.Signer = n.wrap(n.signer)
	}
	supervise := actors.Supervise(n.cfg.Logger, func(cause error) { n.locked(func() { n.halted = cause }) })
	spawned := make(chan struct{})
	n.parent = n.shard.system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		if _, ok := ctx.Message().(*actor.Started); ok {
			n.ledgerRef.Spawn(ctx, func() actor.Actor { return n.ledger })
			n.self.Spawn(ctx, n.Actor, actors.LogPanics(n.cfg.Logger))
			close(spawned)
		}
	}, supervise))
	<-spawned
}

func (n *node) stop() {
	if n.parent != nil {
		require.NoError(n.shard.t, n.shard.system.Root.StopFuture(n.parent).Wait())
		n.parent = nil
	}
}

func (n *node) locked(do func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	do()
}

func (n *node) Write(line []byte) (written int, err error) {
	n.locked(func() { written, err = n.logs.Write(line) })
	return written, err
}

func (n *node) awaitLog(text string) {
	n.shard.t.Helper()
	eventually(n.shard.t, "a log of "+text, func() (found bool) {
		n.locked(func() { found = strings.Contains(n.logs.String(), text) })
		return found
	})
}

func (n *node) awaitHalt() (cause error) {
	n.shard.t.Helper()
	eventually(n.shard.t, "a halt", func() bool {
		n.locked(func() { cause = n.halted })
		return cause != nil
	})
	return cause
}

func (n *node) decisions() (sum uint64) {
	for _, count := range n.Snapshot().Stats.Decided {
		sum += count
	}
	return sum
}

// decide waits until each node has decided more heights by consensus, not by catching up.
func (s *shard) decide(more uint64, nodes ...*node) {
	s.t.Helper()
	goals := make([]uint64, len(nodes))
	for i, n := range nodes {
		goals[i] = n.decisions() + more
	}
	for i, n := range nodes {
		eventually(s.t, "decisions of "+n.ledger.name, func() bool {
			return n.decisions() >= goals[i] && n.ledger.Tip(0).Height >= int64(goals[i])
		})
	}
}
