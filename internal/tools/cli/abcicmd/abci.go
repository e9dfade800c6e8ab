// Package abcicmd is `shardmint abci`: it calls an ABCI application by hand, with the
// arguments and output of CometBFT's abci-cli, and serves the built-in applications.
package abcicmd

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

const (
	defaultAddress = "tcp://127.0.0.1:26658"
	connectWait    = 30 * time.Second
)

// options are the flags that every subcommand takes.
type options struct {
	address  string
	protocol string
	verbose  bool
	json     bool
}

// Command returns `shardmint abci` with its subcommands.
func Command() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "abci",
		Short: "Call an ABCI application by hand, or serve a built-in one",
		Long: `Call an ABCI application by hand, with no node, or serve a built-in one.

A transaction or query is "text" in double quotes, or 0xHEX. A shell removes
quotes, so protect them there: '"text"'.`,
		Example: `  shardmint abci kvstore &
  shardmint abci deliver_tx '"name=satoshi"'
  shardmint abci commit
  shardmint abci query '"name"'`,
		// Without these two, cobra takes an unknown subcommand for a request for help.
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unknown command %q; %s --help lists the commands", args[0], cmd.CommandPath())
			}
			return cmd.Help()
		},
	}
	flags := cmd.PersistentFlags()
	flags.StringVar(&o.address, "address", defaultAddress, "the application's address, tcp://HOST:PORT or unix://PATH")
	flags.StringVar(&o.protocol, "abci", string(abciwire.Socket), "the protocol: socket, grpc, socket-0.37 or socket-0.34")
	flags.BoolVarP(&o.verbose, "verbose", "v", false, "print each command before its answer")
	flags.BoolVar(&o.json, "json", false, "print each answer as one line of JSON")

	for _, r := range requests() {
		cmd.AddCommand(r.command(&o))
	}
	cmd.AddCommand(consoleCommand(&o), batchCommand(&o), kvstoreCommand(&o), counterCommand(&o))
	return cmd
}

func (o *options) endpoint() (abciwire.Address, abciwire.Protocol, error) {
	protocol, err := abciwire.ParseProtocol(o.protocol)
	if err != nil {
		return abciwire.Address{}, "", err
	}
	address, err := abciwire.ParseAddress(o.address)
	if err != nil {
		return abciwire.Address{}, "", fmt.Errorf("--address: %w", err)
	}
	return address, protocol, nil
}

// withSession connects, runs use and disconnects.
func (o *options) withSession(cmd *cobra.Command, use func(*session) error) error {
	address, protocol, err := o.endpoint()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), connectWait)
	defer cancel()
	client, err := abciconn.Connect(ctx, address, protocol)
	if err != nil {
		return err
	}
	defer client.Close()
	return use(&session{client: client, out: cmd.OutOrStdout(), verbose: o.verbose, json: o.json})
}
