package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/coin"
)

func sendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "send FROM TO AMOUNT",
		Short: "Send coins, and wait until they have arrived",
		Long: `Send coins from one of the home's accounts to a name or an address, on any shard.
It shows each stage, and succeeds only once the coins have arrived.`,
		Example: `  shardmint send dev0 dev1 100
  shardmint send alice "$ADDRESS" 250 --memo rent --home ./wallet --node http://127.0.0.1:26657`,
		Args:              takes("FROM", "TO", "AMOUNT"),
		ValidArgsFunction: completeAccounts(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			amount, err := parseAmount(args[2])
			if err != nil {
				return err
			}
			t, err := targetOf(cmd)
			if err != nil {
				return err
			}
			key, err := keyOf(t.home, args[0])
			if err != nil {
				return err
			}
			to, err := addressOf(t.home, args[1])
			if err != nil {
				return err
			}
			return t.withWallet(cmd, func(ctx context.Context, w *wallet) error {
				p, err := w.prepare(ctx, args[0], key, coin.Tx{Kind: coin.KindTransfer, To: to, Amount: amount})
				if err != nil {
					return err
				}
				progress(cmd, "Sending %s from %s on shard %d to %s on shard %d.", count(amount, "coin"), args[0], p.result.Shard, args[1], w.shardOf(to))
				if err := p.pay(ctx, w.shardOf(to)); err != nil {
					return err
				}
				result := struct {
					paymentResult
					To coin.Address `json:"to"`
				}{p.result, to}
				return report(cmd, result, func(p *page) { p.line("%s has received %s.", args[1], count(amount, "coin")) })
			})
		},
	}
	addPaymentFlags(cmd)
	return cmd
}
