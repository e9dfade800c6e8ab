package abciorder

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/classic"
)

// puppet gives the answer that a test has set.
type puppet struct {
	abci.BaseApplication
	answer string
}

func (p *puppet) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	height, err := strconv.ParseInt(p.answer, 10, 64)
	return &abci.ResponseInfo{LastBlockHeight: height}, err
}

func (p *puppet) OfferSnapshot(context.Context, *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	return &abci.ResponseOfferSnapshot{Result: abci.ResponseOfferSnapshot_Result(abci.ResponseOfferSnapshot_Result_value[p.answer])}, nil
}

func (p *puppet) ApplySnapshotChunk(context.Context, *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_Result(abci.ResponseApplySnapshotChunk_Result_value[p.answer])}, nil
}

func (p *puppet) FinalizeBlock(context.Context, *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	if p.answer != "" {
		return nil, errors.New(p.answer)
	}
	return &abci.ResponseFinalizeBlock{}, nil
}

// Each script is calls with their answers. Those marked with ! must be reported, and no other.
func TestOnlyCallsOutOfOrderAreReported(t *testing.T) {
	for _, script := range []string{
		"info=0 init prepare process process extend verify finalize info=0 commit finalize commit",
		"info=4 finalize commit process finalize info=5 finalize commit",
		"info=0 init finalize info=0 init finalize commit",
		"info=0 offer=REJECT offer=ACCEPT chunk=RETRY chunk=RETRY_SNAPSHOT offer=ACCEPT info=0 chunk=ACCEPT info=9 finalize commit",
		"info=0 offer=REJECT_FORMAT info=0 init",
		"!init",
		"info=3 !init",
		"info=0 init !init",
		"info=0 !finalize",
		"info=0 init !commit",
		"info=0 init finalize !finalize",
		"info=0 init finalize !process",
		"info=0 init finalize=fails !commit",
		"info=0 init !offer=ACCEPT",
		"info=3 !offer=ACCEPT",
		"info=0 offer=REJECT !init",
		"info=0 offer=REJECT !chunk=ACCEPT",
		"info=0 offer=ABORT !offer=ACCEPT",
		"info=0 offer=UNKNOWN info=0 !init",
		"info=0 offer=ACCEPT chunk=ACCEPT info=0 !init",
		"info=0 offer=ACCEPT chunk=ACCEPT offer=REJECT info=0 !init",
		"info=0 offer=ACCEPT chunk=ACCEPT !finalize",
		"info=0 offer=ACCEPT info=9 !finalize",
		"info=0 offer=ACCEPT chunk=ABORT !offer=ACCEPT",
		"info=0 offer=ACCEPT chunk=RETRY_SNAPSHOT !chunk=ACCEPT",
		"info=0 offer=ACCEPT chunk=REJECT_SNAPSHOT !chunk=ACCEPT",
	} {
		var reported error
		p, ctx := new(puppet), t.Context()
		app := Watch(p, func(err error) { reported = err })
		calls := map[string]func() (any, error){
			"info": func() (any, error) { return app.Info(ctx, nil) },
			"init": func() (any, error) { return app.InitChain(ctx, nil) },
			"offer": func() (any, error) {
				return app.OfferSnapshot(ctx, &abci.RequestOfferSnapshot{Snapshot: &abci.Snapshot{Height: 9}})
			},
			"chunk":    func() (any, error) { return app.ApplySnapshotChunk(ctx, nil) },
			"prepare":  func() (any, error) { return app.PrepareProposal(ctx, &abci.RequestPrepareProposal{}) },
			"process":  func() (any, error) { return app.ProcessProposal(ctx, nil) },
			"extend":   func() (any, error) { return app.ExtendVote(ctx, nil) },
			"verify":   func() (any, error) { return app.VerifyVoteExtension(ctx, nil) },
			"finalize": func() (any, error) { return app.FinalizeBlock(ctx, nil) },
			"commit":   func() (any, error) { return app.Commit(ctx, nil) },
		}
		for _, word := range strings.Fields(script) {
			call, wrong := strings.CutPrefix(word, "!")
			call, p.answer, _ = strings.Cut(call, "=")
			reported = nil
			_, err := calls[call]()
			require.Equal(t, p.answer == "fails", err != nil)
			require.Equal(t, wrong, reported != nil, "%s in %q: %v", word, script, reported)
		}
	}
}

type batching struct{ abci.BaseApplication }

func (batching) CheckTxBatch(context.Context, []*abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error) {
	return nil, nil
}

func TestAWatchedApplicationKeepsItsKind(t *testing.T) {
	var reported error
	report := func(err error) { reported = err }
	require.Implements(t, (*batchChecker)(nil), Watch(batching{}, report))
	require.NotImplements(t, (*batchChecker)(nil), Watch(abci.BaseApplication{}, report))
	require.NotImplements(t, (*adaptedClassic)(nil), Watch(batching{}, report))
	Watch(classic.Adapt(classic.BaseApplication{}), report).(adaptedClassic).CommitWithHash()
	require.ErrorContains(t, reported, "Commit is out of order")
}
