package cli

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/base/logging"
	"github.com/shardmint/shardmint/node"
)

func lightCommand() *cobra.Command {
	var trust node.Trust
	cmd := &cobra.Command{
		Use:   "light",
		Short: "Run a node that starts from a trusted header and answers only what it can verify",
		Long: `Run a light node until SIGINT or SIGTERM. It starts from a header of shard 0 that you
trust, follows every shard by its headers, and returns a block, a transaction or a
query's result only once a certified header bears it out.

Take the height and hash from a node that you trust: "shardmint status --node URL --json".
With --home it resumes where it stopped, and needs no other flag the next time.`,
		Example: `  shardmint light --genesis genesis.json --peers "$PEERS" --trust-height 1200 --trust-hash "$HASH"
  shardmint balance "$ADDRESS" --node http://127.0.0.1:8888     # in another terminal`,
		Args: takes(),
	}
	flags := cmd.Flags()
	genesisFile := flags.String("genesis", "", "the network's genesis `file`")
	flags.Int64Var(&trust.Height, "trust-height", 0, "the `height` of a recent header of shard 0")
	hash := flags.String("trust-hash", "", "that header's `hash`, in hex")
	flags.DurationVar(&trust.Period, "trust-period", 0, "how long a header is trusted (default: two thirds of the genesis's evidence age)")
	flags.String("home", "", "the `folder` in which to keep settings and headers (default: $"+homeVariable+", or a temporary one)")
	_ = cmd.MarkFlagDirname("home") // The flag exists.
	port := flags.Uint16("rpc-port", 8888, "the `port` on 127.0.0.1 at which to serve clients")
	settingFlags := addSettingFlags(cmd, peersFlag, seedsFlag, p2pListenFlag, rpcListenFlag, logLevelFlag, logFormatFlag)
	cmd.MarkFlagsRequiredTogether("trust-height", "trust-hash")
	cmd.MarkFlagsMutuallyExclusive("rpc-port", "rpc-listen")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if flags.Changed("trust-hash") {
			if err := trust.Hash.UnmarshalText([]byte(*hash)); err != nil {
				return usageError(cmd, "--trust-hash must be 64 hex digits: %v", err)
			}
		}
		if flags.Changed("trust-period") && trust.Period <= 0 {
			return usageError(cmd, "--trust-period must be a positive time, such as 24h")
		}
		overrides, err := settingFlags()
		if err != nil {
			return err
		}
		dir, err := flagOrVariable(cmd, "home", homeVariable)
		if err != nil {
			return err
		}
		if dir == "" {
			if dir, err = os.MkdirTemp("", "shardmint-light-"); err != nil {
				return err
			}
			defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
		}
		home := config.Home(dir)
		fresh := !exists(home.ConfigFile())
		if fresh || flags.Changed("rpc-port") {
			listen := config.Override{Source: "--rpc-port", Key: "rpc.listen", Value: "127.0.0.1:" + strconv.Itoa(int(*port))}
			overrides = append([]config.Override{listen}, overrides...)
		}
		switch {
		case fresh && (*genesisFile == "" || !flags.Changed("trust-hash")):
			return usageError(cmd, "a new light node needs --genesis, --trust-height and --trust-hash")
		case fresh:
			err = makeLightHome(home, *genesisFile, overrides)
		case *genesisFile != "":
			err = checkSameGenesis(home, *genesisFile)
		}
		if err != nil {
			return err
		}
		settings, err := config.Load(home, overrides...)
		if err != nil {
			return err
		}
		if len(settings.P2P.Peers)+len(settings.P2P.Seeds) == 0 {
			return usageError(cmd, "the light node has nobody to ask; name nodes with --peers or --seeds")
		}
		return runLight(cmd, home, settings, trust)
	}
	return cmd
}

// makeLightHome writes settings that take no port of a node on the same machine.
func makeLightHome(home config.Home, genesisFile string, overrides []config.Override) error {
	const source = "shardmint light"
	setup := homeSetup{home: home, genesisFile: genesisFile}
	err := setup.prepare(append([]config.Override{
		{Source: source, Key: "role", Value: string(config.RoleHeader)},
		{Source: source, Key: "moniker", Value: "light"},
		{Source: source, Key: "p2p.listen", Value: "/ip4/127.0.0.1/tcp/0"},
		{Source: source, Key: "storage.keep_headers", Value: "100000"},
	}, overrides...))
	if err != nil {
		return err
	}
	return setup.write()
}

func checkSameGenesis(home config.Home, genesisFile string) error {
	named, err := config.LoadGenesis(genesisFile)
	if err != nil {
		return err
	}
	own, err := config.LoadGenesis(home.GenesisFile())
	if err == nil && own.Hash() != named.Hash() {
		return fmt.Errorf("%s is a home of another genesis than %s; name another --home", home, genesisFile)
	}
	return err
}

func runLight(cmd *cobra.Command, home config.Home, settings *config.Config, trust node.Trust) error {
	ctx, stop := untilSignal(cmd)
	defer stop()
	log := logging.New(cmd.ErrOrStderr(), settings.LogFormat, logging.Level(settings.LogLevel))
	n, err := node.Start(node.Config{Home: string(home), Settings: settings, Trust: &trust, Logger: log})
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
