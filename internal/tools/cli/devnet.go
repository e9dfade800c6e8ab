package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/base/logging"
	"github.com/shardmint/shardmint/internal/tools/cli/devnets"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/node"
)

// devnetEpochLength is about a minute of an idle shard's blocks.
const devnetEpochLength = 60

func devnetCommand() *cobra.Command {
	var dir, logLevel string
	cmd := &cobra.Command{
		Use:   "devnet",
		Short: "Run a whole network on this machine, with no set-up",
		Long: `Run a whole network on loopback in one process, until SIGINT or SIGTERM. While it
runs, status, keys, send, balance, stake and unstake find it with no flags.

Its data is removed at exit, unless --home names a folder to keep it in.`,
		Example: `  shardmint devnet
  shardmint devnet --shards 3 --app kvstore --home ./devnet`,
		Args: takes(),
	}
	cmd.Flags().StringVar(&dir, "home", "", "the `folder` that keeps the network across runs (default: a temporary one)")
	_ = cmd.MarkFlagDirname("home") // The flag exists.
	cmd.Flags().StringVar(&logLevel, "log-level", "error", logLevelFlag.usage)
	completeWith(cmd, "log-level", logLevelFlag.choices...)
	addJSONFlag(cmd)
	flags := addNetworkFlags(cmd, 1, devnetEpochLength)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		ctx, stop := untilSignal(cmd)
		defer stop()
		if err := config.Default().Apply(config.Override{Source: "--log-level", Key: logLevelFlag.key, Value: logLevel}); err != nil {
			return err
		}
		d := devnet{cmd: cmd, dir: dir, temporary: dir == "", log: logging.New(cmd.ErrOrStderr(), "text", logging.Level(logLevel))}
		if d.temporary {
			if d.dir, err = os.MkdirTemp("", "shardmint-devnet-"); err != nil {
				return fmt.Errorf("cannot make a temporary folder: %w; name a folder with --home", err)
			}
			defer func() { err = errors.Join(err, os.RemoveAll(d.dir)) }()
		}
		if d.network, err = flags.openOrGenerate(d.dir); err != nil {
			return err
		}
		return d.run(ctx)
	}
	return cmd
}

// openOrGenerate returns the network that an earlier run left in dir, or else a new one. Its ports are free.
func (f *networkFlags) openOrGenerate(dir string) (*testnet.Network, error) {
	o, err := f.options(dir)
	if err != nil {
		return nil, err
	}
	if !exists(string(testnet.HomeOf(dir, 0))) {
		if exists(config.Home(dir).ConfigFile()) {
			return nil, fmt.Errorf("%s is the home of one node; run that with `shardmint start`, or name another folder", dir)
		}
		if o.ChainID == "" {
			o.ChainID = testnet.ChainID("devnet")
		}
		o.Check = func(n *testnet.Network) error { return checkPorts(n, "choose other ports with --base-port") }
		return testnet.Generate(o)
	}
	network, err := testnet.Open(dir, o.Overrides...)
	if err != nil {
		return nil, err
	}
	if err := f.agreeWith(network, dir); err != nil {
		return nil, err
	}
	return network, checkPorts(network, "start a new devnet with another --home and --base-port")
}

// agreeWith refuses a flag that asks for something other than the network that exists.
func (f *networkFlags) agreeWith(network *testnet.Network, dir string) error {
	g, first := network.Genesis, network.Nodes[0]
	for _, fact := range []struct {
		flag  string
		holds bool
		value any
	}{
		{"shards", f.shape.Shards == int(g.Shards), g.Shards},
		{"miners", f.shape.Miners == len(g.Miners), len(g.Miners)},
		{"header-nodes", f.shape.HeaderNodes == len(network.Nodes)-len(g.Miners), len(network.Nodes) - len(g.Miners)},
		{"committee-size", f.shape.CommitteeSize == g.CommitteeSize, g.CommitteeSize},
		{"epoch-length", f.shape.EpochLength == g.EpochLength, g.EpochLength},
		{"chain-id", f.shape.ChainID == g.ChainID, g.ChainID},
		{"base-port", f.shape.BasePort == first.Ports.P2P, first.Ports.P2P},
		{"app", testnet.AppOf(f.shape.App, 0) == first.Settings.App, first.Settings.App},
	} {
		if f.cmd.Flag(fact.flag).Changed && !fact.holds {
			return fmt.Errorf("the network in %s was made with --%s %v; leave the flag out to run it, or name another --home for a new one",
				dir, fact.flag, fact.value)
		}
	}
	return nil
}

func checkPorts(network *testnet.Network, remedy string) error {
	for _, n := range network.Nodes {
		for _, port := range []int{n.Ports.RPC, n.Ports.P2P} {
			listener, err := net.Listen("tcp4", fmt.Sprint("127.0.0.1:", port))
			if err != nil {
				return fmt.Errorf("cannot use port %d (%w); if another network is running there, stop it, or %s", port, errors.Unwrap(err), remedy)
			}
			_ = listener.Close()
		}
	}
	return nil
}

// devnet is the nodes of a network, in one process.
type devnet struct {
	cmd       *cobra.Command
	log       *slog.Logger
	dir       string
	temporary bool
	network   *testnet.Network
	nodes     []*node.Node
}

func (d *devnet) run(ctx context.Context) (err error) {
	summary := summarize(d.network)
	progress(d.cmd, "Starting %s.", summary)
	progress(d.cmd, "Outages: %s.", summary.Outages)
	defer func() { err = errors.Join(err, d.stop()) }()
	if err := d.start(); err != nil {
		return err
	}
	withdraw, err := d.announce()
	if err != nil {
		note(d.cmd, "Other commands will need --home %s to find this devnet: %v", shellWord(d.network.Nodes[0].Home), err)
	} else {
		defer withdraw()
	}
	if err := report(d.cmd, summary, d.welcome); err != nil {
		return err
	}

	group, ctx := errgroup.WithContext(ctx)
	for i, n := range d.nodes {
		group.Go(func() error {
			select {
			case <-ctx.Done():
				return nil
			case <-n.Done():
				return fmt.Errorf("node%d stopped: %w", i, n.Err())
			}
		})
	}
	d.narrate(ctx)
	progress(d.cmd, "Stopping.")
	return group.Wait()
}

func (d *devnet) start() error {
	d.nodes = make([]*node.Node, len(d.network.Nodes))
	var group errgroup.Group
	for i, n := range d.network.Nodes {
		group.Go(func() (err error) {
			d.nodes[i], err = node.Start(node.Config{Home: string(n.Home), Settings: n.Settings, Logger: d.log.With("node", i)})
			if err != nil {
				return fmt.Errorf("node%d: %w", i, err)
			}
			return nil
		})
	}
	return group.Wait()
}

func (d *devnet) stop() error {
	errs := make([]error, len(d.nodes))
	var group sync.WaitGroup
	for i, n := range d.nodes {
		if n != nil {
			group.Go(func() { errs[i] = n.Close() })
		}
	}
	group.Wait()
	return errors.Join(errs...)
}

func (d *devnet) announce() (withdraw func(), err error) {
	home, err := filepath.Abs(string(d.network.Nodes[0].Home))
	if err != nil {
		return nil, err
	}
	entry := devnets.Devnet{Home: home, URL: d.nodes[0].RPCURL(), Temporary: d.temporary}
	for _, n := range d.network.Nodes {
		entry.Ports = append(entry.Ports, n.Ports.RPC)
	}
	return devnets.Announce(entry)
}
