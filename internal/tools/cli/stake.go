package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
)

func stakeCommand() *cobra.Command {
	var file string
	cmd := &cobra.Command{
		Use:   "stake FROM AMOUNT",
		Short: "Put coins behind a miner",
		Long: `Put an account's coins behind the home's miner or, with --miner, behind one that has
consented with "shardmint show-miner --staker". The miner is drawn for seats in
proportion to its stake. If it signs twice, the whole stake is burned.`,
		Example: `  shardmint stake dev0 1000
  shardmint stake alice 5000 --miner miner.json --home ./wallet --node http://127.0.0.1:26657`,
		Args:              takes("FROM", "AMOUNT"),
		ValidArgsFunction: completeAccounts(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			amount, err := parseAmount(args[1])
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
			return t.withWallet(cmd, func(ctx context.Context, w *wallet) error {
				miner, signature, err := w.consentFor(t.home, file, addressOfKey(key))
				if err != nil {
					return err
				}
				p, err := w.prepare(ctx, args[0], key, coin.Tx{Kind: coin.KindStake, Amount: amount, Miner: miner, Consent: signature})
				if err != nil {
					return err
				}
				if amount < p.params.MinStake {
					return fmt.Errorf("%d is below the network's minimum stake; use %d or more", amount, p.params.MinStake)
				}
				progress(cmd, "Staking %s of %s for the miner %s.", count(amount, "coin"), args[0], miner)
				return p.changeStake(ctx)
			})
		},
	}
	addPaymentFlags(cmd)
	cmd.Flags().StringVar(&file, "miner", "", "the `file` that the miner's show-miner --staker printed (default: the home's miner)")
	return cmd
}

// consentFor returns the consent in a miner's file or, with no file, signs the home's miner's.
func (w *wallet) consentFor(home config.Home, file string, staker coin.Address) (crypto.PublicKey, crypto.Signature, error) {
	var card minerCard
	var err error
	if w.cmd.Flag("miner").Changed {
		card, err = readMinerCard(file, w.cmd.InOrStdin())
	} else if key, keyErr := ownMinerKey(home); keyErr != nil {
		err = keyErr
	} else {
		card = minerCard{PubKey: key.PublicKey(), Consent: signConsent(key, w.network.ChainID, staker)}
	}
	if err == nil {
		err = card.checkConsent(file, w.network.ChainID, staker)
	}
	return card.PubKey, card.Consent.Signature, err
}

func (c minerCard) checkConsent(file, chainID string, staker coin.Address) error {
	fault := "holds no consent of the miner's"
	switch {
	case c.PubKey.Verify(coin.ConsentBytes(coin.Network{ChainID: chainID}, staker), c.Consent.Signature):
		return nil
	case c.Consent == consent{}:
	case c.Consent.Staker != staker:
		fault = fmt.Sprintf("holds the miner's consent for another staker, %s", c.Consent.Staker)
	case c.Consent.ChainID != chainID:
		fault = fmt.Sprintf("holds the miner's consent for the chain %.50s, and this is %s", c.Consent.ChainID, chainID)
	}
	return fmt.Errorf("%s %s; have its operator run `shardmint show-miner --staker %s`", file, fault, staker)
}

func ownMinerKey(home config.Home) (*crypto.MinerKey, error) {
	key, err := home.MinerKey()
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is not a miner's home; name the miner with --miner, or its home with --home", home)
	}
	return key, err
}

const minerFlagUsage = "the `miner`: its public key, or the file that its show-miner printed (default: the home's miner)"

// namedMiner returns the miner of --miner, or else the home's.
func namedMiner(cmd *cobra.Command, home config.Home) (miner crypto.PublicKey, err error) {
	flag := cmd.Flag("miner")
	if !flag.Changed {
		key, err := ownMinerKey(home)
		if err != nil {
			return miner, err
		}
		return key.PublicKey(), nil
	}
	text := flag.Value.String()
	if miner.UnmarshalText([]byte(text)) == nil {
		return miner, nil
	}
	if text != "-" && !exists(text) {
		return miner, fmt.Errorf("--miner %.100q is neither a file nor a public key in base64; `shardmint show-miner` prints both", text)
	}
	card, err := readMinerCard(text, cmd.InOrStdin())
	return card.PubKey, err
}

func unstakeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "unstake FROM",
		Short: "Retire a miner, and take its stake back",
		Long: `Take a miner out of the registry. FROM is its staker, or the miner's own account,
"miner". The whole stake returns to the staker once the miner is seated nowhere and
the unbonding period has passed; show-stake tells how far that is.

Keep the node running until the stake is unbonding: its shard may still need its votes.`,
		Example:           "  shardmint unstake dev0\n  shardmint unstake alice --miner miner.json --home ./wallet --node http://127.0.0.1:26657",
		Args:              takes("FROM"),
		ValidArgsFunction: completeAccounts(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			t, err := targetOf(cmd)
			if err != nil {
				return err
			}
			key, err := keyOf(t.home, args[0])
			if err != nil {
				return err
			}
			miner, err := namedMiner(cmd, t.home)
			if err != nil {
				return err
			}
			return t.withWallet(cmd, func(ctx context.Context, w *wallet) error {
				p, err := w.prepare(ctx, args[0], key, coin.Tx{Kind: coin.KindUnstake, Miner: miner})
				if err != nil {
					return err
				}
				progress(cmd, "Unstaking the miner %s.", miner)
				return p.changeStake(ctx)
			})
		},
	}
	addPaymentFlags(cmd)
	cmd.Flags().String("miner", "", minerFlagUsage)
	return cmd
}

// changeStake pays, and reports the stake as it stands afterwards.
func (p *payment) changeStake(ctx context.Context) error {
	if err := p.pay(ctx, stakingShard); err != nil {
		return err
	}
	result := struct {
		paymentResult
		Stake *stakeReport `json:"stake,omitempty"`
	}{paymentResult: p.result}
	// The coins have moved, so the command must not fail now: a script would move them again.
	if stake, err := p.stake(ctx, p.tx.Miner); err != nil {
		note(p.cmd, "It is done, but the stake could not be read back: %v", err)
	} else {
		result.Stake = new(reportStake(p.tx.Miner, stake, p.params))
	}
	return report(p.cmd, result, func(page *page) {
		if result.Stake != nil {
			page.gap()
			result.Stake.write(page)
		}
	})
}

func showStakeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show-stake",
		Short:   "Show a miner's stake, and when it comes back",
		Example: "  shardmint show-stake\n  shardmint show-stake --miner miner.json --node http://127.0.0.1:26657",
		Args:    takes(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			t, err := targetOf(cmd)
			if err != nil {
				return err
			}
			miner, err := namedMiner(cmd, t.home)
			if err != nil {
				return err
			}
			return t.withWallet(cmd, func(ctx context.Context, w *wallet) error {
				params, err := w.params(ctx, stakingShard)
				if err != nil {
					return err
				}
				stake, err := w.stake(ctx, miner)
				if err != nil {
					return err
				}
				r := reportStake(miner, stake, params)
				return report(cmd, r, r.write)
			})
		},
	}
	addTargetFlags(cmd)
	cmd.Flags().String("miner", "", minerFlagUsage)
	return cmd
}

type stakeReport struct {
	Miner        crypto.PublicKey `json:"miner"`
	Status       string           `json:"status"`
	Staker       coin.Address     `json:"staker,omitzero"`
	Amount       uint64           `json:"amount,string"`
	Power        int64            `json:"power,string"`
	UnbondHeight int64            `json:"unbond_height,string,omitempty"`
	UnbondTime   time.Time        `json:"unbond_time,omitzero"`
	meaning      string
}

func reportStake(miner crypto.PublicKey, s coin.Stake, params coin.Params) stakeReport {
	r := stakeReport{Miner: miner, Status: s.Status.String(), Staker: s.Staker, Amount: s.Amount, Power: s.Power}
	switch s.Status {
	case coin.StakeNone:
		r.meaning = "this key is not a miner's"
	case coin.StakeActive:
		r.meaning = "it is in the registry, and takes a seat when it is due one and has caught up"
	case coin.StakeLeaving:
		r.meaning = fmt.Sprintf("keep its node running until it is seated nowhere; unbonding then takes %s and %s",
			count(params.UnbondingBlocks, "block"), time.Duration(params.UnbondingSeconds)*time.Second)
	case coin.StakeUnbonding:
		r.UnbondHeight, r.UnbondTime = s.UnbondHeight, time.Unix(s.UnbondTime, 0).UTC()
		r.meaning = fmt.Sprintf("the coins return once shard 0 reaches height %d and %s", r.UnbondHeight, r.UnbondTime.Format(time.RFC3339))
	case coin.StakeSlashed:
		r.meaning = "it signed twice; its stake is burned and its key barred"
	}
	return r
}

func (r stakeReport) write(p *page) {
	p.row("Miner", r.Miner)
	p.row("Status", r.Status+": "+r.meaning)
	if r.Amount > 0 {
		p.row("Stake", fmt.Sprintf("%s of %s", count(r.Amount, "coin"), r.Staker))
	}
	p.row("Power", r.Power)
}
