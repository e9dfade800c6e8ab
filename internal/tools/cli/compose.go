package cli

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// composeFlags are the flags with which testnet also writes a Compose file.
type composeFlags struct {
	wanted bool
	binary string
}

func addComposeFlags(cmd *cobra.Command) *composeFlags {
	f := new(composeFlags)
	cmd.Flags().BoolVar(&f.wanted, "compose", false, "also write "+testnet.ComposeFile+", with a container for each node")
	cmd.Flags().StringVar(&f.binary, "binary", "", "the static Linux `file` that the containers run (default: this program)")
	return f
}

// generate writes the network, and its Compose file if that is wanted.
func (f *composeFlags) generate(cmd *cobra.Command, o testnet.Options) (*testnet.Network, error) {
	switch {
	case !f.wanted && f.binary != "":
		return nil, usageError(cmd, "--binary is for containers; add --compose")
	case !f.wanted:
		return testnet.Generate(o)
	case strings.Contains(o.App, ":") && !strings.HasPrefix(o.App, "tcp://"):
		return nil, fmt.Errorf("a node's container holds no other program, so it cannot run %s; use a built-in application, or tcp:// with a container of its own", o.App)
	}
	for _, name := range []string{testnet.ComposeFile, testnet.ImageDir, ".env"} {
		if path := filepath.Join(o.Dir, name); o.Dir != "" && exists(path) {
			return nil, fmt.Errorf("%s exists already; remove it, or name another folder", path)
		}
	}
	image, err := testnet.ImageOf(f.binary)
	if err != nil {
		return nil, err
	}
	o.Config = nil // No node outside the containers can dial them, so there is nobody to discover them.
	network, err := testnet.Generate(o)
	if err != nil {
		return nil, err
	}
	tag, err := image.Write(filepath.Join(o.Dir, testnet.ImageDir))
	if err != nil {
		return nil, err
	}
	return network, network.WriteCompose(o.Dir, tag)
}

// startCommand is what the user types to start the network in dir.
func (f *composeFlags) startCommand(dir string) string {
	if f.wanted {
		return fmt.Sprintf("cd %s && docker compose up -d   # or docker-compose", shellWord(dir))
	}
	return fmt.Sprintf(`for home in %s/node*; do shardmint start --home "$home" & done`, shellWord(dir))
}
