package cli

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/base/logging"
	"github.com/shardmint/shardmint/internal/base/version"
	"github.com/shardmint/shardmint/node"
)

func startCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "start",
		Short: "Run a node",
		Long: `Run a node until SIGINT or SIGTERM, with its log on standard error.

A flag beats SHARDMINT_* in the environment, which beats the home's config.toml.`,
		Example: `  shardmint start --home ./node0
  shardmint start --home ./node0 --app 'tcp://127.0.0.1:3000{shard}' --abci grpc`,
		Args: takes(),
	}
	addHomeFlag(cmd)
	settingFlags := addSettingFlags(cmd, appFlag, abciFlag, peersFlag, seedsFlag, p2pListenFlag, rpcListenFlag, logLevelFlag, logFormatFlag)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		home, err := homeOf(cmd)
		if err != nil {
			return err
		}
		overrides, err := settingFlags()
		if err != nil {
			return err
		}
		settings, err := config.Load(home, overrides...)
		if err != nil {
			return err
		}
		return runNode(cmd, node.Config{Home: string(home), Settings: settings})
	}
	return cmd
}

// runNode runs a node, with the log that its settings ask for, until a signal stops it or it stops by itself.
func runNode(cmd *cobra.Command, cfg node.Config) error {
	ctx, stop := untilSignal(cmd)
	defer stop()
	cfg.Logger = logging.New(cmd.ErrOrStderr(), cfg.Settings.LogFormat, logging.Level(cfg.Settings.LogLevel))
	n, err := node.Start(cfg)
	if err != nil {
		return err
	}
	cfg.Logger.Info("the node is running", "version", version.String(), "role", cfg.Settings.Role,
		"rpc", n.RPCURL(), "addresses", strings.Join(n.Addrs(), ","))
	select {
	case <-ctx.Done():
		cfg.Logger.Info("stopping")
		return n.Close()
	case <-n.Done():
		return closeFailed(n)
	}
}

// closeFailed closes a node that has stopped by itself, and returns why it did.
func closeFailed(n *node.Node) error { return cmp.Or(n.Err(), n.Close()) }
