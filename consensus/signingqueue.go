package consensus

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/consensus/internal/wal"
	"github.com/shardmint/shardmint/wire"
)

// signingQueue writes the WAL, signs and sends, in that order, on a goroutine of its own, so that the
// actor goes on counting votes while the disk or the signer works. It stops at the first failure.
type signingQueue struct {
	driver *driver
	log    *wal.Log

	mu    sync.Mutex
	jobs  []job
	ready chan struct{}

	warned time.Time
}

type job struct {
	height int64
	action machine.Action
}

func newSigningQueue(d *driver) *signingQueue {
	return &signingQueue{driver: d, ready: make(chan struct{}, 1)}
}

// submit never blocks. If the shard gets ahead of a slow disk, the work of old heights is dropped.
func (s *signingQueue) submit(height int64, action machine.Action) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.jobs = append(slices.DeleteFunc(s.jobs, func(j job) bool { return j.height < height-1 }), job{height, action})
	select {
	case s.ready <- struct{}{}:
	default:
	}
}

func (s *signingQueue) next() (next job, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.jobs) == 0 {
		return job{}, false
	}
	next = s.jobs[0]
	s.jobs = slices.Delete(s.jobs, 0, 1)
	return next, true
}

func (s *signingQueue) run() {
	d := s.driver
	defer func() {
		// The signer may come from an embedding program, and its panic must not stop other shards.
		if reason := recover(); reason != nil {
			d.cfg.Self.Tell(failed{fmt.Errorf("saving or signing panicked: %v", reason)})
		}
	}()
	for d.ctx.Err() == nil {
		j, ok := s.next()
		if !ok {
			select {
			case <-s.ready:
			case <-d.ctx.Done():
			}
		} else if err := s.do(j); errors.Is(err, ErrRefused) {
			s.refused(j, err)
		} else if err != nil {
			d.cfg.Self.Tell(failed{fmt.Errorf("height %d: %w", j.height, err)})
			return
		}
	}
}

func (s *signingQueue) do(j job) error {
	switch a := j.action.(type) {
	case machine.Save:
		s.log.Add(j.height, a.Record)
	case machine.SignCredential:
		return s.signCredential(a)
	case machine.Sign:
		if err := s.log.Sync(); err != nil {
			return err
		}
		return s.sign(a)
	}
	return nil
}

func (s *signingQueue) signCredential(a machine.SignCredential) error {
	d := s.driver
	proof, err := d.cfg.Signer.SignCredential(d.cfg.Chain.ID, a.Sortition, a.Seed)
	if err != nil {
		return err
	}
	credential := &wire.Credential{Race: a.Sortition, Member: a.Member, Proof: proof}
	// The gate rejects a credential that does not pass the threshold, and ignores a stale one.
	if result := d.gate.AdmitOwn(d.now(), credential, 0); result.Verdict != gate.Reject && result.Message != nil {
		d.publish(credential)
		d.deliver(result, true)
	}
	return nil
}

func (s *signingQueue) sign(a machine.Sign) (err error) {
	d := s.driver
	var result gate.Result
	if a.Ballot.Step == wire.StepPropose {
		proposal := &wire.LeaderProposalMessage{PublicKey: d.miner, Block: a.Block}
		if proposal.Signature, err = d.cfg.Signer.SignProposal(d.cfg.Chain.ID, a.Ballot); err != nil {
			return err
		}
		d.publishCompact(proposal)
		result = d.gate.AdmitOwn(d.now(), proposal, proposal.Size())
	} else {
		vote := &wire.Vote{Ballot: a.Ballot, Member: a.Member}
		if vote.Share, vote.Signature, err = d.cfg.Signer.SignVote(d.cfg.Chain.ID, a.Ballot); err != nil {
			return err
		}
		d.publish(vote)
		result = d.gate.AdmitOwn(d.now(), vote, 0)
	}
	if result.Err != nil {
		d.cfg.Logger.Error("this node's own proposal is invalid", "height", a.Ballot.Height, "err", result.Err)
	}
	d.deliver(result, true)
	return nil
}

func (s *signingQueue) refused(j job, err error) {
	d := s.driver
	d.mu.Lock()
	d.stats.Refusals++
	d.mu.Unlock()
	if time.Since(s.warned) >= warnEvery {
		s.warned = time.Now()
		d.cfg.Logger.Warn("going on without a signature", "height", j.height, "err", err)
	}
	if sign, ok := j.action.(machine.Sign); ok {
		d.cfg.Self.Tell(machine.Refused{Ballot: sign.Ballot})
	}
}

// close is called once run has returned.
func (s *signingQueue) close() error {
	if s.log == nil {
		return nil
	}
	return s.log.Close()
}
