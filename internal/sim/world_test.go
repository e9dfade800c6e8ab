package sim

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/sim/simdisk"
	"github.com/shardmint/shardmint/internal/sim/simnet"
	"github.com/shardmint/shardmint/internal/tools/audit"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/wire"
)

const (
	// recoveryLimit is how soon after the last fault every shard must commit. Links that broke
	// silently are noticed within 15 s, and the round that is under way may be a long one.
	recoveryLimit = 45 * time.Second
	p2pPort       = 26656
	rpcPort       = 26657
)

// world is one run: a network of machines, and clients that pay each other.
type world struct {
	ctx    context.Context
	fail   context.CancelCauseFunc
	shape  shape
	random *rand.Rand
	trace  *trace

	genesis *config.Genesis
	net     *simnet.Network
	// machines holds the miners, the archive, and then the twin and the extra node, if any.
	machines       []*machine
	archive, extra *machine
	// archived is the archive's height in each shard.
	archived []atomic.Int64

	load     *audit.Load
	stopLoad func()
	votes    *audit.Votes
	// The staker and the flooder send what the load does not. flooded counts the latter's transactions.
	staker, flooder testnet.Account
	flooded         uint64
	// senders runs beside the faults, until its transactions are committed.
	senders sync.WaitGroup
	http    *http.Transport
}

func newWorld(dir string, seed uint64, s shape, trace *trace) (*world, error) {
	w := &world{
		shape: s, random: rand.New(rand.NewPCG(seed, 1)), trace: trace, net: simnet.New(seed, s.link), archived: make([]atomic.Int64, s.shards),
		load: audit.NewLoad(seed, uint32(s.shards), uint32(max(2, s.shards))), votes: audit.NewVotes(),
	}
	w.ctx, w.fail = context.WithCancelCause(context.Background())
	w.load.Pause, w.staker, w.flooder = time.Second, w.load.Spare(), w.load.Spare()
	w.http = &http.Transport{DialContext: w.net.Boot(netip.AddrFrom4([4]byte{127, 1, 0, 1})).DialContext}
	homes, err := testnet.Generate(testnet.Options{
		Dir: dir, Shards: s.shards, Miners: s.miners, CommitteeSize: s.committee, HeaderNodes: s.nodes() - s.miners,
		EpochLength: s.epoch, ChainID: "sim", BasePort: p2pPort, Genesis: w.load.Fund,
	})
	if err != nil {
		return nil, err
	}
	w.genesis = homes.Genesis
	var addresses []string
	for i, home := range homes.Nodes {
		w.machines = append(w.machines, w.newMachine(i, home))
		addresses = append(addresses, fmt.Sprint(w.machines[i].settings.P2P.Listen[0], "/p2p/", home.ID))
	}
	for _, m := range w.machines {
		if m.settings.P2P.Peers = addresses; s.discovery {
			m.settings.P2P.Peers, m.settings.P2P.Seeds = nil, []string{addresses[0], addresses[s.miners]}
		}
	}
	w.assignRoles()
	return w, nil
}

func (w *world) newMachine(i int, home testnet.Node) *machine {
	m := &machine{
		world: w, name: home.Settings.Moniker, addr: netip.AddrFrom4([4]byte{127, 0, 1, byte(i)}), home: home.Home, settings: home.Settings,
		disk: simdisk.New(w.random.Uint64()), key: home.MinerKey, signed: signed{last: map[uint32]wire.Ballot{}},
	}
	if skew := w.shape.skew; skew > 0 {
		m.skew = between(w.random, -skew, skew)
	}
	c := m.settings
	c.P2P.Listen, c.RPC.Listen = []string{fmt.Sprintf("/ip4/%s/tcp/%d", m.addr, p2pPort)}, netip.AddrPortFrom(m.addr, rpcPort).String()
	c.Consensus.BlockInterval = 500 * time.Millisecond
	c.Storage.ReleaseAfter = 30 * time.Second
	c.Mempool.CacheSize = 1000
	m.client = &audit.Client{Name: m.name, URL: "http://" + c.RPC.Listen, HTTP: &http.Client{Transport: w.http, Timeout: 30 * time.Second}}
	return m
}

func (w *world) assignRoles() {
	s, first := w.shape, w.machines[0]
	w.archive, first.lie = w.machines[s.miners], s.lie
	w.archive.settings.Role = config.RoleFull
	if s.lie == twin {
		second := w.machines[s.miners+1]
		second.settings.Role, second.key, second.lie = config.RoleMiner, first.key, twin
		second.skew += time.Millisecond // Otherwise the two would often make the same block.
	}
	if s.extra == nobody {
		return
	}
	switch w.extra = w.machines[len(w.machines)-1]; s.extra {
	case headerNode:
		w.extra.settings.Storage.KeepHeaders = 30
	case fullNode:
		w.extra.settings.Role = config.RoleFull
	case newMiner:
		w.extra.settings.Role, w.extra.key = config.RoleMiner, crypto.NewMinerKey()
	}
}

// inUse returns the machines that have been started. They may be down.
func (w *world) inUse() []*machine {
	return slices.DeleteFunc(slices.Clone(w.machines), func(m *machine) bool { return m.running.Load() == nil })
}

func (w *world) network(machines []*machine) audit.Network {
	n := audit.Network{Genesis: w.genesis}
	for _, m := range machines {
		n.Clients = append(n.Clients, m.client)
	}
	return n
}

func (w *world) sleep(d time.Duration) { audit.Sleep(w.ctx, d) }

// check fails the run on an error. The first one is the run's result.
func (w *world) check(err error) {
	if err != nil {
		w.fail(err)
	}
}

// run starts the network and the load, plays a story, lets the network recover and audits it.
func (w *world) run(story func(*world)) error {
	w.trace.add("sim", "%+v", w.shape)
	for _, m := range w.machines {
		if m != w.extra || w.shape.extra == headerNode {
			m.start()
		}
	}
	w.startLoad()
	story(w)
	w.trace.add("sim", "the faults are over")
	recovery, err := w.network(w.inUse()).AwaitCommits(w.ctx, time.Now())
	if w.check(err); recovery > recoveryLimit {
		w.fail(fmt.Errorf("a shard took %v to commit after the last fault, and may take %v", recovery, recoveryLimit))
	}
	w.check(w.load.AwaitMore(w.ctx, 2))
	w.senders.Wait()
	w.stopLoad()
	if w.ctx.Err() == nil {
		w.check(w.audit())
	}
	if err := context.Cause(w.ctx); err != nil {
		w.describe()
		return w.explain(err)
	}
	return nil
}

// explain adds to a failure the first error that a node logged, which is often its cause.
func (w *world) explain(failure error) error {
	if errors.Is(failure, audit.ErrLog) {
		return failure
	}
	return errors.Join(failure, w.record().CheckLogs())
}

func (w *world) startLoad() { w.stopLoad = w.load.Start(w.ctx, w.network(w.inUse())) }

func (w *world) record() *audit.Record {
	r := audit.NewRecord(w.load, w.votes)
	// A miner mends for itself a shard that must be fetched again. Any other node then fails to catch up.
	r.Excused = func(_ int, line string) bool {
		return strings.Contains(line, `"excused":true`) || strings.Contains(line, "reset the application and delete")
	}
	if w.shape.lie == twin {
		r.Cheats = []string{w.machines[0].key.PublicKey().Address().String()}
	}
	for _, m := range w.machines {
		m.mu.Lock()
		r.Logs = append(r.Logs, m.log.String())
		m.mu.Unlock()
	}
	return r
}

func (w *world) audit() error {
	// A liar may be banned, and so left behind.
	honestOnes := slices.DeleteFunc(w.inUse(), func(m *machine) bool { return m.lie != honest })
	r, n := w.record(), w.network(honestOnes)
	heights, err := r.ReadLedger(w.ctx, n, w.archive.client)
	if err != nil {
		return err
	}
	if err := n.AwaitHeights(w.ctx, heights); err != nil {
		return err
	}
	if err := r.ReadHeaders(w.ctx, n, heights); err != nil {
		return err
	}
	r.Logs = w.record().Logs
	w.trace.mark(seatsHandedOn, r.Handovers())
	w.trace.mark(evidenceLanded, r.Evidence())
	return r.Audit()
}

// describe adds to the trace where each node stands.
func (w *world) describe() {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	for _, m := range w.inUse() {
		shards, err := m.client.Shards(ctx)
		if err != nil {
			w.trace.add(m.name, "in the end: %v", err)
		}
		for _, s := range shards {
			w.trace.add(m.name, "in the end: shard %d at height %d, headers to %d, held %v, seated %v, %d holders, problem %q",
				s.Shard, s.Height, s.HeaderHeight, s.Held, s.Seated, s.Holders, s.Problem)
		}
	}
}

// close leaves no goroutine, or the bubble fails the test.
func (w *world) close() {
	w.fail(errors.New("the run is over"))
	w.senders.Wait()
	w.http.CloseIdleConnections()
	for _, m := range w.machines {
		m.kill()
	}
	for _, m := range w.machines {
		m.reap()
	}
	time.Sleep(10 * time.Minute) // Libraries end some of theirs by a timeout.
}
