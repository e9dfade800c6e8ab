package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/coin"
)

func balanceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "balance ACCOUNT",
		Short:             "Show the coins of a name or an address",
		Example:           "  shardmint balance dev1\n  shardmint balance \"$ADDRESS\" --node http://127.0.0.1:26657 --json",
		Args:              takes("ACCOUNT"),
		ValidArgsFunction: completeAccounts(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			t, err := targetOf(cmd)
			if err != nil {
				return err
			}
			address, err := addressOf(t.home, args[0])
			if err != nil {
				return err
			}
			return t.withWallet(cmd, func(ctx context.Context, w *wallet) error {
				if _, err := w.params(ctx, w.shardOf(address)); err != nil {
					return err
				}
				account, err := w.account(ctx, address)
				if err != nil {
					return err
				}
				result := struct {
					Address coin.Address `json:"address"`
					Shard   uint32       `json:"shard"`
					Balance uint64       `json:"balance,string"`
				}{address, w.shardOf(address), account.Balance}
				return report(cmd, result, func(p *page) {
					p.line("%s has %s on shard %d.", args[0], count(account.Balance, "coin"), result.Shard)
				})
			})
		},
	}
	addTargetFlags(cmd)
	return cmd
}
