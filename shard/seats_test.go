package shard

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/ledger"
	"github.com/shardmint/shardmint/wire"
)

// seatedFrom is a shard 1 whose committee changes at a height. Each header's anchor is its own height.
type seatedFrom struct {
	actors.Headers
	height, rootTip int64
	before, after   *wire.Committee
}

func (s seatedFrom) Tip(uint32) wire.Tip { return wire.Tip{Height: s.rootTip} }

func (s seatedFrom) Header(_ uint32, height int64) (*wire.CertifiedHeader, error) {
	return &wire.CertifiedHeader{BlockHeader: &wire.BlockHeader{Height: height, Anchor: wire.Pointer{Height: height}}}, nil
}

func (s seatedFrom) Committee(_ uint32, height int64) (*wire.Committee, error) {
	if height < s.height {
		return s.before, nil
	}
	return s.after, nil
}

func TestASeatIsTracedToThePlanThatGaveIt(t *testing.T) {
	founder, miner := crypto.NewMinerKey(), crypto.NewMinerKey()
	alone := func(key *crypto.MinerKey) *wire.Committee {
		committee, err := wire.NewCommittee([]wire.Member{{Key: key.PublicKey(), BLSKey: key.Binding().Key, Weight: 1}})
		require.NoError(t, err)
		return committee
	}
	// Only the plans at heights 40 and 99 of shard 0 seat the miner, and the first ten are pruned.
	errPruned := errors.New("pruned")
	planAt := func(h *wire.BlockHeader) (*membership.Plan, error) {
		due := founder
		if h.Height <= 10 {
			return nil, errPruned
		} else if h.Height == 40 || h.Height == 99 {
			due = miner
		}
		return &membership.Plan{Seats: [][]membership.Seat{{{Miner: miner.PublicKey()}}, {{Miner: due.PublicKey()}}}}, nil
	}
	for _, c := range []struct {
		from, rootTip int64
		want          error
	}{
		{42, 100, nil}, {101, 100, nil}, {41, 100, errUnplanned}, {43, 100, errUnplanned}, {2, 100, errUnplanned},
		{42, 39, membership.ErrWaiting}, {3, 100, errPruned},
	} {
		headers := seatedFrom{height: c.from, rootTip: c.rootTip, before: alone(founder), after: alone(miner)}
		err := traceSeat(headers, &wire.Chain{InitialHeight: 1}, wire.Tip{Shard: 1, Height: 100}, miner.PublicKey(), planAt)
		require.ErrorIs(t, err, c.want, "seated from height %d", c.from)
	}
}

func TestOnlyAFaultOfTheNodeStopsIt(t *testing.T) {
	for _, kind := range []error{ledger.ErrApplication, ledger.ErrCommittee, actors.ErrPanic} {
		require.True(t, haltsOnlyShard(fmt.Errorf("shard 1: %w", kind)))
		require.False(t, haltsOnlyShard(errors.Join(kind, store.ErrDiskFull)))
	}
	require.False(t, haltsOnlyShard(store.ErrChecksum))
}
