package cli

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
)

func genesisShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show",
		Aliases: []string{"validate"},
		Short:   "Check a genesis, and show its hash, the outages that it bears and the odds of a shard's capture",
		Long: `Check a genesis and every key binding in it. Operators whose hashes are equal have
the same genesis, however their files are laid out.`,
		Example: "  shardmint genesis show --file genesis.json --attacker 25%",
		Args:    takes(),
	}
	file, share := addGenesisFileFlag(cmd), addShareFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		g, err := config.LoadGenesis(*file)
		if err != nil {
			return err
		}
		return reportGenesis(cmd, *file, g, share)
	}
	return cmd
}

type genesisReport struct {
	File          string      `json:"file"`
	ChainID       string      `json:"chain_id"`
	Hash          crypto.Hash `json:"hash"`
	Time          time.Time   `json:"genesis_time"`
	Shards        uint32      `json:"shards"`
	CommitteeSize int         `json:"committee_size"`
	EpochLength   int64       `json:"epoch_length,string"`
	Miners        int         `json:"miners"`
	// Supply is absent unless the state is one of coin's.
	Supply uint64 `json:"supply,string,omitempty"`
	// FewestToHalt is the fewest miners that hold a third of one of the first committees.
	FewestToHalt int     `json:"fewest_miners_to_halt"`
	Outages      outages `json:"outages"`
	// Odds is absent with one shard, where nothing is drawn.
	Odds     *oddsReport `json:"odds,omitempty"`
	Warnings []string    `json:"warnings"`
}

func reportGenesis(cmd *cobra.Command, file string, g *config.Genesis, share *stakeShare) error {
	r := genesisReport{
		File: file, ChainID: g.ChainID, Hash: g.Hash(), Time: g.GenesisTime.UTC(), Shards: g.Shards, CommitteeSize: g.CommitteeSize,
		EpochLength: g.EpochLength, Miners: len(g.Miners), Outages: outagesOf(g), Warnings: []string{},
	}
	r.FewestToHalt = r.Outages.Borne + 1
	if warning := r.Outages.warning(); warning != "" {
		r.Warnings = append(r.Warnings, warning)
	}
	if g.Shards > 1 {
		r.Odds = new(oddsOf(g.CommitteeSize, g.Shards, share))
		if r.Odds.Poor {
			r.Warnings = append(r.Warnings, r.Odds.advice(g.Shards, share))
		}
	} else if !share.belowThird() {
		r.Warnings = append(r.Warnings, fmt.Sprintf("an attacker with %s of the stake can stop or fork the network", share))
	}
	state, err := coin.ParseGenesis(g.AppState)
	switch {
	case errors.Is(err, coin.ErrOtherApplication): // Only that application can judge it.
	case err != nil:
		r.Warnings = append(r.Warnings, fmt.Sprintf("the coin application would refuse this genesis: %v", err))
	default:
		r.Supply = state.Supply()
	}
	if r.Supply > 0 && state.MinFee == 0 {
		r.Warnings = append(r.Warnings, "transactions are free, so anyone with an account can fill the blocks; set min_fee in app_state")
	}
	err = report(cmd, r, r.write)
	for _, warning := range r.Warnings {
		note(cmd, "Warning: %s.", warning)
	}
	return err
}

func (r genesisReport) write(p *page) {
	p.row("File", r.File)
	p.row("Chain", r.ChainID)
	p.row("Hash", r.Hash)
	p.row("Time", r.Time.Format(time.RFC3339))
	p.row("Miners", fmt.Sprintf("%d; it takes %d to stop a shard at the start", r.Miners, r.FewestToHalt))
	p.row("Outages", r.Outages)
	switch {
	case r.Shards == 1:
		p.row("Shards", "1, whose committee is all the miners: safe while an attacker has under a third of the stake")
	case r.EpochLength == 0:
		p.row("Shards", fmt.Sprintf("%d of %s each, never redrawn", r.Shards, count(r.CommitteeSize, "seat")))
	default:
		p.row("Shards", fmt.Sprintf("%d of %s each, partly redrawn every %s", r.Shards, count(r.CommitteeSize, "seat"), count(r.EpochLength, "block")))
	}
	if r.Supply > 0 {
		p.row("Supply", count(r.Supply, "coin"))
	}
	if r.Odds != nil {
		p.gap()
		writeOdds(p, []oddsReport{*r.Odds})
	}
}
