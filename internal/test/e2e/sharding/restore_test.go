package sharding

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/assert"

	"github.com/shardmint/shardmint/apps/kvstore"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/node"
)

// habits are how a newcomer's application answers, over all its instances, and what it has met.
type habits struct {
	// offer and chunk, unless they are ACCEPT, answer every offer and the chunk after the first.
	offer abci.ResponseOfferSnapshot_Result
	chunk abci.ResponseApplySnapshotChunk_Result

	instances, offers, inits atomic.Int32
}

// restorer is kvstore with habits. Like the Cosmos SDK, it aborts at an offer once it has accepted one.
type restorer struct {
	*kvstore.App
	*habits
	accepted bool
}

func (r *restorer) InitChain(ctx context.Context, request *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	r.inits.Add(1)
	return r.App.InitChain(ctx, request)
}

func (r *restorer) OfferSnapshot(ctx context.Context, request *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	r.offers.Add(1)
	switch {
	case r.accepted:
		return &abci.ResponseOfferSnapshot{Result: abci.ResponseOfferSnapshot_ABORT}, nil
	case r.offer != abci.ResponseOfferSnapshot_ACCEPT:
		return &abci.ResponseOfferSnapshot{Result: r.offer}, nil
	}
	r.accepted = true
	return r.App.OfferSnapshot(ctx, request)
}

func (r *restorer) ApplySnapshotChunk(ctx context.Context, request *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	if request.Index > 0 && r.chunk != abci.ResponseApplySnapshotChunk_ACCEPT {
		return &abci.ResponseApplySnapshotChunk{Result: r.chunk}, nil
	}
	return r.App.ApplySnapshotChunk(ctx, request)
}

// holder is kvstore with one snapshot on offer, whose second chunk it withholds a number of times.
type holder struct {
	*kvstore.App
	offering
	withheld atomic.Int32
	kept     sync.Map
}

func (h *holder) ListSnapshots(ctx context.Context, request *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	if answer, ok := h.kept.Load(nil); ok {
		return answer.(*abci.ResponseListSnapshots), nil
	}
	answer, err := h.App.ListSnapshots(ctx, request)
	if err != nil || h.from.Load() == 0 {
		return &abci.ResponseListSnapshots{}, err
	}
	if answer.Snapshots = h.filter(nil, answer.Snapshots); len(answer.Snapshots) == 0 {
		return answer, nil
	}
	// kvstore drops old snapshots, and the newcomers need this one for longer.
	answer.Snapshots = answer.Snapshots[:1]
	for index := range answer.Snapshots[0].Chunks {
		chunk, err := h.App.LoadSnapshotChunk(ctx, &abci.RequestLoadSnapshotChunk{Height: answer.Snapshots[0].Height, Format: answer.Snapshots[0].Format, Chunk: index})
		if err != nil {
			return nil, err
		}
		h.kept.Store(index, chunk)
	}
	h.kept.Store(nil, answer)
	return answer, nil
}

func (h *holder) LoadSnapshotChunk(_ context.Context, request *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	chunk, ok := h.kept.Load(request.Chunk)
	if !ok || request.Chunk == 1 && h.withheld.Add(-1) >= 0 {
		return &abci.ResponseLoadSnapshotChunk{}, nil
	}
	return chunk.(*abci.ResponseLoadSnapshotChunk), nil
}

// The order of the calls is checked as in every test of whole nodes.
func TestEveryAnswerToASnapshotEndsInAJoinedShard(t *testing.T) {
	t.Parallel()
	const takeOffer, takeChunk = abci.ResponseOfferSnapshot_ACCEPT, abci.ResponseApplySnapshotChunk_ACCEPT
	cases := []struct {
		name     string
		habits   *habits
		withheld int32
		// instances, offers and inits are what the newcomer's application must have met.
		instances, offers, inits int32
	}{
		{"a chunk comes late", &habits{offer: takeOffer, chunk: takeChunk}, 2, 1, 1, 0},
		{"a chunk never comes", &habits{offer: takeOffer, chunk: takeChunk}, 1000, 1, 0, 1},
		{"offer REJECT", &habits{offer: abci.ResponseOfferSnapshot_REJECT}, 0, 1, 1, 1},
		{"offer REJECT_FORMAT", &habits{offer: abci.ResponseOfferSnapshot_REJECT_FORMAT}, 0, 1, 1, 1},
		{"offer REJECT_SENDER", &habits{offer: abci.ResponseOfferSnapshot_REJECT_SENDER}, 0, 1, 1, 1},
		{"offer ABORT", &habits{offer: abci.ResponseOfferSnapshot_ABORT}, 0, 2, 1, 1},
		{"offer UNKNOWN", &habits{offer: abci.ResponseOfferSnapshot_UNKNOWN}, 0, 2, 1, 1},
		{"chunk ABORT", &habits{offer: takeOffer, chunk: abci.ResponseApplySnapshotChunk_ABORT}, 0, 2, 1, 1},
		{"chunk UNKNOWN", &habits{offer: takeOffer, chunk: abci.ResponseApplySnapshotChunk_UNKNOWN}, 0, 2, 1, 1},
		{"chunk REJECT_SNAPSHOT", &habits{offer: takeOffer, chunk: abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT}, 0, 2, 1, 1},
		{"chunk RETRY for ever", &habits{offer: takeOffer, chunk: abci.ResponseApplySnapshotChunk_RETRY}, 0, 2, 1, 1},
		{"chunk RETRY_SNAPSHOT", &habits{offer: takeOffer, chunk: abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT}, 0, 2, 2, 1},
	}
	source, o := new(holder), briskLayout(1, 1)
	o.App = "kvstore"
	n := network{nodetest.New(t, nodetest.Options{Options: o, Embed: func(i int, s node.Shard) (abci.Application, error) {
		app, err := kvstore.Open(s.Dir)
		if i == 0 {
			source.App = app
			return source, err
		}
		cases[i-1].habits.instances.Add(1)
		return &restorer{App: app, habits: cases[i-1].habits}, err
	}}), t}
	n.startAll()
	for i := range 4 {
		n.commit(0, 0, fmt.Appendf(nil, "key%d=%s", i, bytes.Repeat([]byte("x"), 400<<10)))
	}
	source.await(t, n.Height(0, 0))
	n.AwaitBlocks(0, 0, 1)

	for _, c := range cases {
		source.withheld.Store(c.withheld)
		miner := n.Add(config.RoleMiner, nil)
		p2p := &n.Nodes[miner].Settings.P2P
		p2p.Peers, p2p.Discovery = []string{n.Nodes[0].Address()}, false
		n.Start(miner)
		if c.withheld > 0 { // The others can join at the same time.
			n.awaitExecuted(miner, 0, n.Height(0, 0))
			n.Stop(miner)
		}
	}
	for i, c := range cases {
		if c.withheld == 0 {
			n.awaitExecuted(i+1, 0, n.Height(0, 0))
		}
		got := []int32{c.habits.instances.Load(), c.habits.offers.Load(), c.habits.inits.Load()}
		assert.Equal(t, []int32{c.instances, c.offers, c.inits}, got, "%s: instances, offers and InitChains", c.name)
	}
}
