// Package evidence carries proof of double signing from wherever it is found to shard 0, whose
// leaders take it from their own pool. Every node relays it; the one that found it, or was given it
// by a client, also keeps it on disk and repeats it.
package evidence

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/base/env"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	// file is a list of encoded messages. Its name carries its format.
	file = "evidence.v1"
	// A cheat can make any amount of evidence against itself, which must not crowd out the rest.
	maxPerMiner = 16
	maxPooled   = 4096
	maxBytes    = 4 << 10
	// The pause between repeats doubles from the first to the longest.
	firstPause, longestPause = time.Second, 5 * time.Minute
)

var errKnown = errors.New("this node already has evidence of that offence")

// Config is what a pool needs of its node.
type Config struct {
	Chain   *wire.Chain
	Dir     string
	Host    *network.Host
	Headers actors.Headers
	// Membership returns shard 0's membership, or nil if the node does not hold that shard. Only it knows
	// what is committed or expired; other nodes go by MaxAge, generously.
	Membership func() *membership.Record
	MaxAge     time.Duration
	Logger     *slog.Logger
	// Env is nil except in the simulation.
	Env *env.Env
}

type entry struct {
	*wire.Evidence
	own bool
	// sent is when it was last gossiped, and pause how long this node waits to gossip its own again.
	sent  time.Time
	pause time.Duration
}

// Pool is safe for concurrent use.
type Pool struct {
	cfg   Config
	topic *network.Subscription
	added chan struct{}

	mu      sync.Mutex
	entries []*entry
	unsaved bool
}

// Open reads what the node had kept, and joins the topic.
func Open(cfg Config) (*Pool, error) {
	p := &Pool{cfg: cfg, added: make(chan struct{}, 1)}
	path := filepath.Join(cfg.Dir, file)
	data, err := vfs.ReadFile(p.cfg.Env.Disk(), path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	kept, err := list.Decode(data, maxPooled, wire.DecodeAs[*wire.Evidence])
	if err != nil {
		return nil, fmt.Errorf("%s is damaged: %w; delete it, and only evidence that is not yet committed is lost", path, err)
	}
	for _, e := range kept {
		p.entries = append(p.entries, &entry{Evidence: e, own: true, pause: firstPause})
	}
	if p.topic, err = cfg.Host.Join(network.EvidenceTopic(), maxBytes, p.handle); err != nil {
		return nil, err
	}
	return p, nil
}

// Close leaves the topic. Run must have returned.
func (p *Pool) Close() {
	p.topic.Leave()
	p.save()
}

// Found takes what this node's consensus has seen. It does not wait for the disk or the network.
func (p *Pool) Found(e *wire.Evidence) {
	if p.add(e, true) == nil {
		shard, height := e.Place()
		p.cfg.Logger.Warn("a miner signed twice", "shard", shard, "height", height, "miner", e.Miner.Address(), "step", e.First.Step)
	}
}

// Submit takes a client's evidence.
func (p *Pool) Submit(e *wire.Evidence) error {
	if err := p.check(e); err != nil {
		return err
	}
	return p.add(e, true)
}

// Pending returns the evidence that shard 0 may still commit: each shard's oldest, then each one's second,
// and so on. So evidence that no block can include does not crowd out that of other shards.
func (p *Pool) Pending() []*wire.Evidence {
	p.mu.Lock()
	defer p.mu.Unlock()
	var turns [wire.MaxBlockEvidence][]*wire.Evidence
	seen := map[uint32]int{}
	for _, e := range p.entries {
		if turn := seen[e.First.Shard]; turn < len(turns) {
			turns[turn] = append(turns[turn], e.Evidence)
			seen[e.First.Shard]++
		}
	}
	pending := slices.Concat(turns[:]...)
	return pending[:min(len(pending), wire.MaxBlockEvidence)]
}

func (p *Pool) handle(_ context.Context, _ network.PeerID, data []byte) network.Verdict {
	e, err := wire.DecodeAs[*wire.Evidence](data)
	if err != nil || e.Verify(p.cfg.Chain.ID) != nil {
		return network.Reject
	}
	if p.check(e) != nil {
		return network.Ignore
	}
	if err := p.add(e, false); err == nil || errors.Is(err, errKnown) && p.due(e) {
		return network.Accept
	}
	return network.Ignore
}

// check returns an error unless e shows a member signing twice, and shard 0 may still take it.
func (p *Pool) check(e *wire.Evidence) error {
	shard, height := e.Place()
	_, err := membership.CheckOffence(p.cfg.Chain.ID, p.cfg.Chain.Shards(), p.cfg.Headers, e)
	if errors.Is(err, membership.ErrWaiting) {
		// The height under way has no header yet, but its committee is known.
		if tip := p.cfg.Headers.Tip(shard); height == tip.Height+1 {
			if _, member := tip.Next.IndexOf(e.Miner.Address()); member {
				err = nil
			}
		}
	}
	if err != nil {
		return err
	}
	return p.fresh(e)
}

func (p *Pool) fresh(e *wire.Evidence) error {
	if r := p.cfg.Membership(); r != nil {
		return r.Fresh(e)
	}
	if h, err := p.cfg.Headers.Header(e.Place()); err == nil && p.cfg.Headers.Tip(0).Time.Sub(h.Time)/2 > p.cfg.MaxAge {
		return membership.ErrExpired
	}
	return nil
}

func (p *Pool) add(e *wire.Evidence, own bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	against := 0
	for _, other := range p.entries {
		if sameOffence(other.Evidence, e) {
			return errKnown
		}
		if other.Miner == e.Miner {
			against++
		}
	}
	if against >= maxPerMiner || len(p.entries) >= maxPooled && !p.evictFor(e.First.Shard) {
		return fmt.Errorf("this node already has %d pieces of evidence against that miner, and %d in all", against, len(p.entries))
	}
	added := &entry{Evidence: e, own: own, pause: firstPause}
	if !own {
		added.sent = time.Now()
	}
	p.entries, p.unsaved = append(p.entries, added), p.unsaved || own
	select {
	case p.added <- struct{}{}:
	default:
	}
	return nil
}

// evictFor drops the newest evidence of the shard that has the most, if that is then still no
// less than this shard's. The caller holds the lock.
func (p *Pool) evictFor(shard uint32) bool {
	counts, most, newest := map[uint32]int{}, 0, 0
	for i, e := range p.entries {
		if counts[e.First.Shard]++; counts[e.First.Shard] >= most {
			most, newest = counts[e.First.Shard], i
		}
	}
	if most <= counts[shard]+1 {
		return false
	}
	p.unsaved = p.unsaved || p.entries[newest].own
	p.entries = slices.Delete(p.entries, newest, newest+1)
	return true
}

// due reports whether a repeat of known evidence is to be relayed, and counts it as sent if so.
func (p *Pool) due(e *wire.Evidence) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.entries, func(other *entry) bool { return sameOffence(other.Evidence, e) })
	if i < 0 || time.Since(p.entries[i].sent) < firstPause/2 {
		return false
	}
	p.entries[i].sent = time.Now()
	return true
}

func sameOffence(a, b *wire.Evidence) bool {
	return a.Miner == b.Miner && a.First.Shard == b.First.Shard && a.First.Height == b.First.Height
}

// Run saves, repeats and forgets evidence until ctx ends.
func (p *Pool) Run(ctx context.Context) {
	for {
		var again <-chan time.Time
		if p.sweep() {
			again = time.After(firstPause / 2)
		}
		p.save()
		select {
		case <-ctx.Done():
			return
		case <-p.added:
		case <-again:
		}
	}
}

// sweep reports whether any evidence is left.
func (p *Pool) sweep() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.entries = slices.DeleteFunc(p.entries, func(e *entry) bool {
		spent := p.fresh(e.Evidence) != nil
		p.unsaved = p.unsaved || spent && e.own
		return spent
	})
	for _, e := range p.entries {
		if e.own && time.Since(e.sent) >= e.pause {
			e.sent, e.pause = time.Now(), min(2*e.pause, longestPause)
			p.topic.Publish(wire.Encode(e.Evidence))
		}
	}
	return len(p.entries) > 0
}

func (p *Pool) save() {
	p.mu.Lock()
	unsaved := p.unsaved
	var data []byte
	for _, e := range p.entries {
		if unsaved && e.own {
			data = list.Append(data, wire.Encode(e.Evidence))
		}
	}
	p.unsaved = false
	p.mu.Unlock()
	if !unsaved {
		return
	}
	if err := vfs.WriteAtomic(p.cfg.Env.Disk(), filepath.Join(p.cfg.Dir, file), data, 0o600); err != nil {
		p.cfg.Logger.Error("cannot save evidence; it is kept until the node stops", "err", err)
	}
}
