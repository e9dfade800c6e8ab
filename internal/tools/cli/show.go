package cli

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/cometfile"
	"github.com/shardmint/shardmint/internal/base/fields"
	"github.com/shardmint/shardmint/internal/base/logging"
	"github.com/shardmint/shardmint/internal/base/textfile"
	"github.com/shardmint/shardmint/network"
)

func showNodeIDCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show-node-id",
		Short:   "Print the node's peer ID",
		Long:    "Print the node's libp2p peer ID, the last part of its address: /ip4/ADDRESS/tcp/PORT/p2p/ID.",
		Example: `  PEER=/ip4/127.0.0.1/tcp/26656/p2p/$(shardmint show-node-id --home ./node0)`,
		Args:    takes(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			home, err := homeOf(cmd)
			if err != nil {
				return err
			}
			key, err := home.NodeKey()
			if err != nil {
				return err
			}
			id := network.IDOf(key.Public().(ed25519.PublicKey)).String()
			return report(cmd, map[string]string{"node_id": id}, func(p *page) { p.row(id) })
		},
	}
	addHomeFlag(cmd)
	addJSONFlag(cmd)
	return cmd
}

// minerCard is what a miner's operator hands to others. It holds no secret.
type minerCard struct {
	Name    string           `json:"name"`
	PubKey  crypto.PublicKey `json:"pub_key" required:"true"`
	Binding crypto.Binding   `json:"binding" required:"true"`
	Consent consent          `json:"consent,omitzero"`
}

func (c minerCard) check() error {
	if logging.Inert(c.Name) != c.Name {
		return fields.Errorf("name", "%.64q has a character that cannot be seen", c.Name)
	}
	if err := c.Binding.Verify(c.PubKey); err != nil {
		return &fields.Error{Path: "binding", Err: err}
	}
	return nil
}

// consent is a miner's signed permission for one account to stake for it on one chain.
type consent struct {
	ChainID   string           `json:"chain_id"`
	Staker    coin.Address     `json:"staker"`
	Signature crypto.Signature `json:"signature"`
}

func signConsent(key *crypto.MinerKey, chainID string, staker coin.Address) consent {
	return consent{chainID, staker, key.Sign(coin.ConsentBytes(coin.Network{ChainID: chainID}, staker))}
}

func showMinerCommand() *cobra.Command {
	var staker string
	cmd := &cobra.Command{
		Use:   "show-miner",
		Short: "Print the miner's public key and key binding, for genesis and stake",
		Long: `Print the miner's public key and key binding as JSON. The output holds no secret:
hand it to whoever makes the genesis or, with --staker, to the account that stakes.`,
		Example: `  shardmint show-miner --home ./node0 > miner.json
  shardmint show-miner --home ./node0 --staker "$ADDRESS" > miner.json`,
		Args: takes(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			home, err := homeOf(cmd)
			if err != nil {
				return err
			}
			settings, err := config.Load(home)
			if err != nil {
				return err
			}
			key, err := home.MinerKey()
			if err != nil {
				return err
			}
			card := minerCard{Name: settings.Moniker, PubKey: key.PublicKey(), Binding: key.Binding()}
			if cmd.Flag("staker").Changed {
				address, err := addressOf(home, staker)
				if err != nil {
					return err
				}
				genesis, err := config.LoadGenesis(home.GenesisFile())
				if err != nil {
					return fmt.Errorf("consent is given for one chain: %w", err)
				}
				card.Consent = signConsent(key, genesis.ChainID, address)
			}
			return printJSON(cmd.OutOrStdout(), card)
		},
	}
	addHomeFlag(cmd)
	cmd.Flags().Bool("json", false, "print the result as JSON, as it always is")
	cmd.Flags().StringVar(&staker, "staker", "", "add the miner's consent that this `account` stakes for it")
	return cmd
}

// readMinerCard reads what show-miner printed from a file or, for "-", from stdin.
func readMinerCard(path string, stdin io.Reader) (card minerCard, err error) {
	var text []byte
	if path == "-" {
		path = "standard input"
		text, err = textfile.ReadAll(stdin)
	} else {
		text, err = textfile.Read(path)
	}
	if err != nil {
		return card, err
	}
	if bytes.Contains(text, []byte(`"ed25519_seed"`)) {
		return card, fmt.Errorf("%s is a private key, which should never leave its machine; use what `shardmint show-miner` prints", path)
	}
	lines, err := fields.DecodeJSON(text, &card)
	if err == nil {
		err = card.check()
	}
	if err != nil {
		if theirs := cometfile.Recognize(text); theirs != nil {
			return card, fmt.Errorf("%s: %w", path, theirs)
		}
		return card, fmt.Errorf("%w; the file must be what `shardmint show-miner` printed", lines.InFile(path, err))
	}
	return card, nil
}
