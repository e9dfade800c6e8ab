package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/tools/cli/client"
)

type statusReport struct {
	URL         string            `json:"url"`
	Moniker     string            `json:"moniker"`
	Role        string            `json:"role"`
	Version     string            `json:"version"`
	NodeID      string            `json:"node_id"`
	Addresses   []string          `json:"addresses"`
	Peers       int               `json:"peers"`
	ChainID     string            `json:"chain_id"`
	GenesisHash cmtbytes.HexBytes `json:"genesis_hash"`
	Shards      []rpcresult.Shard `json:"shards"`
}

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show how a running node and each shard stand",
		Example: `  shardmint status
  shardmint status --node http://127.0.0.1:26667 --json`,
		Args: takes(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			t, err := targetOf(cmd)
			if err != nil {
				return err
			}
			return t.withNode(cmd, func(ctx context.Context, node *client.Client, s client.Status) (err error) {
				r := statusReport{
					URL: node.URL(), Moniker: s.Moniker, Role: s.Role, Version: s.Version, NodeID: s.PeerID,
					Addresses: s.Addresses, ChainID: s.ChainID, GenesisHash: s.GenesisHash,
				}
				if r.Shards, err = node.Shards(ctx); err != nil {
					return err
				}
				if r.Peers, err = node.Peers(ctx); err != nil {
					return err
				}
				return report(cmd, r, r.write)
			})
		},
	}
	addTargetFlags(cmd)
	cmd.Flag("home").Usage = "the node's `folder` (default: $" + homeVariable + ", a running devnet's, or ~/.shardmint)"
	return cmd
}

func (r statusReport) write(p *page) {
	p.row("Node", fmt.Sprintf("%s (%s) at %s", r.Moniker, r.Role, r.URL))
	p.row("Version", r.Version)
	p.row("Chain", r.ChainID)
	p.row("Genesis hash", r.GenesisHash)
	p.row("Addresses", strings.Join(r.Addresses, ","))
	p.row("Peers", r.Peers)
	p.gap()
	p.row("SHARD", "HEIGHT", "LAST BLOCK", "MEMBERS", "THIS NODE")
	for _, s := range r.Shards {
		p.row(s.Shard, s.Height, ageOf(s, time.Now()), s.Members, partIn(s))
	}
}

// isAhead reports whether a shard's latest block is dated later than clocks that agree can explain.
func isAhead(s rpcresult.Shard, now time.Time) bool {
	const drift = 4 * time.Second
	return len(s.Hash) > 0 && s.Time.Sub(now) > drift
}

func ageOf(s rpcresult.Shard, now time.Time) string {
	switch {
	case len(s.Hash) == 0:
		return "none yet"
	case isAhead(s, now):
		return fmt.Sprintf("dated %v ahead", s.Time.Sub(now).Round(time.Second))
	}
	return max(now.Sub(s.Time), 0).Round(100*time.Millisecond).String() + " ago"
}

// partIn says what the node does in a shard.
func partIn(s rpcresult.Shard) string {
	part := "follows its headers"
	switch {
	case s.Seated:
		part = "has a seat"
	case s.Held:
		part = "holds it"
	case s.Holders == 0:
		part += "; no peer holds it"
	}
	if s.CatchingUp && s.Problem == "" {
		part += fmt.Sprintf("; catching up, with headers to %d", s.HeaderHeight)
	}
	if s.Problem != "" {
		part += "; " + s.Problem
	}
	if s.WaitingFor != "" {
		part += "; waits for " + s.WaitingFor
	}
	return part
}
