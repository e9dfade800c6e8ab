package cli

import (
	"github.com/spf13/cobra"
)

// addCompletion adds cobra's completion command, which writes to the output that root has now.
func addCompletion(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	completion, _, err := root.Find([]string{"completion"})
	if err != nil || completion == root {
		return
	}
	withSubcommands(completion)
	completion.Short = "Print the script that completes commands, flags and account names in a shell"
	examples := map[string]string{
		"bash":       "  source <(shardmint completion bash)",
		"zsh":        "  source <(shardmint completion zsh)",
		"fish":       "  shardmint completion fish | source",
		"powershell": "  shardmint completion powershell | Out-String | Invoke-Expression",
	}
	completion.Example = examples["bash"]
	for _, shell := range completion.Commands() {
		shell.Example = examples[shell.Name()]
	}
}

// completeWith offers fixed values for a flag.
func completeWith(cmd *cobra.Command, flag string, values ...string) {
	// This fails only for a flag that does not exist, or has its values already.
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp))
}
