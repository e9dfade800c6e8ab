package cli

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/tools/cli/client"
)

func keysCommand() *cobra.Command {
	cmd := withSubcommands(&cobra.Command{
		Use:   "keys",
		Short: "Manage the keys of coin accounts",
		Long: `Manage the keys of coin accounts. Each is a file in the home's config/accounts, not
encrypted, that only its owner can read. Copy the file to back it up or to move it.
No command prints a private key.

In a miner's home, the account "miner" is the one that earns its blocks' fees.`,
		Example: "  shardmint keys add alice\n  shardmint keys list",
	})
	cmd.AddCommand(keysAddCommand(), keysListCommand(), keysShowCommand())
	return cmd
}

// keyring is a target's accounts, and the number of shards that they are spread over: 0 if unknown.
type keyring struct {
	target
	shards uint32
}

func keyringOf(cmd *cobra.Command) (k keyring, err error) {
	if k.target, err = targetOf(cmd); err != nil {
		return k, err
	}
	if k.node != "" && k.devnet == nil {
		err = k.withNode(cmd, func(_ context.Context, _ *client.Client, status client.Status) error {
			k.shards = status.Shards
			return nil
		})
		return k, err
	}
	if !exists(k.home.GenesisFile()) {
		return k, nil
	}
	genesis, err := config.LoadGenesis(k.home.GenesisFile())
	if err != nil {
		return k, err
	}
	k.shards = genesis.Shards
	return k, nil
}

func (k keyring) describe(name string, key ed25519.PrivateKey) accountSummary {
	account := accountSummary{Name: name, Address: addressOfKey(key)}
	if k.shards > 0 {
		account.Shard = new(account.Address.Shard(k.shards))
	}
	return account
}

func (a accountSummary) write(p *page) {
	if a.Shard == nil {
		p.row(a.Name, a.Address)
	} else {
		p.row(a.Name, a.Address, fmt.Sprint("shard ", *a.Shard))
	}
}

func keysAddCommand() *cobra.Command {
	var shard uint32
	cmd := &cobra.Command{
		Use:               "add NAME",
		Short:             "Make a key for a new account",
		Example:           "  shardmint keys add alice\n  shardmint keys add bob --shard 1",
		Args:              takes("NAME"),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			name := args[0]
			if name == minerAccount || looksLikeAddress(name) {
				return fmt.Errorf("%.64q would be taken for an address or for the miner's own account; choose a shorter or another name", name)
			}
			k, err := keyringOf(cmd)
			if err != nil {
				return err
			}
			_, key, err := ed25519.GenerateKey(nil)
			if err != nil {
				return err
			}
			if cmd.Flag("shard").Changed {
				if k.shards == 0 {
					return fmt.Errorf("%s has no genesis to tell how many shards there are; name a node with --node, or leave --shard out", k.home)
				}
				if err := checkShard(shard, k.shards); err != nil {
					return err
				}
				key = coin.KeyOnShard(key.Seed(), shard, k.shards)
			}
			if err := k.home.SaveAccountKey(name, key); errors.Is(err, fs.ErrExist) {
				return fmt.Errorf("%s has an account %q already, and keeps its key; choose another name", k.home, name)
			} else if err != nil {
				return err
			}
			if k.devnet != nil && k.devnet.Temporary {
				note(cmd, "The key is the running devnet's, and is removed with it. For one that lasts, use --home.")
			} else {
				note(cmd, "Saved the key in %s. Back it up: nothing else can spend the account's coins.", k.home.AccountFile(name))
			}
			account := k.describe(name, key)
			return report(cmd, account, account.write)
		},
	}
	addTargetFlags(cmd)
	cmd.Flags().Uint32Var(&shard, "shard", 0, "the `number` of the shard that is to hold the account (default: any)")
	return cmd
}

func keysListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the accounts",
		Example: "  shardmint keys list",
		Args:    takes(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			k, err := keyringOf(cmd)
			if err != nil {
				return err
			}
			names, err := accountNames(k.home)
			if err != nil {
				return err
			}
			if len(names) == 0 {
				note(cmd, "%s holds no keys; `shardmint keys add NAME` makes one.", k.home)
			}
			accounts := []accountSummary{}
			var damaged []error // One bad file does not hide the others.
			for _, name := range names {
				if key, err := keyOf(k.home, name); err != nil {
					damaged = append(damaged, err)
				} else {
					accounts = append(accounts, k.describe(name, key))
				}
			}
			return errors.Join(append(damaged, report(cmd, accounts, func(p *page) {
				for _, account := range accounts {
					account.write(p)
				}
			}))...)
		},
	}
	addTargetFlags(cmd)
	return cmd
}

func keysShowCommand() *cobra.Command {
	var bare bool
	cmd := &cobra.Command{
		Use:               "show NAME",
		Short:             "Show an account's address and shard",
		Example:           "  shardmint keys show dev0\n  ADDRESS=$(shardmint keys show dev0 --address)",
		Args:              takes("NAME"),
		ValidArgsFunction: completeAccounts(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			k, err := keyringOf(cmd)
			if err != nil {
				return err
			}
			key, err := keyOf(k.home, args[0])
			if err != nil {
				return err
			}
			account := k.describe(args[0], key)
			if bare {
				return report(cmd, account.Address, func(p *page) { p.row(account.Address) })
			}
			return report(cmd, account, account.write)
		},
	}
	addTargetFlags(cmd)
	cmd.Flags().BoolVar(&bare, "address", false, "print the address alone")
	return cmd
}
