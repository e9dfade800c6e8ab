package consensus

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

func TestMembersAndObserversDecideTheSameBlocks(t *testing.T) {
	t.Parallel()
	s := newShard(t, 4)
	s.members()
	observer, unseated := s.add(nil), s.add(wiretest.Key("unseated"))
	s.start(s.nodes...)
	s.decide(5, s.nodes...)

	require.False(t, observer.Snapshot().Voting)
	require.False(t, unseated.Snapshot().Voting)
	eventually(t, "a member that votes", func() bool { return s.nodes[0].Snapshot().Voting })
	require.Positive(t, s.nodes[0].Snapshot().Stats.Propose.Total)
	eventually(t, "a header for the main thread", func() bool { return observer.ledger.announced.Load() >= 5 })

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for cursor, kinds := uint64(0), map[EventKind]bool{}; len(kinds) < 3; {
		events, next, err := observer.Events(ctx, cursor)
		require.NoError(t, err)
		for _, e := range events {
			if kinds[e.Kind] = true; e.Kind != EventNewRound {
				require.Equal(t, s.committee.Address(e.Member), e.Address)
			}
		}
		cursor = next
	}
}

func TestTwoSayWhoIsMissingThreeGoOnAndAllResume(t *testing.T) {
	t.Parallel()
	s := newShard(t, 4)
	nodes := s.members()
	s.start(nodes[:2]...)
	nodes[0].awaitLog("the shard is not advancing")
	absent := []crypto.Address{s.committee.Address(2), s.committee.Address(3)}
	eventually(t, "the names of the missing", func() bool {
		stuck := nodes[0].Snapshot()
		return slices.Equal(stuck.Missing, absent) && strings.Contains(stuck.Waiting, absent[1].String())
	})
	require.Empty(t, s.decided.after(0))

	s.start(nodes[2])
	s.decide(3, nodes[:3]...)
	require.Positive(t, nodes[0].Snapshot().Stats.MissedVotes)
	s.start(nodes[3])
	s.decide(2, nodes...)

	for _, n := range nodes {
		n.stop()
	}
	s.start(nodes...)
	s.decide(3, nodes...)
	for _, n := range nodes {
		require.Zero(t, n.Snapshot().Stats.Refusals, "the log should have kept the member from asking")
		n.locked(func() { require.Empty(t, n.evidence) })
	}
}

func TestTwoProcessesWithOneKeyAreCaught(t *testing.T) {
	t.Parallel()
	s := newShard(t, 4)
	honest := s.members()[1:]
	s.add(s.committee.Keys[0])
	s.start(s.nodes...)
	for _, n := range honest {
		var evidence []*wire.Evidence
		eventually(t, "evidence", func() bool {
			n.locked(func() { evidence = n.evidence })
			return len(evidence) > 0
		})
		require.NoError(t, evidence[0].Verify(s.chain.ID))
		require.Equal(t, s.committee.Keys[0].PublicKey(), evidence[0].Miner)
	}
	s.nodes[0].awaitLog("stop the other process")
	s.decide(3, honest...)
}

// flakySigner asks fail before and after each signature that needs a record.
type flakySigner struct {
	Signer
	fail func() error
}

func (s flakySigner) SignProposal(chainID string, b wire.Ballot) (signature crypto.Signature, err error) {
	if err := s.fail(); err != nil {
		return signature, err
	}
	signature, err = s.Signer.SignProposal(chainID, b)
	return signature, errors.Join(err, s.fail())
}

func (s flakySigner) SignVote(chainID string, b wire.Ballot) (share crypto.BLSSignature, signature crypto.Signature, err error) {
	if err := s.fail(); err != nil {
		return share, signature, err
	}
	share, signature, err = s.Signer.SignVote(chainID, b)
	return share, signature, errors.Join(err, s.fail())
}

// failAt makes the node's signer fail once, at one of the moments around its signatures.
func (n *node) failAt(moment int64, err error) {
	var moments atomic.Int64
	n.wrap = func(signer Signer) Signer {
		return flakySigner{signer, func() error {
			if moments.Add(1) == moment {
				return err
			}
			return nil
		}}
	}
}

// A height writes the log and then the signer's record, for the proposal, GC1 and GC2.
func TestAStopAfterEachDurableWriteNeedsNoRepair(t *testing.T) {
	for moment := int64(1); moment <= 6; moment++ {
		t.Run(fmt.Sprint(moment), func(t *testing.T) {
			t.Parallel()
			s := newShard(t, 1)
			s.timing.RoundTimeout = patience
			n, broken := s.members()[0], errors.New("the disk is gone")
			n.failAt(moment, broken)
			s.start(n)
			require.ErrorIs(t, n.awaitHalt(), broken)
			n.stop()
			stopped := time.Now()
			require.Empty(t, s.decided.after(0))

			require.NoError(t, n.signer.Close())
			var err error
			n.signer, err = OpenFileSigner(n.key, filepath.Join(n.dir, "signer"))
			require.NoError(t, err)
			n.start()
			s.decide(2, n)
			require.True(t, s.decided.after(0)[0].Block.Header.Time.Before(stopped), "the block in the log is the one decided")
			require.Zero(t, n.Snapshot().Stats.Refusals)
		})
	}
}

func TestARefusedSignatureIsAskedForAgain(t *testing.T) {
	t.Parallel()
	s := newShard(t, 1)
	s.timing.RoundTimeout = patience
	n := s.members()[0]
	n.failAt(3, fmt.Errorf("%w: it is unplugged", ErrRefused))
	s.start(n)
	s.decide(1, n)
	require.EqualValues(t, 1, n.Snapshot().Stats.Refusals)
	n.awaitLog("it is unplugged")
}

func TestADamagedLogHaltsAndTheSignerGuardsItsLoss(t *testing.T) {
	t.Parallel()
	s := newShard(t, 1)
	s.timing.RoundTimeout = patience
	n := s.members()[0]
	n.failAt(4, errors.New("stop after the GC1 vote"))
	s.start(n)
	require.Error(t, n.awaitHalt())
	n.stop()

	path := filepath.Join(n.cfg.Dir, "wal")
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	data[100] ^= 1
	require.NoError(t, os.WriteFile(path, data, 0o600))
	n.locked(func() { n.halted = nil })
	n.start()
	require.ErrorContains(t, n.awaitHalt(), path+" is damaged")
	n.stop()

	require.NoError(t, os.Remove(path))
	n.cfg.Timing.RoundTimeout = 200 * time.Millisecond
	n.start()
	s.decide(1, n)
	require.Positive(t, s.decided.after(0)[0].Certificate.Round, "the signer must refuse a second block for round 0")
}

func TestAPanicRestartsTheActorFromDisk(t *testing.T) {
	t.Parallel()
	s := newShard(t, 1)
	n := s.members()[0]
	s.start(n)
	s.decide(1, n)
	n.self.Tell(machine.Fetched{}) // It has no block.
	n.awaitLog("restarting from disk")
	s.decide(3, n)
	require.Zero(t, n.Snapshot().Stats.Refusals)
}

func TestRequestsThatTheLedgerLostAreRepeated(t *testing.T) {
	t.Parallel()
	s := newShard(t, 1)
	s.timing.RoundTimeout = 2 * patience
	n := s.members()[0]
	n.ledger.deaf.Store(true)
	s.start(n)
	eventually(t, "a request for a block", func() bool { return n.ledger.lost.Load() > 0 })
	require.Equal(t, "this node's ledger to make a block", n.Snapshot().Waiting)
	n.ledger.deaf.Store(false)
	n.ledgerRef.Tell(actors.AskExecuted{})
	s.decide(1, n)
}

func TestARequestExpiresWithItsRound(t *testing.T) {
	t.Parallel()
	s := newShard(t, 1)
	n := s.members()[0]
	n.ledger.deaf.Store(true)
	s.start(n)
	eventually(t, "a request for a block", func() bool { return n.ledger.lost.Load() > 0 })
	n.ledger.mu.Lock()
	first := n.ledger.unanswered[0]
	n.ledger.mu.Unlock()
	eventually(t, "its expiry", first.Expiry.Passed)
	require.Greater(t, n.Snapshot().Round, first.Round)
}

func TestABlockWhoseHeaderAloneWasStoredComesFromTheLog(t *testing.T) {
	t.Parallel()
	s := newShard(t, 1)
	n := s.members()[0]
	n.ledger.away.Store(true)
	s.start(n)
	eventually(t, "a header", func() bool { return n.ledger.header.Load() != nil })
	n.stop()

	header := n.ledger.header.Load()
	n.ledger.away.Store(false)
	n.cfg.Headers = headerAhead{n.ledger, header, wire.TipAt(header, s.committee.Committee)}
	n.start()
	eventually(t, "the block", func() bool { return n.ledger.Tip(0).Height > 0 })
	require.Equal(t, header.Hash(), s.decided.after(0)[0].Block.Hash())
}

// headerAhead is a header store that has the first header, whatever the ledger has.
type headerAhead struct {
	actors.Headers
	header *wire.CertifiedHeader
	tip    wire.Tip
}

func (h headerAhead) Tip(uint32) wire.Tip { return h.tip }

func (h headerAhead) Header(uint32, int64) (*wire.CertifiedHeader, error) { return h.header, nil }

func TestADecidedBlockIsFetchedByHash(t *testing.T) {
	t.Parallel()
	s := newShard(t, 1)
	s.timing.BlockInterval = 2 * patience // One block, and then silence.
	s.chain.Time = time.Now().Add(-time.Hour)
	member, late := s.members()[0], s.add(nil)
	s.start(member)
	eventually(t, "a block", func() bool { return member.Snapshot().Height == 2 })

	late.cfg.Headers = noSeek{late.ledger}
	s.start(late)
	eventually(t, "the start", func() bool { return late.Snapshot().Height == 1 })
	decided := s.decided.after(0)[0]
	late.self.Tell(decided.Block.Certified(decided.Certificate))
	eventually(t, "the block", func() bool { return late.ledger.Tip(0).Hash == decided.Certificate.Block })
}

type noSeek struct{ actors.Headers }

func (noSeek) Seek(uint32, int64) {}

func TestOpenRefusesABadConfig(t *testing.T) {
	t.Parallel()
	good := newShard(t, 1).members()[0].cfg
	for want, spoil := range map[string]func(*Config){
		"needs a Chain": func(c *Config) { c.Ledger = nil },
		"no shard 1":    func(c *Config) { c.Shard = 1 },
		"is negative":   func(c *Config) { c.Timing.RoundTimeout = -1 },
		"can have at":   func(c *Config) { c.MaxBlockBytes = wire.MaxBlockBytes + 1 },
		"cannot join":   func(*Config) {},
	} {
		cfg := good
		spoil(&cfg)
		_, err := Open(cfg)
		require.ErrorContains(t, err, want)
	}
}
