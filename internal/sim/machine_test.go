package sim

import (
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/env"
	"github.com/shardmint/shardmint/internal/sim/simdisk"
	"github.com/shardmint/shardmint/internal/sim/simnet"
	"github.com/shardmint/shardmint/internal/tools/audit"
	"github.com/shardmint/shardmint/node"
)

// machine is one node's computer. Its config folder is a real one, and its data is on its disk.
type machine struct {
	world    *world
	name     string
	addr     netip.Addr
	home     config.Home
	settings *config.Config
	disk     *simdisk.Disk
	client   *audit.Client
	// key is a miner's, and trust a light node's.
	key   *crypto.MinerKey
	trust *node.Trust
	lie   lie

	// skew is how far the clock is ahead. It changes only between processes, since a real process
	// measures durations by a clock that does not step.
	skew time.Duration
	// lag is how long the application takes over a call.
	lag     atomic.Int64
	running atomic.Pointer[process]
	signed  signed

	mu sync.Mutex
	// log has the warnings and errors, for the audit.
	log strings.Builder
}

// process is a node from its start until it dies. No goroutine can be killed, so death is being cut
// off from the disk and the network, after which the node is closed.
type process struct {
	machine *machine
	host    *simnet.Host
	mount   *simdisk.Mount
	// node is set, unless the start failed, when started is closed.
	node    *node.Node
	started chan struct{}

	dead atomic.Bool
	// excused is set once the process has been given a reason to log errors.
	excused atomic.Bool
	// crashIn counts down the application's calls until it panics, if it is above zero.
	crashIn atomic.Int64
}

// start starts the node, unless it runs.
func (m *machine) start() {
	if m.running.Load() != nil {
		return
	}
	w, skew := m.world, m.skew
	p := &process{machine: m, host: w.net.Boot(m.addr), mount: m.disk.Mount(), started: make(chan struct{})}
	defer close(p.started)
	p.excused.Store(m.lie != honest)
	m.running.Store(p)
	w.trace.add("sim", "%s starts", m.name)
	cfg := node.Config{
		Home: string(m.home), Settings: m.settings, App: p.openApp, Trust: m.trust, Logger: slog.New(logHandler{p: p}),
		Env: env.New(p.mount, p.host, func() time.Time { return time.Now().Add(skew) }),
	}
	var err error
	if m.key != nil {
		cfg.Signer, err = p.openSigner()
	}
	if err == nil {
		p.node, err = node.Start(cfg)
	}
	if err != nil && !p.dead.Load() {
		w.fail(fmt.Errorf("%s does not start: %w", m.name, err))
	}
}

// kill ends the process as SIGKILL does. It may be called from the process's own goroutines.
func (m *machine) kill() {
	if p := m.running.Load(); p != nil && !p.dead.Swap(true) {
		p.host.Kill()
		m.disk.Kill()
		m.world.trace.add("sim", "%s is killed", m.name)
	}
}

// powerOff is kill with the loss of all that is not synced, and no word to the peers.
func (m *machine) powerOff() {
	if p := m.running.Load(); p != nil {
		p.dead.Store(true)
		p.host.PowerOff()
	}
	loss := m.disk.PowerOff()
	m.world.trace.add("sim", "%s loses power, and with it %d changes, %d of them torn", m.name, loss.Lost, loss.Torn)
	m.world.trace.mark(writesLost, loss.Lost)
	m.world.trace.mark(writeTorn, loss.Torn)
}

// reap waits for a dead process's goroutines, and reports whether there was such a process.
func (m *machine) reap() bool {
	p := m.running.Load()
	if p == nil || !p.dead.Load() {
		return false
	}
	if <-p.started; p.node != nil {
		_ = p.node.Close() // With no disk it can only fail.
	}
	m.running.Store(nil)
	return true
}

// restart starts the node again, and kills it first if need be. A machine that is not in use stays so.
func (m *machine) restart() {
	if m.kill(); m.reap() {
		m.start()
	}
}

// shutDown stops the node as an operator does.
func (m *machine) shutDown() {
	if p := m.running.Load(); p != nil && !p.dead.Load() && p.node != nil {
		m.world.trace.add("sim", "%s shuts down", m.name)
		if err := p.node.Close(); err != nil && !p.excused.Load() && !p.dead.Load() {
			m.world.fail(fmt.Errorf("%s does not close: %w", m.name, err))
		}
		p.dead.Store(true)
		p.host.Kill()
		m.disk.Kill()
	}
}

func (m *machine) excuse() {
	if p := m.running.Load(); p != nil {
		p.excused.Store(true)
	}
}

func (m *machine) String() string { return m.name }
