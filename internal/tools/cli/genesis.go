package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/base/cometfile"
	"github.com/shardmint/shardmint/internal/base/fields"
	"github.com/shardmint/shardmint/internal/base/textfile"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

func genesisCommand() *cobra.Command {
	cmd := withSubcommands(&cobra.Command{
		Use:   "genesis",
		Short: "Build a real network's genesis from its miners' public keys",
		Long: `Build a real network's genesis from what each miner's show-miner printed, so that no
secret leaves its machine. Every key binding is verified.`,
		Example: `  shardmint genesis odds --shards 4
  shardmint genesis create --chain-id main-1 --shards 2 miners/*.json
  shardmint genesis add-account "$ADDRESS" 1000000
  shardmint genesis show`,
	})
	cmd.AddCommand(genesisCreateCommand(), genesisAddMinerCommand(), genesisAddAccountCommand(), genesisShowCommand(), genesisOddsCommand())
	return cmd
}

func addGenesisFileFlag(cmd *cobra.Command) *string {
	addJSONFlag(cmd)
	return cmd.Flags().String("file", "genesis.json", "the genesis `file`")
}

func takesMinerFiles(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return usageError(cmd, "name at least one file that `shardmint show-miner` printed")
	}
	return nil
}

func genesisCreateCommand() *cobra.Command {
	var (
		g                   = config.NewGenesis("")
		state               coin.Genesis
		stateFile, startsAt string
	)
	cmd := &cobra.Command{
		Use:     "create --chain-id NAME MINER_FILE...",
		Short:   "Write a new genesis with these miners",
		Example: "  shardmint genesis create --chain-id main-1 --shards 2 --min-fee 1 miners/*.json",
		Args:    takesMinerFiles,
	}
	file, share, miners := addGenesisFileFlag(cmd), addShareFlag(cmd), addMinerFlags(cmd)
	flags := cmd.Flags()
	flags.StringVar(&g.ChainID, "chain-id", "", "the network's `name`, which no other network should have")
	flags.Uint32Var(&g.Shards, "shards", 1, "the `number` of shards, which cannot change later")
	flags.IntVar(&g.CommitteeSize, "committee-size", 0, "the `seats` of each shard (default: miners ÷ shards, rounded down)")
	flags.Int64Var(&g.EpochLength, "epoch-length", defaultEpochLength, "the `blocks` of shard 0 between redraws of seats; 0 never reshards")
	flags.Int64Var(&g.InitialHeight, "initial-height", 1, "the `height` of the first block")
	flags.StringVar(&startsAt, "time", "", "the `time` that precedes every block, such as 2030-01-31T12:00:00Z (default: now)")
	flags.StringVar(&stateFile, "app-state", "", "a `file` of JSON for the application's InitChain")
	flags.Uint64Var(&state.MinFee, "min-fee", 0, "the `coins` that a transaction must pay at least")
	flags.Uint64Var(&state.MinStake, "min-stake", 0, fmt.Sprintf("the `coins` that a stake must have at least (default %d)", coin.DefaultMinStake))
	flags.Uint64Var(&state.CoinsPerPower, "coins-per-power", 0, fmt.Sprintf("the staked `coins` that give a power of 1 (default %d)", coin.DefaultCoinsPerPower))
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		switch {
		case g.ChainID == "":
			return usageError(cmd, "the network needs a name; give it one with --chain-id")
		case exists(*file):
			return fmt.Errorf("%s exists already; add to it with `shardmint genesis add-miner`, or name another with --file", *file)
		}
		if flags.Changed("time") {
			if g.GenesisTime, err = fields.ParseTime(startsAt); err != nil {
				return fmt.Errorf("--time: %w", err)
			}
		}
		if g.AppState, err = firstAppState(stateFile, state); err != nil {
			return err
		}
		if !flags.Changed("committee-size") && g.Shards > 0 {
			if g.CommitteeSize = len(args) / int(g.Shards); g.CommitteeSize == 0 {
				return fmt.Errorf("there are fewer miners (%d) than shards (%d); add miners, or set --committee-size to let each hold several seats", len(args), g.Shards)
			}
		}
		if err := miners.add(g, args); err != nil {
			return err
		}
		if err := g.Save(*file); err != nil {
			return err
		}
		return reportGenesis(cmd, *file, g, share)
	}
	return cmd
}

// firstAppState returns the contents of file, or else coin's state if flags have set any of it.
func firstAppState(file string, state coin.Genesis) ([]byte, error) {
	hasCoin := state.MinFee|state.MinStake|state.CoinsPerPower != 0
	switch {
	case file != "" && hasCoin:
		return nil, errors.New("--app-state gives the whole state; put min_fee, min_stake and coins_per_power in that file instead of flags")
	case hasCoin:
		return state.AppState()
	case file == "":
		return nil, nil
	}
	text, err := textfile.Read(file)
	if err != nil {
		return nil, err
	}
	if err := checkIsAppState(text); err != nil {
		return nil, fmt.Errorf("--app-state %s: %w", file, err)
	}
	if text, err = fields.Canonical(text); err != nil {
		return nil, fields.Lines{}.InFile(file, err)
	}
	return text, nil
}

// checkIsAppState refuses the files that get named by mistake. A genesis is public, so a key in one
// would be given away.
func checkIsAppState(text []byte) error {
	var keys map[string]json.RawMessage
	_ = json.Unmarshal(text, &keys) // A state need not be an object.
	switch {
	case keys["chain_id"] != nil && keys["genesis_time"] != nil && (keys["app_state"] != nil || keys["app_hash"] != nil || keys["miners"] != nil):
		return errors.New("this is a whole genesis, not an application's state; save that with `jq .app_state`, and name the result")
	case keys["ed25519_seed"] != nil:
		return errors.New("this is a private key, which should never leave its machine; name the application's state")
	case keys["priv_key"] != nil:
		return cometfile.Recognize(text)
	}
	return nil
}

// minerFlags say on what terms miners enter a genesis.
type minerFlags struct {
	cmd    *cobra.Command
	power  int64
	staker string
}

func addMinerFlags(cmd *cobra.Command) *minerFlags {
	f := &minerFlags{cmd: cmd}
	cmd.Flags().Int64Var(&f.power, "power", testnet.Power, "each miner's `power`")
	cmd.Flags().StringVar(&f.staker, "staker", "", "stake new coins of this `address` for each miner's power, so that it has something to lose")
	return f
}

func (f *minerFlags) add(g *config.Genesis, files []string) error {
	if f.power < 1 {
		return fmt.Errorf("a miner's power is at least 1, not %d; change --power", f.power)
	}
	first := len(g.Miners)
	for _, file := range files {
		card, err := readMinerCard(file, f.cmd.InOrStdin())
		if err != nil {
			return err
		}
		for _, m := range g.Miners {
			if m.PubKey == card.PubKey {
				return fmt.Errorf("%s: the miner %s is in the genesis already; name each miner once", file, card.PubKey)
			}
		}
		g.Miners = append(g.Miners, config.Miner{Name: card.Name, PubKey: card.PubKey, Power: f.power, Binding: card.Binding})
	}
	if !f.cmd.Flag("staker").Changed {
		return nil
	}
	staker, err := coin.ParseAddress(f.staker)
	if err != nil {
		return fmt.Errorf("--staker: %w", err)
	}
	return editCoins(g, func(state *coin.Genesis) error {
		perPower := cmp.Or(state.CoinsPerPower, coin.DefaultCoinsPerPower)
		amount := uint64(f.power) * perPower
		if amount/perPower != uint64(f.power) {
			return fmt.Errorf("a power of %d would take more than 2^64 coins; lower --power", f.power)
		}
		if least := cmp.Or(state.MinStake, coin.DefaultMinStake); amount < least {
			return fmt.Errorf("a power of %d takes %d coins, and the minimum stake is %d; raise --power", f.power, amount, least)
		}
		for _, m := range g.Miners[first:] {
			state.Stakes = append(state.Stakes, coin.GenesisStake{Miner: m.PubKey[:], Staker: staker, Amount: amount})
		}
		return nil
	})
}

func editCoins(g *config.Genesis, edit func(*coin.Genesis) error) error {
	state, err := coin.ParseGenesis(g.AppState)
	if errors.Is(err, coin.ErrOtherApplication) {
		return fmt.Errorf("%w; add accounts and stakes with that application's own tools", err)
	}
	if err == nil {
		err = edit(&state)
	}
	if err == nil {
		g.AppState, err = state.AppState()
	}
	return err
}

// editGenesis changes the file only if the whole edit succeeds.
func editGenesis(file string, edit func(*config.Genesis) error) (*config.Genesis, error) {
	g, err := config.LoadGenesis(file)
	if err != nil {
		return nil, err
	}
	if err := edit(g); err != nil {
		return nil, err
	}
	return g, g.Save(file)
}

func genesisAddMinerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "add-miner MINER_FILE...",
		Short:   "Add miners to a genesis",
		Example: `  shardmint genesis add-miner miner.json --power 50 --staker "$ADDRESS"`,
		Args:    takesMinerFiles,
	}
	file, share, miners := addGenesisFileFlag(cmd), addShareFlag(cmd), addMinerFlags(cmd)
	seats := cmd.Flags().Int("committee-size", 0, "also change the `seats` of each shard")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		g, err := editGenesis(*file, func(g *config.Genesis) error {
			if cmd.Flag("committee-size").Changed {
				g.CommitteeSize = *seats
			}
			return miners.add(g, args)
		})
		if err != nil {
			return err
		}
		return reportGenesis(cmd, *file, g, share)
	}
	return cmd
}

func genesisAddAccountCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "add-account ADDRESS AMOUNT",
		Short:             "Give an account of the coin application its first balance",
		Example:           `  shardmint genesis add-account "$(shardmint keys show alice --address)" 1000000`,
		Args:              takes("ADDRESS", "AMOUNT"),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	file := addGenesisFileFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var account coin.GenesisAccount
		if account.Address, err = coin.ParseAddress(args[0]); err != nil {
			return err
		}
		if account.Balance, err = parseAmount(args[1]); err != nil {
			return err
		}
		g, err := editGenesis(*file, func(g *config.Genesis) error {
			return editCoins(g, func(state *coin.Genesis) error {
				state.Accounts = append(state.Accounts, account)
				return nil
			})
		})
		if err != nil {
			return err
		}
		return report(cmd, account, func(p *page) {
			p.line("%s starts with %s on shard %d.", account.Address, count(account.Balance, "coin"), account.Address.Shard(g.Shards))
		})
	}
	return cmd
}
