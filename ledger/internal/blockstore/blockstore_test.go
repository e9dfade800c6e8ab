package blockstore

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

var channels = channel.Params{Shards: 1, MaxPayloadBytes: 1 << 10, MaxBacklogMessages: 10, MaxBacklogBytes: 1 << 20}

// chain writes blocks to a store as the ledger does.
type chain struct {
	*Store
	t         *testing.T
	committee wiretest.Committee
	tip       wire.Tip
	state     state.State
}

func membershipOf(c wiretest.Committee) membership.State {
	founder := membership.Founder{Key: c.Keys[0].PublicKey(), BLSKey: c.Keys[0].Binding().Key, Power: 1}
	return membership.Genesis(membership.Rules{ChainID: wiretest.ChainID, Shards: 1}, []membership.Founder{founder}, nil, c.Committee, wiretest.NewChain(c).Time)
}

func newChain(t *testing.T) *chain {
	c := &chain{t: t, committee: wiretest.NewCommittee("first", 1)}
	c.tip = wiretest.NewChain(c.committee).Origin(0)
	c.state = state.State{Params: *cmttypes.DefaultConsensusParams(), Channels: channel.NewState(channels), Membership: membershipOf(c.committee)}
	c.open(t.TempDir())
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	require.Zero(t, c.Span())
	require.NoError(t, c.Begin(c.state))
	return c
}

func (c *chain) open(dir string) {
	opened, err := Open(vfs.OS{}, dir, channels, nil)
	require.NoError(c.t, err)
	c.Store = opened
}

func (c *chain) reopen() {
	require.NoError(c.t, c.Close())
	c.open(c.dir)
}

func decide(c wiretest.Committee, tip wire.Tip, txs ...string) Decided {
	block := c.Block(tip, txs...)
	return Decided{block, c.Decide(block).Certificate}
}

func resultsFor(txs ...string) *abci.ResponseFinalizeBlock {
	results := &abci.ResponseFinalizeBlock{AppHash: []byte("hash"), Events: []abci.Event{{Type: "block"}}}
	for i, tx := range txs {
		results.TxResults = append(results.TxResults, &abci.ExecTxResult{Code: uint32(i), Log: strings.ToUpper(tx)})
	}
	return results
}

// extend stores and executes a block. seats, if set, is the membership after it.
func (c *chain) extend(seats *membership.State, txs ...string) Decided {
	d := decide(c.committee, c.tip, txs...)
	require.NoError(c.t, c.SaveBlock(d))
	next := c.state
	next.Height++
	next.AppHash = fmt.Append(nil, "after ", next.Height)
	if seats != nil {
		next.Membership = *seats
	}
	_, err := c.SaveExecuted(c.state, resultsFor(txs...), func(*store.Batch) (state.State, error) { return next, nil })
	require.NoError(c.t, err)
	c.state, c.tip = next, wire.TipAt(d.Block.Certified(d.Certificate), c.committee.Committee)
	return d
}

func (c *chain) requireState(want state.State) {
	got, err := c.State(want.Height)
	require.NoError(c.t, err)
	require.Equal(c.t, want.Encode(), got.Encode())
	require.Equal(c.t, want.Membership.Record.Encode(), got.Membership.Record.Encode())
}

func TestWhatIsStoredComesBackAfterARestart(t *testing.T) {
	c := newChain(t)
	c.extend(nil)
	txs := []string{"", strings.Repeat("long", 5000), "short"}
	stored := c.extend(nil, txs...)
	c.reopen()

	require.Equal(t, Span{1, 2}, c.Span())
	c.requireState(c.state)
	d, err := c.Block(2)
	require.NoError(t, err)
	require.Equal(t, stored.Encode(), d.Encode())
	for height, want := range map[int64]*abci.ResponseFinalizeBlock{1: resultsFor(), 2: resultsFor(txs...)} {
		results, err := c.Results(height)
		require.NoError(t, err)
		require.Equal(t, want, results)
	}
	for i, tx := range txs {
		found, err := c.Tx(2, uint32(i))
		require.NoError(t, err)
		require.Equal(t, tx, string(found.Tx))
		require.Equal(t, *resultsFor(txs...).TxResults[i], found.Result)
	}
	_, err = c.Block(3)
	require.ErrorIs(t, err, ErrMissing)
}

func TestABlockCountsOnlyOnceItIsExecuted(t *testing.T) {
	c := newChain(t)
	require.NoError(t, c.SaveBlock(decide(c.committee, c.tip, "tx")))
	failure := errors.New("failed")
	_, err := c.SaveExecuted(c.state, resultsFor("tx"), func(*store.Batch) (state.State, error) { return state.State{}, failure })
	require.ErrorIs(t, err, failure)
	c.reopen()
	require.Equal(t, Span{1, 0}, c.Span())
	_, err = c.Block(1)
	require.NoError(t, err)
}

func TestRewindKeepsTheBlockAndForgetsItsMembership(t *testing.T) {
	c := newChain(t)
	tip, genesis := c.tip, c.state
	c.extend(new(membershipOf(wiretest.NewCommittee("wrong", 1))), "tx")
	require.NoError(t, c.Rewind())
	require.ErrorContains(t, c.Rewind(), "no block to take back")
	c.reopen()
	require.Equal(t, Span{1, 0}, c.Span())
	_, err := c.Block(1)
	require.NoError(t, err)

	c.tip, c.state = tip, genesis
	c.extend(nil, "tx")
	c.requireState(c.state)
}

func TestSaveAppHashRecordsAClassicApplicationsHash(t *testing.T) {
	c := newChain(t)
	results := resultsFor("tx")
	c.state.Height, c.state.AppHashPending, results.AppHash = 1, true, nil
	_, err := c.SaveExecuted(state.State{Membership: c.state.Membership}, results, func(*store.Batch) (state.State, error) { return c.state, nil })
	require.NoError(t, err)
	c.state.AppHashPending, c.state.AppHash, results.AppHash = false, []byte("late"), []byte("late")
	require.NoError(t, c.SaveAppHash(c.state))
	c.requireState(c.state)
	got, err := c.Results(1)
	require.NoError(t, err)
	require.Equal(t, results, got)
}

func TestPruningKeepsTheStateBeforeTheFirstBlockAndItsOlderMembership(t *testing.T) {
	c := newChain(t)
	c.extend(new(membershipOf(wiretest.NewCommittee("second", 1))))
	c.extend(nil)
	c.extend(nil)
	before := c.state
	c.extend(new(membershipOf(wiretest.NewCommittee("third", 1))), "tx")
	require.NoError(t, c.Prune(4))
	c.reopen()

	require.Equal(t, Span{4, 4}, c.Span())
	c.requireState(before)
	c.requireState(c.state)
	for kind, height := range map[byte]int64{blockKey: 3, resultsKey: 3, stateKey: 2, recordKey: 0} {
		require.ErrorIs(t, c.view(kind, height, func([]byte) error { return nil }), ErrMissing, "%c", kind)
	}
}

// spoil flips a bit in the file, among those with an extension, that holds the text.
func spoil(t *testing.T, dir, extension, text string) {
	files, err := filepath.Glob(filepath.Join(dir, "*"+extension))
	require.NoError(t, err)
	for _, path := range files {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		if at := bytes.Index(data, []byte(text)); at >= 0 {
			data[at] ^= 1
			require.NoError(t, os.WriteFile(path, data, 0o600))
			return
		}
	}
	t.Fatalf("no file has %q", text)
}

func TestEveryReaderReportsADamagedValue(t *testing.T) {
	c := newChain(t)
	c.extend(nil, strings.Repeat("large", 2000))
	c.extend(nil, strings.Repeat("later", 2000))
	require.NoError(t, c.Close())
	spoil(t, c.dir, ".vlog", "largelarge")
	spoil(t, c.dir, ".vlog", "LARGELARGE")
	c.open(c.dir)

	_, block := c.Block(1)
	_, served := c.AppendBlock(nil, 1)
	_, results := c.Results(1)
	_, tx := c.Tx(1, 0)
	for _, err := range []error{block, served, results, tx, c.AwaitDamage(t.Context())} {
		require.ErrorIs(t, err, store.ErrChecksum)
		require.ErrorContains(t, err, c.dir+" is damaged")
	}
}

func TestADamagedTableIsRefusedAtTheStart(t *testing.T) {
	c := newChain(t)
	c.extend(nil, "small")
	require.NoError(t, c.Close())
	spoil(t, c.dir, ".sst", "SMALL")
	_, err := Open(vfs.OS{}, c.dir, channels, nil)
	require.ErrorIs(t, err, store.ErrChecksum)
	require.ErrorContains(t, err, c.dir+" is damaged")
}

func TestDecodeRefusesPartsThatDoNotBelongTogether(t *testing.T) {
	committee := wiretest.NewCommittee("first", 1)
	tip := wiretest.NewChain(committee).Origin(0)
	d, other := decide(committee, tip, "tx"), decide(committee, tip, "other")
	_, err := Decode(Decided{d.Block, other.Certificate}.Encode())
	require.ErrorContains(t, err, "certificate is not for the block")
	d.Block.Txs = other.Block.Txs
	_, err = Decode(d.Encode())
	require.Error(t, err)
}

func FuzzDecode(f *testing.F) {
	committee := wiretest.NewCommittee("first", 1)
	tip := wiretest.NewChain(committee).Origin(0)
	f.Add(decide(committee, tip).Encode())
	f.Add(decide(committee, tip, "a", "", "b").Encode())
	f.Add([]byte{0, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		if d, err := Decode(data); err == nil {
			again, err := Decode(d.Encode())
			require.NoError(t, err)
			require.Equal(t, d.Encode(), again.Encode())
		}
	})
}

func FuzzDecodeResults(f *testing.F) {
	for _, results := range []*abci.ResponseFinalizeBlock{{}, resultsFor("a", "")} {
		data, err := appendResults(nil, results)
		require.NoError(f, err)
		f.Add(data)
	}
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, data []byte) {
		if results, err := decodeResults(data); err == nil {
			encoded, err := appendResults(nil, results)
			require.NoError(t, err)
			again, err := decodeResults(encoded)
			require.NoError(t, err)
			require.Equal(t, results.String(), again.String())
		}
	})
}
