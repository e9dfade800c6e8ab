package cli

import (
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/node"
)

func rollbackCommand() *cobra.Command {
	var shard uint32
	cmd := &cobra.Command{
		Use:   "rollback",
		Short: "Take a shard back one block, after a fault in the application",
		Long: `Take a stopped node's shard back one block, so that a mended application can execute
that block again. The signer's record is kept, so the miner cannot sign twice.

A built-in application is reset, and replays its blocks. One in another process must
be taken back to the same height, or reset.`,
		Example: "  shardmint rollback --home ./node0 --shard 1",
		Args:    takes(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			home, err := homeOf(cmd)
			if err != nil {
				return err
			}
			genesis, err := config.LoadGenesis(home.GenesisFile())
			if err != nil {
				return err
			}
			if !cmd.Flag("shard").Changed && genesis.Shards > 1 {
				return usageError(cmd, "the network has %d shards; name the one to take back with --shard", genesis.Shards)
			}
			if err := checkShard(shard, genesis.Shards); err != nil {
				return err
			}
			height, appHash, err := node.Rollback(string(home), shard)
			if err != nil {
				return err
			}
			result := struct {
				Shard   uint32            `json:"shard"`
				Height  int64             `json:"height,string"`
				AppHash cmtbytes.HexBytes `json:"app_hash"`
			}{shard, height, appHash}
			return report(cmd, result, func(p *page) {
				p.line("Shard %d is back at height %d, with the application hash %s.", shard, height, result.AppHash)
				p.line("The signer's record is kept. The next start executes block %d again.", height+1)
			})
		},
	}
	addHomeFlag(cmd)
	addJSONFlag(cmd)
	cmd.Flags().Uint32Var(&shard, "shard", 0, "the shard's `number`; needed if there are several")
	return cmd
}
