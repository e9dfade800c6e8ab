// Package cli is the command line of shardmint. Each command has a file of its own and a place in
// the list in newRoot.
//
// A command prints its result on standard output, and notes and warnings on standard error.
package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/internal/base/logging"
	"github.com/shardmint/shardmint/internal/base/version"
	"github.com/shardmint/shardmint/internal/tools/cli/abcicmd"
)

// Run carries out a command line, without the program's name, and returns the exit status.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRoot()
	root.SetArgs(append([]string{}, args...)) // For nil, cobra would read os.Args.
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	addCompletion(root)
	addHelp(root)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	label := "Error:"
	for _, line := range linesOf(err) {
		fmt.Fprintln(stderr, label, logging.Inert(line))
		label = "      "
	}
	return 1
}

// linesOf gives a line to each error that errors.Join has joined. Any other line break may have
// come from a node, and stays text.
func linesOf(err error) (lines []string) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, part := range joined.Unwrap() {
			lines = append(lines, linesOf(part)...)
		}
		if strings.Join(lines, "\n") == err.Error() {
			return lines
		}
	}
	return []string{err.Error()}
}

func newRoot() *cobra.Command {
	root := withSubcommands(&cobra.Command{
		Use:   "shardmint",
		Short: "Shardmint runs an ABCI application on several shards at once.",
		Example: `  shardmint devnet                 # a whole network on this machine
  shardmint send dev0 dev1 100     # in another terminal: coins from shard 0 to shard 1
  shardmint balance dev1`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	})
	root.SetVersionTemplate("{{.Version}}\n")
	root.SetFlagErrorFunc(flagError)
	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	section("Networks:",
		devnetCommand(),
		testnetCommand(),
		genesisCommand(),
	)
	section("Nodes:",
		initCommand(),
		startCommand(),
		lightCommand(),
		statusCommand(),
		healthCommand(),
		showNodeIDCommand(),
		showMinerCommand(),
		resetCommand(),
		rollbackCommand(),
	)
	section("Coins:",
		keysCommand(),
		sendCommand(),
		balanceCommand(),
		stakeCommand(),
		unstakeCommand(),
		showStakeCommand(),
	)
	section("Tools:",
		abcicmd.Command(),
		benchCommand(),
		versionCommand(),
	)
	return root
}

// untilSignal returns a context that ends with SIGINT or SIGTERM. A second signal ends the process.
func untilSignal(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
