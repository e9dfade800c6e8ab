package cli

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"sort"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/internal/protocol/membership/seating"
	"github.com/shardmint/shardmint/wire"
)

// poorOdds is the chance, in one draw, that some shard can be stopped or forked, above which we warn.
const poorOdds = 1e-6

// stakeShare is the value of --attacker: a part of all stake.
type stakeShare struct{ big.Rat }

func addShareFlag(cmd *cobra.Command) *stakeShare {
	share := new(stakeShare)
	share.SetFrac64(1, 5)
	cmd.Flags().Var(share, "attacker", "the attacker's `share` of all stake, for the odds of capture")
	completeWith(cmd, "attacker")
	return share
}

// shareText keeps the exact sums over a share small.
var shareText = regexp.MustCompile(`^(\d{1,3}(\.\d{1,6})?%?|\d{1,6}/[1-9]\d{0,5})$`)

func (s *stakeShare) Set(text string) error {
	number, percent := strings.CutSuffix(text, "%")
	if shareText.MatchString(text) {
		if _, ok := s.SetString(number); ok && percent {
			s.Quo(&s.Rat, big.NewRat(100, 1))
		}
		if s.Sign() > 0 && s.Cmp(big.NewRat(1, 1)) < 0 {
			return nil
		}
	}
	return errors.New("write a share between 0 and 1, such as 20%, 0.2 or 1/5")
}

func (s *stakeShare) String() string { return strconv.FormatFloat(100*s.float(), 'g', 4, 64) + "%" }

func (*stakeShare) Type() string { return "share" }

func (s *stakeShare) float() float64 {
	share, _ := s.Float64()
	return share
}

func (s *stakeShare) belowThird() bool { return s.Cmp(big.NewRat(1, 3)) < 0 }

type oddsReport struct {
	CommitteeSize int          `json:"committee_size"`
	Attacker      float64      `json:"attacker_share"`
	Shard         seating.Odds `json:"one_shard"`
	Any           seating.Odds `json:"any_shard"`
	Poor          bool         `json:"poor"`
}

func oddsOf(size int, shards uint32, share *stakeShare) oddsReport {
	odds := seating.CaptureOdds(size, &share.Rat)
	inAny := odds.InAny(int(shards))
	return oddsReport{size, share.float(), odds, inAny, inAny.Halt > poorOdds}
}

// safeSize returns the smallest committee whose odds are not poor, or 0 if there is none.
func safeSize(shards uint32, share *stakeShare) int {
	// A size of 3f+1 is the best of those that bear f faulty seats, and the odds fall as f grows.
	sizes := (wire.MaxMembers-1)/3 + 1
	f := sort.Search(sizes, func(f int) bool { return !oddsOf(3*f+1, shards, share).Poor })
	if f == sizes {
		return 0
	}
	return 3*f + 1
}

func (r oddsReport) advice(shards uint32, share *stakeShare) string {
	risk := fmt.Sprintf("the odds are poor: with %s of the stake, an attacker's chance to stop or fork some shard is %s in each draw", share, chance(r.Any.Halt))
	if size := safeSize(shards, share); size > 0 {
		return fmt.Sprintf("%s; committees of %d bring that below one in a million, and one shard needs no draw", risk, size)
	}
	return risk + "; no committee size brings that below one in a million, so use one shard"
}

// chance puts a probability in words, to two digits.
func chance(p float64) string {
	rounded := func(x float64) string {
		x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'g', 2, 64), 64) // It reads what it wrote.
		return strconv.FormatFloat(x, 'f', -1, 64)
	}
	switch {
	case p > 0.99:
		return "over 99%"
	case p >= 0.01:
		return rounded(100*p) + "%"
	case p > 1e-6:
		return "1 in " + rounded(1/p)
	case p > 1e-9:
		return "1 in " + rounded(1e-6/p) + " million"
	case p > 1e-12:
		return "1 in " + rounded(1e-9/p) + " billion"
	}
	return "negligible"
}

func writeOdds(p *page, rows []oddsReport) {
	p.line("The chance, in one draw, that an attacker with %.4g%% of the stake can:", 100*rows[0].Attacker)
	p.row("SEATS", "STOP OR FORK A GIVEN SHARD", "ANY SHARD", "FORGE A GIVEN SHARD", "ANY SHARD")
	for _, r := range rows {
		p.row(r.CommitteeSize, chance(r.Shard.Halt), chance(r.Any.Halt), chance(r.Shard.Forge), chance(r.Any.Forge))
	}
}

func genesisOddsCommand() *cobra.Command {
	var shards uint32
	var sizes []int
	cmd := &cobra.Command{
		Use:   "odds",
		Short: "Show the odds of a shard's capture, by committee size",
		Long: `Show the chance that an attacker draws a third of a committee, which can stop or fork
its shard, or more than two thirds, which can forge the shard's blocks and messages.
It assumes that stake is split among many small miners.`,
		Example: "  shardmint genesis odds --shards 8 --attacker 25% --committee-size 100,400",
		Args:    takes(),
	}
	share := addShareFlag(cmd)
	addJSONFlag(cmd)
	cmd.Flags().Uint32Var(&shards, "shards", defaultShards, "the `number` of shards")
	cmd.Flags().IntSliceVar(&sizes, "committee-size", []int{4, 10, 31, 64, 100, 250, 400, 1000}, "the `sizes` to compare")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if shards < 2 || shards > wire.MaxShards {
			return fmt.Errorf("seats are drawn for 2 to %d shards, not %d (one shard's committee is all the miners); change --shards", wire.MaxShards, shards)
		}
		var rows []oddsReport
		for _, size := range sizes {
			if size < 1 || size > wire.MaxMembers {
				return fmt.Errorf("a committee has 1 to %d seats, not %d; change --committee-size", wire.MaxMembers, size)
			}
			rows = append(rows, oddsOf(size, shards, share))
		}
		return report(cmd, rows, func(p *page) {
			writeOdds(p, rows)
			p.gap()
			if size := safeSize(shards, share); size > 0 {
				p.line("With %d shards, committees of %d keep the chance that any is stopped or forked below one in a million.", shards, size)
			} else {
				p.line("No committee size keeps the chance that a shard is stopped or forked below one in a million.")
			}
		})
	}
	return cmd
}
