package cli

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/shardmint/shardmint/internal/base/cometfile"
	"github.com/shardmint/shardmint/internal/base/fields"
)

// nearEnough is the most edits by which a name may differ from the one that is suggested for it.
const nearEnough = 2

func usageError(cmd *cobra.Command, format string, args ...any) error {
	return fmt.Errorf("%s; see `%s --help`", fmt.Sprintf(format, args...), cmd.CommandPath())
}

// takes checks that a command has exactly the named arguments.
func takes(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) == 0 && len(names) > 0:
			return usageError(cmd, "%s needs %s", cmd.Name(), strings.Join(names, " "))
		case len(args) < len(names):
			return usageError(cmd, "%s needs %s, and %s is missing", cmd.Name(), strings.Join(names, " "), names[len(args)])
		case len(args) > len(names):
			return usageError(cmd, "%s does not expect the argument %q", cmd.Name(), args[len(names)])
		}
		return nil
	}
}

// withSubcommands makes an unknown subcommand an error. Cobra would print the help and succeed.
func withSubcommands(cmd *cobra.Command) *cobra.Command {
	cmd.Args = cobra.ArbitraryArgs
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return cmd.Help()
		}
		return unknownCommand(cmd, args[0])
	}
	return cmd
}

func unknownCommand(parent *cobra.Command, name string) error {
	var names []string
	for _, sub := range parent.Commands() {
		names = append(names, sub.Name())
	}
	return usageError(parent, "unknown command %q%s", name, suggest(name, names))
}

// addHelp adds cobra's help command, and has it fail for a command that does not exist.
func addHelp(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil && help != root {
		help.Example = "  shardmint help genesis create"
		help.Args = func(_ *cobra.Command, args []string) error {
			topic, rest, err := root.Find(args)
			if err == nil && len(rest) > 0 {
				return unknownCommand(topic, rest[0])
			}
			return err
		}
	}
}

func suggest(name string, candidates []string) string {
	if nearest, edits := fields.Nearest(name, candidates); nearest != "" && edits <= nearEnough {
		return fmt.Sprintf(" (did you mean %s?)", nearest)
	}
	return ""
}

var negativeNumber = regexp.MustCompile(`^unknown shorthand flag: '\d' in (.*)`)

func flagError(cmd *cobra.Command, err error) error {
	if args := cmd.Flags().Args(); cmd.HasSubCommands() && len(args) > 0 {
		return unknownCommand(cmd, args[0]) // The flag was meant for the mistyped command.
	}
	if match := negativeNumber.FindStringSubmatch(err.Error()); match != nil {
		return usageError(cmd, "%s is negative, and no argument can be", match[1])
	}
	if name, unknown := strings.CutPrefix(err.Error(), "unknown flag: "); unknown {
		if s, ok := cometfile.Lookup(strings.TrimPrefix(name, "--")); ok && cmd.Flag("set") != nil && s.Key != "home" && s.Key != "version" {
			if s.Ours == "" {
				return usageError(cmd, "unknown flag %s: %s", name, s.Advice())
			}
			return usageError(cmd, "unknown flag %s: %s, so use --set %s=VALUE", name, s.Advice(), s.Ours)
		}
		var names []string
		cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, "--"+f.Name) })
		return usageError(cmd, "unknown flag %s%s", name, suggest(name, names))
	}
	if fault, _, ok := strings.Cut(err.Error(), ": strconv.Parse"); ok {
		return usageError(cmd, "%s: it is not a value of the right kind, or is out of range", fault)
	}
	return usageError(cmd, "%v", err)
}
