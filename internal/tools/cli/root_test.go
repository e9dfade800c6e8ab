package cli

import (
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/version"
)

func allCommands(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, sub := range cmd.Commands() {
		all = append(all, allCommands(sub)...)
	}
	return all
}

var (
	commandLine = regexp.MustCompile("(?:^|[ (])shardmint ([a-z][^\n#|;&<>()`]*)")
	quoted      = regexp.MustCompile(`"[^"]*"|'[^']*'`)
)

// checkCommandLines requires that each command in text exists and takes its flags.
func checkCommandLines(t *testing.T, text string) (checked int) {
	for line := range strings.Lines(strings.ReplaceAll(text, "\\\n", "")) {
		for _, match := range commandLine.FindAllStringSubmatch(quoted.ReplaceAllString(line, `"x"`), -1) {
			root := newRoot()
			addCompletion(root)
			addHelp(root)
			cmd, rest, err := root.Find(strings.Fields(match[1]))
			require.NoError(t, err, line)
			require.NoError(t, cmd.ParseFlags(rest), line)
			require.False(t, cmd.HasSubCommands(), line)
			require.NoError(t, cmd.ValidateArgs(cmd.Flags().Args()), line)
			checked++
		}
	}
	return checked
}

func TestEveryCommandHasAnExampleThatParses(t *testing.T) {
	root := newRoot()
	addCompletion(root)
	for _, cmd := range allCommands(root) {
		path := strings.TrimPrefix(cmd.CommandPath(), "shardmint")
		require.Contains(t, succeed(t, path+" --help"), "Examples:\n"+cmd.Example, path)
		require.Positive(t, checkCommandLines(t, cmd.Example), path)
	}
}

func TestTheManualsCommandsParse(t *testing.T) {
	scripts := regexp.MustCompile("(?s)```sh\n(.*?)```")
	for _, page := range []string{
		"reference/commands", "reference/configuration", "guide/first-node", "guide/applications", "guide/real-network", "guide/light",
	} {
		checked := 0
		for _, script := range scripts.FindAllStringSubmatch(readFile(t, "../../../docs/"+page+".md"), -1) {
			checked += checkCommandLines(t, script[1])
		}
		require.Positive(t, checked, page)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	newUser(t)
	for line, want := range map[string]string{
		"starts --home x":                     "did you mean start?",
		"keys lst":                            "did you mean list?",
		"help nonsense":                       `unknown command "nonsense"`,
		"completion tcsh":                     `unknown command "tcsh"`,
		"start --hom x":                       "did you mean --home?",
		"start --home=":                       "--home is empty",
		"start --home nowhere":                "make a home with `shardmint init`",
		"version 2":                           `does not expect the argument "2"`,
		"send a b":                            "AMOUNT is missing",
		"send a b -5":                         "-5 is negative",
		"send a b 0":                          "use 1 or more",
		"send a b 1,000":                      "digits only",
		"send a b 18446744073709551616":       "below 2^64",
		"send a b 1":                          "holds no keys",
		"status":                              "start `shardmint devnet`",
		"status --node ftp://127.0.0.1":       "not the URL of a node's RPC",
		"testnet":                             "--out",
		"testnet --out x --shards two":        "--shards",
		"testnet --out x --committee-size 0":  "at least one seat",
		"testnet --out x --abci smoke":        "--abci: abci:",
		"testnet --out x --set mempool.siz=1": `the nearest valid name is "mempool.size"`,
		"testnet --out x --app coins":         `there is no application "coins"`,
		"devnet --log-level loud":             "--log-level",
	} {
		require.Empty(t, fail(t, want, line).stdout, line)
	}
	left, err := os.ReadDir(".")
	require.NoError(t, err)
	require.Empty(t, left)
}

func TestVersion(t *testing.T) {
	require.Equal(t, version.String()+"\n", succeed(t, "version"))
	require.Equal(t, version.String()+"\n", succeed(t, "--version"))
	require.Equal(t, version.String(), decoded[struct{ Version string }](t, "version").Version)
}

func TestCompletionKnowsAccountsAndChoices(t *testing.T) {
	newUser(t)
	succeed(t, "keys add alice")
	require.Contains(t, succeed(t, "completion bash"), "__start_shardmint")
	require.Contains(t, succeed(t, "__complete send alice", ""), "alice\n")
	require.NotContains(t, succeed(t, "__complete send alice alice", ""), "alice")
	require.Contains(t, succeed(t, "__complete init --role", ""), "header\n")
}

func FuzzOutputStaysText(f *testing.F) {
	f.Add("\x1b[2J\r\nError: forged\t\u202e\u009b\xff")
	f.Fuzz(func(t *testing.T, text string) {
		var plain, encoded strings.Builder
		require.NoError(t, show(&plain, func(p *page) { p.row("name", text) }))
		require.Regexp(t, `^\PC*\n$`, plain.String())
		require.NoError(t, printJSON(&encoded, text))
		require.Regexp(t, `^\PC*\n$`, encoded.String())
		var back string
		require.NoError(t, json.Unmarshal([]byte(encoded.String()), &back))
		require.Equal(t, string([]rune(text)), back)
	})
}
