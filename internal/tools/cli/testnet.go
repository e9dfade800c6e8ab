package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/node"
)

const (
	defaultShards      = 2
	minersPerShard     = 4
	defaultEpochLength = 10_000
)

// networkFlags are the flags that testnet and devnet share.
type networkFlags struct {
	cmd      *cobra.Command
	shape    testnet.Options
	settings func() ([]config.Override, error)
}

func addNetworkFlags(cmd *cobra.Command, headerNodes int, epochLength int64) *networkFlags {
	f := &networkFlags{cmd: cmd, settings: addSettingFlags(cmd, abciFlag)}
	flags, o := cmd.Flags(), &f.shape
	flags.IntVar(&o.Shards, "shards", defaultShards, "the `number` of shards")
	flags.IntVar(&o.Miners, "miners", 0, fmt.Sprintf("the `number` of miners (default: %d a shard)", minersPerShard))
	flags.IntVar(&o.HeaderNodes, "header-nodes", headerNodes, "the `number` of header nodes, which come after the miners")
	flags.IntVar(&o.CommitteeSize, "committee-size", 0, "the `seats` of each shard (default: miners ÷ shards, rounded down)")
	flags.Int64Var(&o.EpochLength, "epoch-length", epochLength, "the `blocks` of shard 0 between redraws of seats; 0 never reshards")
	flags.IntVar(&o.BasePort, "base-port", testnet.DefaultBasePort, "node i listens for peers on this `port` + 10i, and for clients on the next")
	flags.StringVar(&o.ChainID, "chain-id", "", "the network's `name` (default: a random one)")
	flags.StringVar(&o.App, "app", "coin", appFlag.usage+"; {node} stands for the node's number")
	completeWith(cmd, "app", appFlag.choices...)
	return f
}

// options returns the network that the flags describe, to be written in dir.
func (f *networkFlags) options(dir string) (o testnet.Options, err error) {
	o = f.shape
	o.Dir = dir
	// The nodes know each other, but one that is added later should need only one address.
	o.Config = func(_ int, settings *config.Config) { settings.P2P.Discovery = true }
	if !f.cmd.Flag("miners").Changed {
		o.Miners = minersPerShard * o.Shards
	}
	if f.cmd.Flag("committee-size").Changed && o.CommitteeSize < 1 {
		return o, fmt.Errorf("a committee needs at least one seat, not %d; change --committee-size", o.CommitteeSize)
	}
	if o.Overrides, err = f.settings(); err != nil {
		return o, err
	}
	if err := node.CheckApp(testnet.AppOf(o.App, 0)); err != nil {
		return o, fmt.Errorf("--app: %w", err)
	}
	return o, nil
}

func testnetCommand() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:   "testnet --out DIR",
		Short: "Write the homes of a network whose nodes run as separate processes",
		Long: `Write DIR/node0, DIR/node1, … with keys, one genesis and each other's addresses on
127.0.0.1. With the coin application, every home gets the keys of the funded accounts
dev0, dev1, …, two a shard. No existing home is replaced.`,
		Example: `  shardmint testnet --shards 2 --miners 8 --out ./net
  for home in ./net/node*; do shardmint start --home $home & done

  shardmint testnet --compose --out ./containers
  cd containers && docker compose up -d`,
		Args: takes(),
	}
	cmd.Flags().StringVar(&out, "out", "", "the `folder` for the homes")
	_ = cmd.MarkFlagDirname("out") // The flag exists.
	addJSONFlag(cmd)
	flags, compose := addNetworkFlags(cmd, 0, defaultEpochLength), addComposeFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		options, err := flags.options(out)
		if err != nil {
			return err
		}
		network, err := compose.generate(cmd, options)
		if err != nil {
			return err
		}
		summary := summarize(network)
		if warning := summary.Outages.warning(); warning != "" {
			note(cmd, "Warning: %s.", warning)
		}
		return report(cmd, summary, func(p *page) {
			p.line("Wrote %s in %s.", summary, out)
			p.line("Outages: %s.", summary.Outages)
			p.gap()
			for _, n := range summary.Nodes {
				p.row("  "+n.Home, n.Role, n.URL)
			}
			p.gap()
			p.line("Start the nodes:")
			p.line("  %s", compose.startCommand(out))
		})
	}
	return cmd
}

// networkSummary is what testnet and devnet say of a network.
type networkSummary struct {
	ChainID  string           `json:"chain_id"`
	Shards   uint32           `json:"shards"`
	Nodes    []nodeSummary    `json:"nodes"`
	Accounts []accountSummary `json:"accounts"`
	Outages  outages          `json:"outages"`
}

type nodeSummary struct {
	Home    string      `json:"home"`
	Role    config.Role `json:"role"`
	URL     string      `json:"rpc"`
	Address string      `json:"address"`
}

type accountSummary struct {
	Name    string       `json:"name"`
	Address coin.Address `json:"address"`
	// Shard is nil where the number of shards is not known.
	Shard *uint32 `json:"shard,omitempty"`
}

func summarize(network *testnet.Network) networkSummary {
	s := networkSummary{ChainID: network.Genesis.ChainID, Shards: network.Genesis.Shards, Accounts: []accountSummary{}, Outages: outagesOf(network.Genesis)}
	for _, n := range network.Nodes {
		s.Nodes = append(s.Nodes, nodeSummary{string(n.Home), n.Settings.Role, n.URL(), n.Address()})
	}
	for _, a := range network.Accounts {
		s.Accounts = append(s.Accounts, accountSummary{a.Name, a.Address, new(a.Address.Shard(s.Shards))})
	}
	return s
}

func (s networkSummary) String() string {
	miners := 0
	for _, n := range s.Nodes {
		if n.Role == config.RoleMiner {
			miners++
		}
	}
	text := fmt.Sprintf("%s (%s, %s", s.ChainID, count(s.Shards, "shard"), count(miners, "miner"))
	if others := len(s.Nodes) - miners; others > 0 {
		text += ", " + count(others, "header node")
	}
	return text + ")"
}
