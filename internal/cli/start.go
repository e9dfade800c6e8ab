package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/logging"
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
		return runNode(cmd, home, settings)
	}
	return cmd
}

// runNode returns when a signal has stopped the node, or it has stopped by itself.
func runNode(cmd *cobra.Command, home config.Home, settings *config.Config) error {
	ctx, stop := untilSignal(cmd)
	defer stop()
	log := logging.New(cmd.ErrOrStderr(), settings.LogFormat, logging.Level(settings.LogLevel))
	n, err := startNode(home, settings, log)
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		log.Info("stopping")
		return n.Close()
	case <-n.Done():
		return closeFailed(n)
	}
}

// closeFailed closes a node that has stopped by itself, and returns why it did.
func closeFailed(n runningNode) error {
	cause := n.Err()
	if err := n.Close(); !errors.Is(err, cause) {
		return errors.Join(cause, err)
	}
	return cause
}
