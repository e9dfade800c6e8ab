// Package bench loads a network through its public RPC and measures what it commits. It uses only
// what CometBFT has too, so the same code measures both.
//
// Load is offered on a fixed schedule whatever the replies do, and latency runs from the time at
// which a transaction was due, so a slow node cannot hide its queue. While the load runs, the only
// other work is to note when each node announces each block. The blocks are read afterwards.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// maxTxs bounds a run, which keeps a few words for each transaction.
const maxTxs = 50_000_000

// Config describes one run.
type Config struct {
	Network  *Network
	Workload Workload
	// Rate is the transactions offered a second, over all shards.
	Rate int
	// Warmup comes before Duration and is not measured: the load rises through it evenly, from
	// nothing. Drain is how long the last transactions get to commit.
	Warmup, Duration, Drain time.Duration
	// Batch is the most calls in one JSON-RPC batch.
	Batch int
	// Progress, if set, is told how things stand about once a second.
	Progress func(string)
}

// Txs returns how many transactions the run offers.
func (c Config) Txs() int { return c.dueBy(c.Warmup + c.Duration) }

// dueBy returns how many transactions are due before a time since the start.
func (c Config) dueBy(elapsed time.Duration) int {
	if elapsed < c.Warmup {
		return int(float64(c.warmupTxs()) * math.Pow(elapsed.Seconds()/c.Warmup.Seconds(), 2))
	}
	return c.warmupTxs() + int((elapsed-c.Warmup).Seconds()*float64(c.Rate))
}

func (c Config) warmupTxs() int { return int(c.Warmup.Seconds() * float64(c.Rate) / 2) }

// dueAt returns when a transaction is due.
func (c Config) dueAt(tx int) time.Duration {
	if tx < c.warmupTxs() {
		return time.Duration(float64(c.Warmup) * math.Sqrt(float64(tx)/float64(c.warmupTxs())))
	}
	return c.Warmup + time.Duration(float64(tx-c.warmupTxs())/float64(c.Rate)*float64(time.Second))
}

// Validate checks the numbers.
func (c Config) Validate() error {
	switch {
	case c.Rate < 1 || c.Batch < 1:
		return errors.New("the rate and the size of a batch must be at least 1")
	case c.Duration <= 0 || c.Warmup < 0 || c.Drain < 0:
		return errors.New("the duration must be positive, and the warm-up and the drain not negative")
	case (c.Warmup+c.Duration).Seconds()*float64(c.Rate) > maxTxs:
		return fmt.Errorf("a run has at most %d transactions; lower the rate or the duration", maxTxs)
	case c.Txs() <= c.dueBy(c.Warmup):
		return errors.New("no transaction falls in the measured time; raise the rate or the duration")
	}
	return nil
}

// run is one run under way.
type run struct {
	Config
	client *http.Client
	start  time.Time
	// refused marks the transactions that a node turned down.
	refused  []bool
	reasons  reasons
	answered atomic.Int64
	taken    atomic.Int64
	// followers is by shard, like Network.Shards.
	followers [][]*follower
}

// Run offers the load and reports on it.
func Run(ctx context.Context, c Config) (*Report, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	if c.Progress == nil {
		c.Progress = func(string) {}
	}
	r := &run{Config: c, client: newClient(), refused: make([]bool, c.Txs())}
	defer r.client.CloseIdleConnections()
	if err := c.Workload.prepare(ctx, r); err != nil {
		return nil, err
	}
	following, stop := context.WithCancel(ctx)
	defer stop()
	for _, endpoints := range c.Network.Shards {
		var followers []*follower
		for _, url := range endpoints {
			f, err := follow(following, url)
			if err != nil {
				return nil, err
			}
			followers = append(followers, f)
		}
		r.followers = append(r.followers, followers)
	}

	r.start = time.Now()
	usage, err := r.load(ctx)
	if stop(); err != nil {
		return nil, err
	}
	c.Progress("reading the blocks")
	report, err := r.tally(ctx)
	if err == nil {
		report.Usage = usage.perTx(report.CommittedPerSecond * c.Duration.Seconds() / float64(len(c.Network.Shards)))
	}
	return report, err
}

// load offers every transaction and waits for those that were taken, for as long as Drain allows.
func (r *run) load(ctx context.Context) (used usage, err error) {
	end := r.Warmup + r.Duration
	loading, cancel := context.WithDeadline(ctx, r.start.Add(end+r.Drain))
	defer cancel()
	var tasks errgroup.Group
	for shard, endpoints := range r.Network.Shards {
		for index := range endpoints {
			tasks.Go(func() error { r.offer(loading, shard, index); return nil })
		}
	}
	tasks.Go(func() error { used = r.measureUsage(loading); return nil })

	ticker := time.NewTicker(50 * time.Millisecond)
	defer ticker.Stop()
	for told := r.start; loading.Err() == nil && err == nil; {
		<-ticker.C
		var inBlocks int64
		inBlocks, err = r.inBlocks()
		answered, taken := r.answered.Load(), r.taken.Load()
		if time.Since(told) >= time.Second {
			told = told.Add(time.Second)
			r.Progress(fmt.Sprintf("%4.0fs  offered %d, refused %d, in blocks %d",
				time.Since(r.start).Seconds(), min(r.Txs(), r.dueBy(time.Since(r.start))), answered-taken, inBlocks))
		}
		// Blocks may hold others' transactions too, so the wait ends only at an empty block.
		if answered == int64(r.Txs()) && inBlocks >= taken && time.Since(r.start) > end && r.quiet() {
			break
		}
	}
	cancel()
	return used, cmp.Or(tasks.Wait(), err, ctx.Err())
}

// inBlocks counts the transactions in the blocks that all nodes have announced.
func (r *run) inBlocks() (total int64, err error) {
	for _, followers := range r.followers {
		least := int64(maxTxs)
		for _, f := range followers {
			txs, _, failure := f.status()
			least, err = min(least, txs), cmp.Or(err, failure)
		}
		total += least
	}
	return total, err
}

func (r *run) quiet() bool {
	for _, followers := range r.followers {
		for _, f := range followers {
			if _, quiet, _ := f.status(); !quiet {
				return false
			}
		}
	}
	return true
}

// route returns the shard of a transaction, and which of that shard's nodes is given it.
func (r *run) route(tx int) (shard, endpoint int) {
	shards := r.Network.Shards
	shard = tx % len(shards)
	return shard, tx / len(shards) % len(shards[shard])
}
