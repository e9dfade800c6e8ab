package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/tools/cli/client"
	"github.com/shardmint/shardmint/internal/tools/cli/devnets"
)

const (
	nodeVariable   = "SHARDMINT_NODE"
	defaultTimeout = time.Minute
)

// target is where a client's command finds keys and a node.
type target struct {
	home config.Home
	// node is empty if it is the one that runs in home.
	node string
	// devnet is set if home is in one that was found running.
	devnet *devnets.Devnet
}

// addTargetFlags adds the flags that targetOf and withNode read.
func addTargetFlags(cmd *cobra.Command) {
	cmd.Flags().String("home", "", "the `folder` with the keys (default: $"+homeVariable+", a running devnet's, or ~/.shardmint)")
	_ = cmd.MarkFlagDirname("home") // The flag exists.
	cmd.Flags().String("node", "", "the `URL` of a node's RPC (default: $"+nodeVariable+", or the home's node)")
	cmd.Flags().Duration("timeout", defaultTimeout, "how long to wait for the network")
	addJSONFlag(cmd)
}

func targetOf(cmd *cobra.Command) (t target, err error) {
	node, err := flagOrVariable(cmd, "node", nodeVariable)
	if err != nil {
		return t, err
	}
	return targetAt(cmd, node)
}

// targetAt finds the keys for a node, which is empty if none was named.
func targetAt(cmd *cobra.Command, node string) (t target, err error) {
	t.node = node
	named, err := flagOrVariable(cmd, "home", homeVariable)
	if err != nil {
		return t, err
	}
	if t.home = config.Home(named); named != "" {
		// The folder of `devnet --home` or `testnet --out` stands for its first node.
		if first := config.Home(named + "/node0"); !exists(t.home.ConfigDir()) && exists(first.ConfigDir()) {
			t.home = first
		}
		return t, nil
	}
	running := devnets.Running()
	if t.node != "" {
		running = slices.DeleteFunc(running, func(d devnets.Devnet) bool { return !slices.Contains(d.Ports, loopbackPort(t.node)) })
	}
	t.home, err = defaultHome()
	if len(running) == 0 {
		return t, err
	}
	t.devnet = &running[0]
	if t.node == "" {
		t.node = t.devnet.URL
		if len(running) > 1 || err == nil && exists(t.home.ConfigDir()) {
			note(cmd, "Using the devnet at %s; name another network with --home.", t.node)
		}
	}
	t.home = config.Home(t.devnet.Home)
	return t, nil
}

// loopbackPort returns 0 for a node on another machine.
func loopbackPort(node string) int {
	if !strings.Contains(node, "://") {
		node = "http://" + node
	}
	u, err := url.Parse(node)
	if err != nil || u.Hostname() != "localhost" && !net.ParseIP(u.Hostname()).IsLoopback() {
		return 0
	}
	port, _ := strconv.Atoi(u.Port())
	return port
}

// url returns the node that was named, or else where the home's node serves.
func (t target) url() (string, error) {
	if t.node != "" {
		return t.node, nil
	}
	settings, err := config.Load(t.home)
	if errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("there is no node to ask: %s is not a node's home; start `shardmint devnet`, or name a node with --node URL or --home DIR", t.home)
	} else if err != nil {
		return "", err
	}
	listen := settings.RPC.Listen
	if listen == "" || settings.Role == config.RoleSeed {
		return "", fmt.Errorf("the node in %s serves no clients, being a seed or having no rpc.listen; name another with --node", t.home)
	}
	if strings.HasPrefix(listen, "unix://") {
		return listen, nil
	}
	host, port, err := net.SplitHostPort(strings.TrimPrefix(listen, "tcp://"))
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	scheme := "http://"
	if settings.RPC.TLSCertFile != "" {
		scheme = "https://"
	}
	return scheme + net.JoinHostPort(host, port), err
}

// withNode calls use with the target's node, under --timeout and until a signal.
func (t target) withNode(cmd *cobra.Command, use func(context.Context, *client.Client, client.Status) error) error {
	timeout, err := cmd.Flags().GetDuration("timeout")
	if err != nil || timeout <= 0 {
		return usageError(cmd, "--timeout must be a positive time, such as 30s")
	}
	address, err := t.url()
	if err != nil {
		return err
	}
	node, err := client.New(address)
	if err != nil {
		return err
	}
	defer node.Close()
	ctx, stop := untilSignal(cmd)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	status, err := node.Status(ctx)
	if err != nil {
		return err
	}
	if t.node == "" {
		// Networks on one machine take turns at the same ports.
		if genesis, err := config.LoadGenesis(t.home.GenesisFile()); err == nil && genesis.ChainID != status.ChainID {
			return fmt.Errorf("the node at %s runs the chain %s, but %s belongs to %s; start that home's node, or name a node with --node",
				node.URL(), status.ChainID, t.home, genesis.ChainID)
		}
	}
	return use(ctx, node, status)
}

// completeAccounts offers the names of accounts for a command's first n arguments.
func completeAccounts(n int) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
		if t, err := targetOf(cmd); err == nil && len(args) < n {
			names, _ = accountNames(t.home) // A shell has no place for the error.
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}
}
