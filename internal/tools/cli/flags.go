package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/config"
)

const homeVariable = "SHARDMINT_HOME"

// flagOrVariable returns a flag's value or, if the flag is absent, an environment variable's.
func flagOrVariable(cmd *cobra.Command, name, variable string) (string, error) {
	flag := cmd.Flag(name)
	if !flag.Changed {
		return os.Getenv(variable), nil
	}
	// Most likely a script's variable is unset, and the default is not what the script means.
	if flag.Value.String() == "" {
		return "", usageError(cmd, "--%s is empty", name)
	}
	return flag.Value.String(), nil
}

// addHomeFlag adds the flag that homeOf reads.
func addHomeFlag(cmd *cobra.Command) {
	cmd.Flags().String("home", "", "the node's `folder` (default: $"+homeVariable+", or ~/.shardmint)")
	_ = cmd.MarkFlagDirname("home") // The flag exists.
}

func homeOf(cmd *cobra.Command) (config.Home, error) {
	named, err := flagOrVariable(cmd, "home", homeVariable)
	if named != "" || err != nil {
		return config.Home(named), err
	}
	return defaultHome()
}

func defaultHome() (config.Home, error) {
	dir, err := os.UserHomeDir()
	if err != nil {
		return "", errors.New("there is no default home, since $HOME is not set; name one with --home")
	}
	return config.Home(filepath.Join(dir, ".shardmint")), nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// settingFlag is a flag that stands for a setting of config.toml.
type settingFlag struct {
	name, key, usage string
	choices          []string
}

var (
	appFlag = settingFlag{"app", "app", "the `application`: coin, kvstore, counter, noop, tcp://HOST:PORT, unix://PATH or exec:COMMAND",
		[]string{"coin", "kvstore", "counter", "noop"}}
	abciFlag = settingFlag{"abci", "abci", "the `protocol` of an application in another process: socket, grpc, socket-0.37 or socket-0.34",
		[]string{"socket", "grpc", "socket-0.37", "socket-0.34"}}
	roleFlag      = settingFlag{"role", "role", "the node's `role`: miner, full, header or seed", []string{"miner", "full", "header", "seed"}}
	monikerFlag   = settingFlag{"moniker", "moniker", "the `name` by which others see the node", nil}
	peersFlag     = settingFlag{"peers", "p2p.peers", "the `addresses` of peers to stay connected to, separated by commas", nil}
	seedsFlag     = settingFlag{"seeds", "p2p.seeds", "the `addresses` of nodes to ask for peers, separated by commas", nil}
	p2pListenFlag = settingFlag{"p2p-listen", "p2p.listen", "the `address` at which to listen for peers, such as /ip4/0.0.0.0/tcp/26656", nil}
	rpcListenFlag = settingFlag{"rpc-listen", "rpc.listen", "the `address` at which to serve clients, such as 127.0.0.1:26657", nil}
	logLevelFlag  = settingFlag{"log-level", "log_level", "the lowest `level` that is logged: debug, info, warn or error", []string{"debug", "info", "warn", "error"}}
	logFormatFlag = settingFlag{"log-format", "log_format", "the log's `format`: text or json", []string{"text", "json"}}
)

// addSettingFlags adds these flags and --set. The function that it returns gives those that were used.
func addSettingFlags(cmd *cobra.Command, flags ...settingFlag) func() ([]config.Override, error) {
	for _, f := range flags {
		cmd.Flags().String(f.name, "", f.usage)
		completeWith(cmd, f.name, f.choices...)
	}
	pairs := cmd.Flags().StringArray("set", nil, "any setting of config.toml as `key=value`, such as mempool.size=10000; may be repeated")
	completeWith(cmd, "set")
	return func() (overrides []config.Override, err error) {
		for _, pair := range *pairs {
			key, value, ok := strings.Cut(pair, "=")
			if !ok {
				return nil, fmt.Errorf("--set %q has no value; write it like --set mempool.size=10000", pair)
			}
			overrides = append(overrides, config.Override{Source: "--set", Key: strings.TrimSpace(key), Value: value})
		}
		for _, f := range flags {
			if flag := cmd.Flag(f.name); flag.Changed {
				overrides = append(overrides, config.Override{Source: "--" + f.name, Key: f.key, Value: flag.Value.String()})
			}
		}
		return overrides, nil
	}
}

func checkShard(shard, shards uint32) error {
	if shard >= shards {
		return fmt.Errorf("there is no shard %d: the network has %s, numbered from 0; change --shard", shard, count(shards, "shard"))
	}
	return nil
}
