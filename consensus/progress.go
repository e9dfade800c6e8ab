package consensus

import (
	"log/slog"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/wire"
)

// warnEvery is how often a persistent problem is logged.
const warnEvery = 10 * time.Second

// progress is the actor's state for metrics and logs.
type progress struct {
	at     machine.Position
	since  time.Time
	warned time.Time
	// behindAt is the height at which the node last logged that it was behind.
	behindAt int64
}

func (p *progress) mayWarn() bool {
	if time.Since(p.warned) < warnEvery {
		return false
	}
	p.warned = time.Now()
	return true
}

// moved notes that the machine is at another height, round or step. The caller holds the lock.
func (d *driver) moved(now time.Time, to machine.Position) {
	from := d.progress.at
	if from.Height == to.Height && !from.Decided && !from.BeforeGenesis {
		step := [...]*StepTime{&d.stats.Propose, &d.stats.GC1, &d.stats.GC2, &d.stats.BA}[from.Step-wire.StepPropose]
		step.Count++
		step.Total += now.Sub(d.progress.since)
	}
	if from.Height != to.Height || from.Round != to.Round {
		d.events.add(Event{Kind: EventNewRound, Time: now, Height: to.Height, Round: to.Round, Step: wire.StepPropose, Member: -1})
		if to.Round > 0 {
			d.cfg.Logger.Info("no block was decided; trying another round", "height", to.Height, "round", to.Round)
		}
	}
	d.progress.at, d.progress.since = to, now
}

func (d *driver) saw(now time.Time, vote *wire.Vote) {
	kind := EventVote
	if vote.Step == wire.StepPropose {
		kind = EventCompleteProposal
	}
	d.events.add(Event{
		Kind: kind, Time: now, Height: vote.Height, Round: vote.Round, Step: vote.Step, Block: vote.Block,
		Member: vote.Member, Address: d.executed.Tip.Next.Address(vote.Member), Signature: vote.Signature,
	})
}

func (d *driver) countDecision(header *wire.CertifiedHeader) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.stats.Decided[min(int(header.Certificate.Round), len(d.stats.Decided)-1)]++
	if header.ParentCertificate == nil {
		return
	}
	parentCommittee, self := d.executed.Committee, d.miner.Address()
	for member := range parentCommittee.Size() {
		if !header.ParentCertificate.Signers.Has(member) {
			d.stats.MissedVotes++
			if parentCommittee.Address(member) == self {
				d.stats.OwnMissedVotes++
			}
		}
	}
}

func (d *driver) watchForStalls() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			d.cfg.Self.Offer(checkOnStall{})
		case <-d.ctx.Done():
			return
		}
	}
}

// reportStall says why a height has taken longer than a failed round would explain.
func (d *driver) reportStall() {
	s, t := d.Snapshot(), d.cfg.Timing
	stalled := d.now().Sub(s.Start)
	if s.Height == 0 || stalled <= t.IdleInterval+2*t.RoundTimeout || !d.progress.mayWarn() {
		return
	}
	peers := len(d.cfg.Host.Holders(d.cfg.Shard))
	tip := d.cfg.Headers.Tip(d.cfg.Shard).Height
	if tip <= s.Height {
		d.cfg.Logger.Warn("the shard is not advancing", "height", s.Height, "round", s.Round, "for", stalled.Round(time.Second),
			"waiting_for", s.Waiting, "peers", peers)
		return
	}
	// The ledger reports only after a whole span of blocks, so one long wait is no sign of trouble.
	level := slog.LevelInfo
	if d.progress.behindAt == s.Height {
		level = slog.LevelWarn
	}
	d.progress.behindAt = s.Height
	d.cfg.Logger.Log(d.ctx, level, "this node is behind the shard", "height", s.Height, "shard_height", tip, "for", stalled.Round(time.Second),
		"waiting_for", "the ledger to fetch and execute the blocks", "peers", peers)
}
