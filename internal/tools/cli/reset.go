package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/config"
)

func resetCommand() *cobra.Command {
	var eraseRecord bool
	cmd := &cobra.Command{
		Use:   "unsafe-reset-all",
		Short: "Remove a stopped node's blocks and state",
		Long: `Remove a stopped node's headers, blocks, peers and built-in application's state. Keys,
settings and genesis stay. An application in another process must be reset too.

The record of what the miner has signed, data/signer, stays as well: without it the
miner could sign a height twice and lose its stake. With it, the miner fetches the
chain from its peers and votes again once it has caught up.

To start a whole network again from genesis, reset every node with
--erase-signer-record. A lone miner that no other machine can reach needs no flag.`,
		Example: `  shardmint unsafe-reset-all --home ./node0
  for home in ./net/node*; do shardmint unsafe-reset-all --home $home --erase-signer-record; done`,
		Args: takes(),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			home, err := homeOf(cmd)
			if err != nil {
				return err
			}
			// Any folder may have a data/ that is not ours to remove.
			if !exists(home.NodeKeyFile()) || !exists(home.ConfigFile()) {
				return fmt.Errorf("%s is not a node's home, so nothing was removed; name one with --home", home)
			}
			unlock, err := home.Lock()
			if err != nil {
				return err
			}
			defer func() { err = errors.Join(err, unlock()) }()
			return reset(cmd, home, eraseRecord)
		},
	}
	addHomeFlag(cmd)
	addJSONFlag(cmd)
	cmd.Flags().BoolVar(&eraseRecord, "erase-signer-record", false, "also forget what the miner has signed; never on a chain that goes on")
	return cmd
}

func reset(cmd *cobra.Command, home config.Home, eraseRecord bool) error {
	result := struct {
		Removed []string `json:"removed"`
		// Record is "kept", "erased" or "none".
		Record string `json:"signer_record"`
	}{[]string{}, "none"}
	// The folder itself stays, since it may be a link or a mounted disk.
	entries, err := os.ReadDir(home.DataDir())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, entry := range entries {
		if path := filepath.Join(home.DataDir(), entry.Name()); path != home.SignerDir() {
			result.Removed = append(result.Removed, path)
		} else {
			result.Record = "kept"
		}
	}
	// The record goes last, so that an interrupted reset never leaves a chain without it.
	if result.Record == "kept" && (eraseRecord || minesAlone(home)) {
		result.Removed, result.Record = append(result.Removed, home.SignerDir()), "erased"
	}
	for _, path := range result.Removed {
		if err := os.RemoveAll(path); err != nil {
			return fmt.Errorf("%w; mend that and reset again before you start the node", err)
		}
	}
	return report(cmd, result, func(p *page) {
		for _, path := range result.Removed {
			p.row("removed", path)
		}
		switch {
		case result.Record == "kept":
			p.row("kept", home.SignerDir())
			p.line("The miner will not sign again at heights that it has passed, so it needs peers with the chain.")
			p.line("If the whole network starts again from genesis, add --erase-signer-record on every node.")
		case result.Record == "erased" && eraseRecord:
			p.line("The signer's record is erased. If the old chain goes on, this miner may sign twice there and be slashed.")
		case result.Record == "erased":
			p.line("The signer's record is erased: this miner is alone on its chain, which will start again from genesis.")
		case len(result.Removed) == 0:
			p.line("%s holds no data.", home)
		}
	})
}

// minesAlone reports whether the home is its chain's only miner and is cut off from other machines.
// No peer could then bring the chain back, and the signer's record would keep a new one from starting.
func minesAlone(home config.Home) bool {
	settings, settingsErr := config.Load(home)
	genesis, genesisErr := config.LoadGenesis(home.GenesisFile())
	key, keyErr := home.MinerKey()
	if errors.Join(settingsErr, genesisErr, keyErr) != nil {
		return false
	}
	p2p := settings.P2P
	reachable := slices.ContainsFunc(p2p.Listen, func(address string) bool {
		return !strings.HasPrefix(address, "/ip4/127.") && !strings.HasPrefix(address, "/ip6/::1/")
	})
	return len(genesis.Miners) == 1 && genesis.Miners[0].PubKey == key.PublicKey() &&
		len(p2p.Peers)+len(p2p.Seeds)+len(p2p.Advertise) == 0 && !reachable
}
