// Package node assembles a Shardmint node from a home folder. It is the entry for Go programs that
// embed one with their own application:
//
//	n, err := node.Start(node.Config{
//		Home: home,
//		App:  func(s node.Shard) (abci.Application, error) { return myapp.Open(s.Dir) },
//	})
package node

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/internal/base/env"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/mainthread"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/rpc"
	"github.com/shardmint/shardmint/shard"
	"github.com/shardmint/shardmint/wire"
)

// Config describes a node. Only Home is required.
type Config struct {
	// Home is a folder made by `shardmint init` or `shardmint testnet`. The node locks it.
	Home string
	// Settings replace the home's config.toml and the environment.
	Settings *config.Config
	// App makes the application of a shard, in place of the one that the settings name. It is called
	// each time that the node comes to hold a shard. If the application is an io.Closer, it is
	// closed when the node leaves the shard or stops.
	App func(Shard) (abci.Application, error)
	// Signer replaces the home's miner key and its record of what was signed.
	Signer consensus.Signer
	// Trust, if set, makes this a light node, whatever role the settings name.
	Trust *Trust
	// Logger receives the node's logs; nil discards them.
	Logger *slog.Logger
	// Env is for Shardmint's own simulation. Leave it nil.
	Env *env.Env
}

// Shard tells an application where it runs.
type Shard struct {
	// Index is the shard's number, from 0, and Count the number of shards in the network.
	Index, Count uint32
	// Dir is for all of the application's state. It exists, and the node deletes it some time after
	// its miner has left the shard.
	Dir string
}

// Node is a running node. Its methods are safe for concurrent use.
type Node struct {
	cfg      Config
	home     config.Home
	settings *config.Config
	genesis  *config.Genesis
	chain    *wire.Chain
	log      *slog.Logger

	host *network.Host
	// A seed has none of these.
	main   *mainthread.Main
	shards atomic.Pointer[shard.Set]
	server *rpc.Server

	// started is closed once Start is over, whichever way.
	started, done chan struct{}
	failure       atomic.Pointer[error]
	closers       []func() error
	closing       atomic.Bool
	// closeErr is set before done is closed.
	closeErr error
}

// Start starts a node. It returns once the node listens; shards start and catch up in the background.
func Start(cfg Config) (*Node, error) {
	n := &Node{
		cfg: cfg, home: config.Home(cfg.Home), log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		started: make(chan struct{}), done: make(chan struct{}),
	}
	err := n.start()
	close(n.started)
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) start() error {
	if n.home == "" {
		return errors.New("a node needs a home; make one with `shardmint init`")
	}
	unlock, err := n.home.Lock()
	if err != nil {
		return err
	}
	n.onClose(unlock)
	for _, step := range []func() error{n.readHome, n.startNetwork} {
		if err := step(); err != nil {
			return err
		}
	}
	if n.settings.Role == config.RoleSeed {
		return nil
	}
	for _, step := range []func() error{n.openSigner, n.startActors, n.startRPC, n.watchTrust, n.watchSilence} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) readHome() (err error) {
	if n.settings = n.cfg.Settings; n.settings == nil {
		n.settings, err = config.Load(n.home)
	} else {
		err = n.settings.Validate()
	}
	if err != nil {
		return err
	}
	if n.cfg.Trust != nil {
		n.settings = lightSettings(*n.settings)
	}
	if n.genesis, err = config.LoadGenesis(n.home.GenesisFile()); err != nil {
		return err
	}
	n.chain = n.genesis.Chain()
	if err := n.checkSettings(); err != nil {
		return err
	}
	if err := vfs.MkdirAll(n.disk(), n.home.DataDir()); err != nil {
		return err
	}
	return claimData(n.disk(), n.home, n.chain)
}

// checkSettings checks the settings against the genesis.
func (n *Node) checkSettings() error {
	for _, index := range n.settings.Shards {
		if index >= n.genesis.Shards {
			return fmt.Errorf("the setting shards names shard %d, and this network's are 0 to %d", index, n.genesis.Shards-1)
		}
	}
	if !n.holdsShards() {
		return nil
	}
	if n.settings.Storage.KeepHeaders > 0 {
		return errors.New("storage.keep_headers is for header nodes: a node that holds shards needs every header to catch up and to judge evidence; set it to 0")
	}
	if n.cfg.App != nil {
		return nil
	}
	return checkAppFor(n.settings, n.genesis.Shards)
}

func (n *Node) holdsShards() bool {
	return n.settings.Role == config.RoleMiner || n.settings.Role == config.RoleFull
}

func (n *Node) openSigner() error {
	if n.settings.Role != config.RoleMiner {
		n.cfg.Signer = nil
		return nil
	}
	if n.cfg.Signer != nil {
		return nil
	}
	key, err := n.home.MinerKey()
	if err != nil {
		return err
	}
	signer, err := consensus.OpenFileSignerOn(n.disk(), key, n.home.SignerDir())
	if err == nil {
		n.cfg.Signer = signer
		n.onClose(signer.Close)
	}
	return err
}

func (n *Node) startActors() (err error) {
	system := actors.NewSystem(n.log)
	n.onClose(func() error { system.Shutdown(); return nil })
	n.main, err = mainthread.Start(n.withTrust(mainthread.Config{
		Chain: n.chain, Dir: filepath.Join(n.home.DataDir(), "headers"), Host: n.host, System: system,
		EvidenceAge: n.genesis.ConsensusParams.Evidence.MaxAgeDuration, KeepHeaders: n.settings.Storage.KeepHeaders,
		OnFailure: n.fail, Logger: n.log, Env: n.cfg.Env,
	}))
	if err != nil {
		return err
	}
	n.onClose(n.main.Close)
	shards, err := shard.Start(shard.Config{
		Genesis: n.genesis, Chain: n.chain, Settings: n.settings, Dir: n.home.DataDir(),
		Host: n.host, System: system, Main: n.main, Headers: n.main.Headers(), Signer: n.cfg.Signer,
		OpenApp: n.openApp, AppInDir: n.cfg.App != nil || keepsStateInDir(n.settings.App), OnFailure: n.fail, Logger: n.log, Env: n.cfg.Env,
	})
	if err == nil {
		n.shards.Store(shards)
		n.onClose(shards.Close)
	}
	return err
}

func (n *Node) disk() vfs.FS { return n.cfg.Env.Disk() }

func (n *Node) onClose(closer func() error) { n.closers = append(n.closers, closer) }

// fail stops the node: it does not run on with a disk or a store that it cannot trust.
func (n *Node) fail(cause error) {
	if n.failure.CompareAndSwap(nil, &cause) {
		n.log.Error("stopping the node", "err", cause)
		go func() {
			<-n.started
			_ = n.Close() // The cause is the error to report.
		}()
	}
}

// Close stops the node and waits for it. It may be called more than once.
func (n *Node) Close() error {
	// Later callers wait on a channel: sync.Once would have them wait on a mutex, which stops the simulation's clock.
	if !n.closing.Swap(true) {
		for _, closer := range slices.Backward(n.closers) {
			n.closeErr = errors.Join(n.closeErr, closer())
		}
		close(n.done)
	}
	<-n.done
	return n.closeErr
}

// Done is closed once the node has stopped, by Close or by itself.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err returns why the node stopped by itself, such as a full disk or a damaged store, or nil.
func (n *Node) Err() error {
	if cause := n.failure.Load(); cause != nil {
		return *cause
	}
	return nil
}

// RPCURL returns the address at which clients reach the node, or "" if it takes none.
func (n *Node) RPCURL() string {
	if n.server == nil {
		return ""
	}
	return n.server.URL()
}

// Addrs returns the addresses at which peers reach the node.
func (n *Node) Addrs() []string { return n.host.Addrs() }

// Tips returns the newest verified header of each shard. A seed has none.
func (n *Node) Tips() (tips []wire.Tip) {
	for index := uint32(0); n.main != nil && index < n.chain.Shards(); index++ {
		tips = append(tips, n.main.Headers().Tip(index))
	}
	return tips
}

// Held returns the shards whose blocks and state the node keeps now.
func (n *Node) Held() []uint32 {
	if shards := n.shards.Load(); shards != nil {
		return shards.Held()
	}
	return nil
}
