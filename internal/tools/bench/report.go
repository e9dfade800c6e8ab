package bench

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/crossshard"
)

// Report is what a run measured. The counts are of the transactions that fell due after the warm-up.
type Report struct {
	Rate    int     `json:"offered_per_second"`
	Seconds float64 `json:"seconds"`
	// CommittedPerSecond counts the run's transactions in blocks announced after the warm-up and
	// before the load ended, whenever they were due.
	CommittedPerSecond float64 `json:"committed_per_second"`

	Offered   int `json:"offered"`
	Committed int `json:"committed"`
	Refused   int `json:"refused"`
	// Missing were neither refused nor in a block by the end of the drain. CheckTx may have turned
	// them down, which an asynchronous broadcast is not told.
	Missing  int            `json:"missing"`
	Refusals map[string]int `json:"refusals,omitempty"`

	// P50 and P99 are the milliseconds from when a committed transaction was due until the node
	// that was given it announced its block.
	P50 float64 `json:"latency_p50_ms"`
	P99 float64 `json:"latency_p99_ms"`
	// Blocks counts those with a transaction.
	Blocks int `json:"blocks"`
	// Usage is nil if the nodes have no Shardmint metrics.
	Usage *Usage `json:"usage,omitempty"`
}

// Sustained reports whether the network kept up: 99.9% of what was offered committed, with a p99 under 2 s.
func (r *Report) Sustained() bool { return r.Committed*1000 >= r.Offered*999 && r.P99 < 2000 }

// tally reads the blocks, and finds in them when each transaction committed.
func (r *run) tally(ctx context.Context) (*Report, error) {
	committedAt := make([]time.Duration, r.Txs())
	report := &Report{Rate: r.Rate, Seconds: r.Duration.Seconds(), Refusals: r.reasons.all()}
	var mu sync.Mutex
	reading, ctx := errgroup.WithContext(ctx)
	reading.SetLimit(4)
	for shard, followers := range r.followers {
		seen, heights := make([]map[int64]announced, len(followers)), map[int64]int{}
		for i, f := range followers {
			seen[i] = f.seen()
			for height := range seen[i] {
				heights[height] = i
			}
		}
		report.Blocks += len(heights)
		for _, height := range slices.Sorted(maps.Keys(heights)) {
			reading.Go(func() error {
				txs, err := r.txsIn(ctx, r.Network.Shards[shard][heights[height]], height)
				mu.Lock()
				defer mu.Unlock()
				for _, tx := range txs {
					_, endpoint := r.route(tx)
					block, known := seen[endpoint][height]
					if at := block.at.Sub(r.start); known && (committedAt[tx] == 0 || at < committedAt[tx]) {
						committedAt[tx] = at
					}
				}
				return err
			})
		}
	}
	if err := reading.Wait(); err != nil {
		return nil, err
	}
	r.summarize(report, committedAt)
	return report, nil
}

// txsIn returns the numbers of this run's transactions in a block.
func (r *run) txsIn(ctx context.Context, url string, height int64) (txs []int, err error) {
	answer, err := get[struct {
		Block struct{ Data struct{ Txs [][]byte } }
	}](ctx, r.client, fmt.Sprint(url, "/block?height=", height))
	for _, tx := range answer.Block.Data.Txs {
		// A transfer's memo shows again in the message that credits it.
		if number, ours := r.Workload.numberOf(tx); ours && number < len(r.refused) && !crossshard.Reserved(tx) {
			txs = append(txs, number)
		}
	}
	return txs, err
}

func (r *run) summarize(report *Report, committedAt []time.Duration) {
	var latencies []time.Duration
	inWindow := 0
	for tx, at := range committedAt {
		if at > r.Warmup && at <= r.Warmup+r.Duration {
			inWindow++
		}
		if r.dueAt(tx) < r.Warmup {
			continue
		}
		switch report.Offered++; {
		case at != 0:
			latencies = append(latencies, at-r.dueAt(tx))
		case r.refused[tx]:
			report.Refused++
		default:
			report.Missing++
		}
	}
	report.Committed, report.CommittedPerSecond = len(latencies), float64(inWindow)/r.Duration.Seconds()
	if slices.Sort(latencies); len(latencies) > 0 {
		report.P50, report.P99 = milliseconds(latencies[len(latencies)/2]), milliseconds(latencies[len(latencies)*99/100])
	}
}

func milliseconds(d time.Duration) float64 { return float64(d.Round(100*time.Microsecond)) / 1e6 }
