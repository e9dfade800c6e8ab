package cli

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"reflect"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/node"
)

func initCommand() *cobra.Command {
	var s homeSetup
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Make a node's home: its keys, settings and genesis",
		Long: `Make a node's home: a chain of one miner or, with --genesis, a node of an existing
network. With --no-genesis it makes only keys and settings, for a network whose
genesis is yet to be made.

Run again, it adds what is missing and changes only the settings that flags name.
It never overwrites a key, and replaces a genesis only in a home with no data.`,
		Example: `  shardmint init --home ./solo --app kvstore
  shardmint init --home ./watcher --genesis genesis.json --role header --peers "$PEER"`,
		Args: takes(),
	}
	addHomeFlag(cmd)
	addJSONFlag(cmd)
	cmd.Flags().StringVar(&s.genesisFile, "genesis", "", "the genesis `file` of the network to join")
	cmd.Flags().BoolVar(&s.noGenesis, "no-genesis", false, "make only the keys and the settings")
	cmd.Flags().StringVar(&s.chainID, "chain-id", "", "the `name` of a new chain of one miner (default: a random one)")
	cmd.MarkFlagsMutuallyExclusive("genesis", "no-genesis", "chain-id")
	settingFlags := addSettingFlags(cmd, roleFlag, appFlag, abciFlag, monikerFlag, peersFlag, seedsFlag, p2pListenFlag, rpcListenFlag)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if cmd.Flag("genesis").Changed && s.genesisFile == "" {
			return usageError(cmd, "--genesis is empty")
		}
		if s.home, err = homeOf(cmd); err != nil {
			return err
		}
		overrides, err := settingFlags()
		if err != nil {
			return err
		}
		if err := s.prepare(overrides); err != nil {
			return err
		}
		if err := s.write(); err != nil {
			return err
		}
		return s.report(cmd)
	}
	return cmd
}

// homeSetup works out all that a home will hold before it writes any of it.
type homeSetup struct {
	home        config.Home
	genesisFile string
	noGenesis   bool
	chainID     string

	settings *config.Config
	nodeKey  ed25519.PrivateKey
	minerKey *crypto.MinerKey
	genesis  *config.Genesis
	files    []homeFile
}

type homeFile struct {
	Path string `json:"path"`
	// Action is "created", "kept", "updated" or "replaced".
	Action string `json:"action"`
	write  func() error
}

func (s *homeSetup) keep(path string) { s.files = append(s.files, homeFile{path, "kept", nil}) }

func (s *homeSetup) plan(action, path string, write func() error) {
	s.files = append(s.files, homeFile{path, action, write})
}

func (s *homeSetup) prepare(overrides []config.Override) error {
	if err := s.prepareSettings(overrides); err != nil {
		return err
	}
	if err := s.prepareKeys(); err != nil {
		return err
	}
	switch path := s.home.GenesisFile(); {
	case s.genesisFile != "":
		return s.prepareJoin()
	case exists(path):
		var err error
		if s.genesis, err = config.LoadGenesis(path); err == nil && s.chainID != "" && s.chainID != s.genesis.ChainID {
			return fmt.Errorf("%s is a home of the chain %s already; name another --home for a new chain", s.home, s.genesis.ChainID)
		}
		s.keep(path)
		return err
	case s.noGenesis:
		return nil
	}
	return s.prepareSolo()
}

func (s *homeSetup) prepareSettings(overrides []config.Override) error {
	path := s.home.ConfigFile()
	stored, err := config.LoadFile(s.home)
	fresh := errors.Is(err, fs.ErrNotExist)
	if fresh {
		stored = config.Default()
	} else if err != nil {
		return err
	}
	s.settings = new(*stored)
	if err := s.settings.Apply(overrides...); err != nil {
		return err
	}
	if err := node.CheckApp(s.settings.App); err != nil {
		return err
	}
	switch {
	case fresh:
		s.plan("created", path, func() error { return s.settings.Save(s.home) })
	case reflect.DeepEqual(s.settings, stored):
		s.keep(path)
	default:
		// The values carry over, but the operator's own comments do not.
		s.plan("created", path+".old", func() error { return copyFile(path, path+".old") })
		s.plan("updated", path, func() error { return s.settings.Save(s.home) })
	}
	return nil
}

func (s *homeSetup) prepareKeys() (err error) {
	if path := s.home.NodeKeyFile(); exists(path) {
		s.keep(path)
		s.nodeKey, err = s.home.NodeKey()
	} else {
		s.plan("created", path, func() error { return s.home.SaveNodeKey(s.nodeKey) })
		_, s.nodeKey, err = ed25519.GenerateKey(nil)
	}
	if err != nil || s.settings.Role != config.RoleMiner {
		return err
	}
	if path := s.home.MinerKeyFile(); exists(path) {
		s.keep(path)
		s.minerKey, err = s.home.MinerKey()
	} else {
		s.plan("created", path, func() error { return s.home.SaveMinerKey(s.minerKey) })
		s.minerKey = crypto.NewMinerKey()
	}
	return err
}

func (s *homeSetup) prepareJoin() (err error) {
	if s.genesis, err = config.LoadGenesis(s.genesisFile); err != nil {
		return err
	}
	path := s.home.GenesisFile()
	save := func() error { return s.genesis.Save(path) }
	if !exists(path) {
		s.plan("created", path, save)
		return nil
	}
	old, err := config.LoadGenesis(path)
	if err == nil && old.Hash() == s.genesis.Hash() {
		s.keep(path)
		return nil
	}
	if data, _ := os.ReadDir(s.home.DataDir()); len(data) > 0 {
		return fmt.Errorf("%s has run with another genesis; name another --home, or give that chain up with "+
			"`shardmint unsafe-reset-all --erase-signer-record`", s.home)
	}
	s.plan("replaced", path, save)
	return nil
}

func (s *homeSetup) prepareSolo() error {
	if s.minerKey == nil {
		return fmt.Errorf("a %s node follows a network that exists; name its genesis with --genesis FILE", s.settings.Role)
	}
	if s.chainID == "" {
		s.chainID = testnet.ChainID("solo")
	}
	s.genesis = config.NewGenesis(s.chainID)
	s.genesis.CommitteeSize = 1
	s.genesis.Miners = []config.Miner{config.NewMiner(s.settings.Moniker, s.minerKey, testnet.Power)}
	if s.settings.App == "coin" {
		if err := s.fund(); err != nil {
			return err
		}
	}
	s.plan("created", s.home.GenesisFile(), func() error { return s.genesis.Save(s.home.GenesisFile()) })
	return s.genesis.Validate()
}

// fund gives coins to dev0 and dev1, whose keys the home may hold already.
func (s *homeSetup) fund() error {
	accounts := testnet.NewAccounts(1)
	for i, a := range accounts {
		path := s.home.AccountFile(a.Name)
		if !exists(path) {
			s.plan("created", path, func() error { return s.home.SaveAccountKey(a.Name, a.Key) })
			continue
		}
		key, err := s.home.AccountKey(a.Name)
		if err != nil {
			return err
		}
		s.keep(path)
		accounts[i] = testnet.NewAccount(a.Name, key)
	}
	return testnet.Fund(s.genesis, accounts)
}

func (s *homeSetup) write() error {
	if err := os.MkdirAll(string(s.home), 0o700); err != nil {
		return fmt.Errorf("cannot make the home: %w; name another with --home", err)
	}
	unlock, err := s.home.Lock()
	if err != nil {
		return err
	}
	for _, file := range s.files {
		if file.write != nil && err == nil {
			err = file.write()
		}
	}
	return errors.Join(err, unlock())
}

func copyFile(from, to string) error {
	text, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return vfs.WriteAtomic(vfs.OS{}, to, text, 0o644)
}

func (s *homeSetup) report(cmd *cobra.Command) error {
	result := struct {
		Home        config.Home  `json:"home"`
		Role        config.Role  `json:"role"`
		NodeID      string       `json:"node_id"`
		ChainID     string       `json:"chain_id,omitempty"`
		GenesisHash *crypto.Hash `json:"genesis_hash,omitempty"`
		Outages     *outages     `json:"outages,omitempty"`
		Files       []homeFile   `json:"files"`
	}{Home: s.home, Role: s.settings.Role, NodeID: network.IDOf(s.nodeKey.Public().(ed25519.PublicKey)).String(), Files: s.files}
	if s.genesis != nil {
		result.ChainID, result.GenesisHash = s.genesis.ChainID, new(s.genesis.Hash())
		result.Outages = new(outagesOf(s.genesis))
	}
	home := shellWord(s.home)
	return report(cmd, result, func(p *page) {
		for _, file := range s.files {
			p.row(file.Action, file.Path)
		}
		p.gap()
		p.row("Role", result.Role)
		p.row("Node ID", result.NodeID)
		if s.genesis != nil {
			p.row("Chain", result.ChainID)
			p.row("Genesis hash", result.GenesisHash)
			p.row("Outages", result.Outages)
		}
		p.gap()
		if s.genesis == nil {
			if s.minerKey != nil {
				p.line("For the genesis:  shardmint show-miner --home %s > miner.json", home)
			}
			p.line("Once it is made:  shardmint init --home %s --genesis genesis.json", home)
			return
		}
		if s.genesisFile != "" && len(s.settings.P2P.Peers)+len(s.settings.P2P.Seeds) == 0 {
			p.line("The node knows no peer yet: name some with --peers or --seeds, here or as you start it.")
		}
		p.line("Start it:  shardmint start --home %s%s", home, s.adviseOnApp(p))
	})
}

// adviseOnApp warns if the home would run coin, the default, on a genesis that is not for coin. A genesis
// does not name its application, and start may yet be given another, so this is no error. It returns what
// start then needs.
func (s *homeSetup) adviseOnApp(p *page) (flag string) {
	if role := s.settings.Role; s.settings.App != "coin" || role != config.RoleMiner && role != config.RoleFull {
		return ""
	}
	switch state, err := coin.ParseGenesis(s.genesis.AppState); {
	case errors.Is(err, coin.ErrOtherApplication):
		p.line("The genesis is for an application that this home has not been told of: name it with --app, here or as you start it.")
		return " --app APPLICATION"
	case err != nil:
		p.line("The coin application will refuse this genesis: %v.", err)
	case state.Supply() == 0:
		p.line("The home runs coin, but the genesis has no coins. If the network runs another application, name it with --app.")
	}
	return ""
}
