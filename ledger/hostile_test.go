package ledger_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/ledger"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/wire"
)

func TestACertifiedBlockThatCannotBeExecutedIsTheCommitteesFault(t *testing.T) {
	t.Parallel()
	taking := func(in membership.Intake) func(*wire.MsgBlock) {
		return func(b *wire.MsgBlock) { b.Intake = state.Intake{Membership: in}.Encode() }
	}
	accusing := func(shard uint32, in membership.Intake) func(*wire.MsgBlock) {
		return func(b *wire.MsgBlock) {
			b.Evidence = []*wire.Evidence{{First: wire.Vote{Ballot: wire.Ballot{Shard: shard, Height: 1}}}}
			taking(in)(b)
		}
	}
	dated := membership.Intake{Occasions: make([]membership.OffenceTime, 1)}
	for _, c := range []struct {
		shard  uint32
		spoil  func(*wire.MsgBlock)
		reason string
	}{
		{1, func(b *wire.MsgBlock) { b.Intake = []byte("junk") }, "malformed intake"},
		{1, func(b *wire.MsgBlock) { b.Header.Parent = crypto.Hash{1} }, "has forked"},
		{1, func(b *wire.MsgBlock) { b.Intake = state.Intake{Proofs: []byte("junk")}.Encode() }, "messages are invalid"},
		{1, func(b *wire.MsgBlock) { b.Txs = []wire.Tx{wire.NewTx(crossshard.Message{Destination: 1}.Tx())} }, "has a proof for"},
		{1, taking(membership.Intake{Plan: &membership.Excerpt{Seats: make([]membership.Seat, 3)}}), "3 seats"},
		{1, taking(membership.Intake{Announcements: []membership.Announcement{{Claim: membership.Claim{Seat: 9}}}}), "not waiting for that seat"},
		{1, accusing(0, membership.Intake{}), "does not date"},
		{0, accusing(7, dated), "does not exist"},
		{0, taking(membership.Intake{Checkpoints: []membership.Checkpoint{{Shard: 7}}}), "checkpoint"},
		{0, taking(membership.Intake{Plan: &membership.Excerpt{Seats: make([]membership.Seat, 1)}}), "no plan"},
	} {
		t.Run(c.reason, func(t *testing.T) {
			l := newShardPair(t).shards[c.shard]
			block := l.propose()
			c.spoil(block)
			block.Seal()
			l.self.Tell(actors.AcceptBlock{Block: block, Certificate: certificateOf(&block.Header)})
			cause := toldBy[haltedBy](l).cause
			require.ErrorIs(t, cause, ledger.ErrCommittee)
			require.ErrorContains(t, cause, c.reason)
			_, executed := l.Progress()
			require.Zero(t, executed)
		})
	}
}

func TestALeaderLeavesOutWhatKeepsFailing(t *testing.T) {
	t.Parallel()
	for name, from := range map[string]uint32{"a checkpoint": 1, "an anchor and messages": 0} {
		t.Run(name, func(t *testing.T) {
			pair := newShardPair(t)
			source, leader := pair.shards[from], pair.shards[1-from]
			source.decide(withTxs(source.propose(), wire.NewTx([]byte("a"))))
			source.decide(source.propose())
			leader.proposeMessages(int(1 - from))
			cites := func(round uint32) (bool, *wire.MsgBlock) {
				block := leader.proposeIn(round)
				return len(block.Intake)+len(block.Txs) > 0 || block.Header.Anchor.Height > 0, block
			}

			// Two rounds fail at the first height, one at the second, and then none for a while.
			for _, failures := range []uint32{2, 1, 0, 0, 0, 0} {
				for round := range failures + 1 {
					cited, block := cites(round)
					require.Equal(t, round < failures, cited)
					if !cited {
						leader.decide(block)
					}
				}
			}
			for range 5 {
				cited, block := cites(0)
				if leader.decide(block); cited {
					return
				}
			}
			t.Fatal("the input is never tried again")
		})
	}
}

// optimist starts on a block as it accepts it, and drops that work at the next proposal call, as
// the Cosmos SDK does.
type optimist struct {
	letterSender
	mu      sync.Mutex
	started []byte
	dropped bool
	asked   int
}

func (o *optimist) PrepareProposal(ctx context.Context, r *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.dropped = true
	return o.letterSender.PrepareProposal(ctx, r)
}

func (o *optimist) ProcessProposal(_ context.Context, r *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.asked++
	tx := string(slices.Concat(r.Txs...))
	if tx == "fickle" && o.asked > 1 {
		o.started = nil
	} else if o.dropped = tx == "bad"; !o.dropped {
		o.started = r.Hash
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
}

func (o *optimist) FinalizeBlock(ctx context.Context, r *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.dropped && slices.Equal(o.started, r.Hash) {
		return nil, errors.New("the work on this block was dropped")
	}
	return o.letterSender.FinalizeBlock(ctx, r)
}

func TestADecidedBlockIsProcessedAgainAfterAnotherProposalCall(t *testing.T) {
	t.Parallel()
	prepare := func(l *pairedLedger, _ *wire.MsgBlock) { l.propose() }
	for name, c := range map[string]struct {
		tx      string
		between func(*pairedLedger, *wire.MsgBlock)
		asked   int
	}{
		"nothing comes between": {"a", func(*pairedLedger, *wire.MsgBlock) {}, 1},
		"another is rejected": {"a", func(l *pairedLedger, a *wire.MsgBlock) {
			require.Error(l.t, l.validate(withTxs(a, wire.NewTx([]byte("bad")))))
		}, 3},
		"another is prepared":            {"a", prepare, 2},
		"it is rejected the second time": {"fickle", prepare, 2},
	} {
		t.Run(name, func(t *testing.T) {
			app := new(optimist)
			l := newShardPairOf(t, app, letterSender{}).shards[0]
			block := withTxs(l.propose(), wire.NewTx([]byte(c.tx)))
			require.NoError(t, l.validate(block))
			c.between(l, block)
			l.self.Tell(actors.AcceptBlock{Block: block, Certificate: certificateOf(&block.Header)})
			require.EqualValues(t, 1, toldBy[actors.Executed](l).Tip.Height)
			require.Equal(t, c.asked, app.asked)
		})
	}
}

func TestCitingWhatDoesNotExistDoesNotDelayItOnceItDoes(t *testing.T) {
	t.Parallel()
	pair := newShardPair(t)
	leader, source := pair.shards[0], pair.shards[1]
	for i := range byte(3) {
		honest := leader.proposeIn(1)
		junk := *honest
		junk.Header.Round = 0
		junk.Header.Proposer[0], junk.Header.AppHash = i+1, []byte("junk")
		junk.Intake = state.Intake{Membership: membership.Intake{Checkpoints: []membership.Checkpoint{{Shard: 1, Pointer: wire.Pointer{Height: 1}}}}}.Encode()
		junk.Seal()
		require.Error(t, leader.validate(&junk))
		leader.decide(honest)
	}
	source.decide(source.propose())
	require.NotEmpty(t, leader.propose().Intake, "the checkpoint is withheld")
}
