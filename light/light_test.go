package light_test

import (
	"context"
	"crypto/ed25519"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	rpcclient "github.com/cometbft/cometbft/rpc/client"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/kvstore"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/light"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/node"
	"github.com/shardmint/shardmint/wire"
)

// lie answers a query, given the honest way to.
type lie func(q abci.RequestQuery, honest func(abci.RequestQuery) *abci.ResponseQuery) *abci.ResponseQuery

// liar is a kvstore whose answers a test can falsify.
type liar struct {
	*kvstore.App
	lie *atomic.Pointer[lie]
}

func (l liar) Query(ctx context.Context, q *abci.RequestQuery) (answer *abci.ResponseQuery, err error) {
	tell := l.lie.Load()
	if tell == nil {
		return l.App.Query(ctx, q)
	}
	answer = (*tell)(*q, func(q abci.RequestQuery) (honest *abci.ResponseQuery) {
		honest, err = l.App.Query(ctx, &q)
		return honest
	})
	return answer, err
}

// fixture is a network with one miner a shard.
type fixture struct {
	*nodetest.Network
	t   *testing.T
	ctx context.Context
	lie atomic.Pointer[lie]
}

func newFixture(t *testing.T, shards int) *fixture {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), nodetest.Patience)
	t.Cleanup(cancel)
	f := &fixture{t: t, ctx: ctx}
	f.Network = nodetest.Start(t, nodetest.Options{
		Options: testnet.Options{Shards: shards, Miners: shards, App: "kvstore"},
		Embed: func(_ int, s node.Shard) (abci.Application, error) {
			app, err := kvstore.Open(s.Dir)
			return liar{app, &f.lie}, err
		},
	})
	f.AwaitReady()
	return f
}

// commit returns the height of the transaction's block.
func (f *fixture) commit(shard uint32, tx string) int64 {
	result, err := f.Client(int(shard), shard).BroadcastTxCommit(f.ctx, []byte(tx))
	require.NoError(f.t, err)
	require.Zero(f.t, result.TxResult.Code)
	return result.Height
}

// config trusts the newest header of shard 0.
func (f *fixture) config() light.Config {
	tip := f.Node(0).Tips()[0]
	cfg := light.Config{Genesis: f.Genesis, TrustHeight: tip.Height, TrustHash: tip.Hash, Logger: f.Logs().Logger(99)}
	for _, n := range f.Nodes {
		cfg.Peers = append(cfg.Peers, n.Address())
	}
	return cfg
}

func (f *fixture) open(cfg light.Config) *light.Client {
	c, err := light.Open(f.ctx, cfg)
	require.NoError(f.t, err)
	f.t.Cleanup(func() { require.NoError(f.t, c.Close()) })
	return c
}

func TestReadsWhatPrecedesItsTrustedHeader(t *testing.T) {
	f := newFixture(t, 2)
	first, second := f.commit(1, "colour=red"), f.commit(1, "colour=blue")
	f.AwaitBlocks(0, 1, 2)
	f.AwaitBlocks(0, 0, 3)
	cfg := f.config()
	cfg.Dir = t.TempDir()
	c := f.open(cfg)

	for want, q := range map[string]light.Query{
		"blue": {Key: []byte("colour")},
		"red":  {Key: []byte("colour"), Height: first},
		"":     {Key: []byte("shape")},
	} {
		value, err := c.Query(f.ctx, 1, q)
		require.NoError(t, err)
		require.Equal(t, want, string(value.Bytes))
	}
	block, err := c.Block(f.ctx, 1, first)
	require.NoError(t, err)
	require.Equal(t, "colour=red", string(block.Txs[0].Bytes))
	tx, err := c.Tx(f.ctx, 1, crypto.Sum([]byte("colour=blue")))
	require.NoError(t, err)
	require.Equal(t, second, tx.Height)
	require.Empty(t, tx.Result.Events)
	_, err = c.Tx(f.ctx, 1, crypto.Sum(nil))
	require.ErrorIs(t, err, light.ErrUnverifiable)
	require.ErrorContains(t, err, "not found")
	_, err = c.Header(f.ctx, 2, 0)
	require.ErrorContains(t, err, "no shard 2")

	require.NoError(t, c.Close())
	_, err = c.Header(f.ctx, 0, 0)
	require.ErrorIs(t, err, light.ErrClosed)
	cfg.TrustHeight, cfg.TrustHash = 0, crypto.Hash{}
	header, err := f.open(cfg).Header(f.ctx, 0, 1)
	require.NoError(t, err)
	require.Equal(t, f.Genesis.Chain().Origin(0).Hash, header.Parent)
}

func TestEachLieHasItsError(t *testing.T) {
	f := newFixture(t, 1)
	f.commit(0, "other=red")
	old := f.commit(0, "colour=red")
	now := f.commit(0, "colour=blue")
	type honesty = func(abci.RequestQuery) *abci.ResponseQuery
	edit := func(before func(*abci.RequestQuery), after func(*abci.ResponseQuery)) lie {
		return func(q abci.RequestQuery, honest honesty) *abci.ResponseQuery {
			before(&q)
			answer := honest(q)
			after(answer)
			return answer
		}
	}
	asIs, untouched := func(*abci.RequestQuery) {}, func(*abci.ResponseQuery) {}
	stale := func(q *abci.RequestQuery) { q.Height = old }
	for name, c := range map[string]struct {
		lie    lie
		height int64
		want   error
	}{
		"another value":            {edit(asIs, func(a *abci.ResponseQuery) { a.Value = []byte("red") }), now, light.ErrForged},
		"a false absence":          {edit(asIs, func(a *abci.ResponseQuery) { a.Value = nil }), now, light.ErrForged},
		"an old proof, redated":    {edit(stale, func(a *abci.ResponseQuery) { a.Height = now }), now, light.ErrForged},
		"another key":              {edit(func(q *abci.RequestQuery) { q.Data = []byte("other") }, untouched), now, light.ErrOtherKey},
		"another height":           {edit(stale, untouched), now, light.ErrOtherHeight},
		"an old state as the last": {edit(stale, untouched), 0, light.ErrOtherHeight},
		"no proof":                 {edit(asIs, func(a *abci.ResponseQuery) { a.ProofOps = nil }), now, light.ErrUnverifiable},
	} {
		client := f.open(f.config()) // A client bans a peer that keeps lying.
		f.lie.Store(&c.lie)
		_, err := client.Query(f.ctx, 0, light.Query{Key: []byte("colour"), Height: c.height})
		require.ErrorIs(t, err, c.want, name)
		require.NoError(t, client.Close())
	}
}

func TestVerifiesWhatCameByRPC(t *testing.T) {
	f := newFixture(t, 1)
	height := f.commit(0, "colour=red")
	c, rpc := f.open(f.config()), f.Client(0, 0)

	q := light.Query{Key: []byte("colour"), Height: height}
	answer, err := rpc.ABCIQueryWithOptions(f.ctx, "", q.Key, rpcclient.ABCIQueryOptions{Height: height, Prove: true})
	require.NoError(t, err)
	value, err := c.VerifyQuery(f.ctx, 0, q, answer.Response)
	require.NoError(t, err)
	require.Equal(t, light.Value{Bytes: []byte("red"), Height: height}, value)
	answer.Response.Value = []byte("blue")
	_, err = c.VerifyQuery(f.ctx, 0, q, answer.Response)
	require.ErrorIs(t, err, light.ErrForged)

	tx, err := rpc.Tx(f.ctx, crypto.Sum([]byte("colour=red")).Bytes(), true)
	require.NoError(t, err)
	require.NoError(t, c.VerifyTx(f.ctx, 0, height, tx.Proof))
	require.ErrorIs(t, c.VerifyTx(f.ctx, 0, height+1, tx.Proof), light.ErrForged)

	block, err := c.Block(f.ctx, 0, height)
	require.NoError(t, err)
	require.NoError(t, c.VerifyBlock(f.ctx, block))
	block.Txs[0] = wire.NewTx([]byte("colour=blue"))
	require.ErrorIs(t, c.VerifyBlock(f.ctx, block), light.ErrForged)
	block.Seal()
	require.ErrorIs(t, c.VerifyBlock(f.ctx, block), light.ErrForged)
}

func TestRefusesAWrongOrExpiredHeader(t *testing.T) {
	f := newFixture(t, 1)
	cfg := f.config()
	cfg.TrustPeriod = time.Nanosecond
	_, err := light.Open(f.ctx, cfg)
	require.ErrorAs(t, err, new(*light.ExpiredError))

	cfg = f.config()
	cfg.TrustHash[0]++
	_, err = light.Open(f.ctx, cfg)
	require.ErrorAs(t, err, new(*light.WrongHashError))
}

func TestAnswersNothingAboutAForkedShard(t *testing.T) {
	f := newFixture(t, 2)
	c := f.open(f.config())
	header, err := c.Header(f.ctx, 1, 0)
	require.NoError(t, err)

	// The shard's only member signs another header for that height.
	other := *header.BlockHeader
	other.Time = other.Time.Add(time.Millisecond)
	ballot := wire.Ballot{Shard: 1, Height: other.Height, Step: wire.StepGC2, Block: other.Hash()}
	rival := &wire.CertifiedHeader{BlockHeader: &other, Certificate: &wire.Certificate{
		Ballot: ballot, Signers: wire.Bitmap{1}, Signature: f.Nodes[1].MinerKey.SignBLS(ballot.ShareBytes(f.Genesis.ChainID)),
	}}
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	host, err := network.New(network.Config{Key: key, Genesis: f.Genesis.Hash(), Peers: []string{f.Nodes[0].Address()}})
	require.NoError(t, err)
	defer host.Close()
	topic, err := host.Join(network.HeadersTopic(), wire.MaxHeaderBytes, func(context.Context, network.PeerID, []byte) network.Verdict { return network.Ignore })
	require.NoError(t, err)
	nodetest.Await(t, "the fork", func() bool {
		topic.Publish(wire.Encode(rival))
		_, err = c.Header(f.ctx, 1, 0)
		return err != nil
	})

	var fork *light.ForkError
	require.ErrorAs(t, err, &fork)
	require.Equal(t, []crypto.Hash{header.Hash(), rival.Hash()}, []crypto.Hash{fork.Stored.Hash(), fork.Rival.Hash()})
	_, err = c.Query(f.ctx, 1, light.Query{Key: []byte("colour")})
	require.ErrorAs(t, err, &fork)
	_, err = c.Query(f.ctx, 0, light.Query{Key: []byte("colour")})
	require.NoError(t, err)
}
