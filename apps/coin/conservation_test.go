package coin_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
)

// traffic is random clients, and a mempool for each shard that gossip has shuffled.
type traffic struct {
	*network
	random   *rand.Rand
	nonces   [4]uint64
	mempools [shards][][]byte
	// bounces and committed count what happened, so that a test can tell that it did.
	bounces, committed int
}

func newTraffic(t *testing.T, seed uint64) *traffic {
	tr := &traffic{network: newNetwork(t, coin.Genesis{}), random: rand.New(rand.NewPCG(seed, 0))}
	tr.unsendable = func() bool {
		if tr.random.IntN(5) > 0 {
			return false
		}
		tr.bounces++
		return true
	}
	return tr
}

// step submits a few transactions and commits a block on one shard.
func (tr *traffic) step() {
	random := tr.random
	for range 3 {
		i := random.IntN(len(funded))
		u, nonce := funded[i], tr.nonces[i]
		tx := u.pay(nonce, funded[random.IntN(len(funded))], 1+random.Uint64N(500), random.Uint64N(3))
		switch random.IntN(20) {
		case 0:
			tx = u.stake(nonce, newcomer, 1000)
		case 1:
			tx = u.unstake(nonce, newcomer)
		}
		if tr.shards[u.shard].check(tx)[0] == 0 {
			tr.nonces[i]++
			tr.mempools[u.shard] = slices.Insert(tr.mempools[u.shard], random.IntN(len(tr.mempools[u.shard])+1), tx)
		}
	}
	tr.commit(tr.shards[random.IntN(shards)], 1500)
}

func (tr *traffic) commit(s *shard, maxBytes int64) {
	s.release()
	block := s.prepare(maxBytes, tr.mempools[s.id]...)
	require.True(tr.t, s.accepts(append(slices.Clone(s.inbox), block...)...))
	for _, result := range s.block(block...).TxResults {
		require.Contains(tr.t, []uint32{0, coin.CodeStakeRefused}, result.Code, result.Log)
	}
	tr.committed += len(block)
	tr.mempools[s.id] = slices.DeleteFunc(tr.mempools[s.id], func(tx []byte) bool {
		return slices.ContainsFunc(block, func(other []byte) bool { return slices.Equal(tx, other) })
	})
	tr.recheck(s)
}

func (tr *traffic) recheck(s *shard) {
	for _, code := range s.recheck(tr.mempools[s.id]...) {
		require.Zero(tr.t, code, "what was accepted stays payable")
	}
}

func TestSupplyIsConserved(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			tr := newTraffic(t, seed)
			for range 150 {
				tr.step()
				var total uint64
				for _, s := range tr.shards {
					supply := s.supply()
					total += supply.Held() + supply.Sent - supply.Received
				}
				require.Equal(t, tr.supply, total)
			}
			for _, s := range tr.shards {
				tr.commit(s, 1<<20)
			}
			tr.unsendable = func() bool { return false }
			tr.settle()

			// The totals above are the application's own; these are the accounts themselves.
			total := tr.account(founder).Balance + tr.stakeOf(newcomer).Amount
			for i, u := range funded {
				total += tr.account(u).Balance
				require.Equal(t, tr.nonces[i], tr.account(u).Nonce, "every accepted transaction was applied once")
			}
			require.Equal(t, tr.supply, total)
			require.Greater(t, tr.bounces, 20)
			require.Greater(t, tr.committed, 300)
		})
	}
}

// restoreFromSnapshot replaces the application with a new one that has never seen InitChain.
func (s *shard) restoreFromSnapshot() {
	t := s.net.t
	var snapshot *abci.Snapshot
	require.Eventually(t, func() bool {
		list, err := s.ListSnapshots(t.Context(), &abci.RequestListSnapshots{})
		if err == nil && len(list.Snapshots) > 0 {
			snapshot = list.Snapshots[0]
		}
		return snapshot != nil && snapshot.Height == uint64(s.height)
	}, time.Minute, time.Millisecond)
	s.dir = t.TempDir()
	fresh := openApp(t, s.dir)
	_, err := fresh.OfferSnapshot(t.Context(), &abci.RequestOfferSnapshot{Snapshot: snapshot, AppHash: s.hash})
	require.NoError(t, err)
	for i := range snapshot.Chunks {
		chunk, err := s.LoadSnapshotChunk(t.Context(), &abci.RequestLoadSnapshotChunk{Height: snapshot.Height, Format: snapshot.Format, Chunk: i})
		require.NoError(t, err)
		res, err := fresh.ApplySnapshotChunk(t.Context(), &abci.RequestApplySnapshotChunk{Index: i, Chunk: chunk.Chunk})
		require.NoError(t, err)
		require.Equal(t, abci.ResponseApplySnapshotChunk_ACCEPT, res.Result)
	}
	s.App = fresh
}

func TestRestartsAndSnapshotsChangeNoHash(t *testing.T) {
	steady, troubled := newTraffic(t, 7), newTraffic(t, 7)
	restored := map[uint32]bool{}
	for step := range 150 {
		steady.step()
		troubled.step()
		for i, s := range troubled.shards {
			require.Equal(t, steady.shards[i].hash, s.hash, "shard %d at step %d", i, step)
			switch {
			case s.height == 20 && !restored[s.id]:
				s.restoreFromSnapshot()
				restored[s.id] = true
			case s.height > 0 && step%7 == 0:
				require.NoError(t, s.Close())
				s.App = openApp(t, s.dir)
			}
			troubled.recheck(s)
		}
	}
	require.Len(t, restored, shards)
}
