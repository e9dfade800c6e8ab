package ledger_test

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/ledger"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	pairPatience   = 90 * time.Second
	pairBlockBytes = 1 << 20
)

// shardPair is the ledgers of two shards on one node, for which a test plays consensus.
type shardPair struct {
	headers *pairHeaders
	shards  [2]*pairedLedger
}

type pairedLedger struct {
	*ledger.Ledger
	t     *testing.T
	pair  *shardPair
	index uint32
	host  *network.Host
	self  *actors.Ref
	// told is what the ledger tells consensus.
	told chan any
}

// letterSender accepts everything. On shard 0 it sends each byte of a transaction to shard 1.
type letterSender struct{ abci.BaseApplication }

func (letterSender) FinalizeBlock(_ context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	answer := &abci.ResponseFinalizeBlock{}
	for _, tx := range request.Txs {
		result := &abci.ExecTxResult{}
		for i := 0; i < len(tx) && !crossshard.Reserved(tx); i++ {
			result.Events = append(result.Events, crossshard.Send(1, tx[i:i+1]))
		}
		answer.TxResults = append(answer.TxResults, result)
	}
	return answer, nil
}

// founder is a miner of genesis, which has no seat to announce itself for.
type founder struct{ *crypto.MinerKey }

func (f founder) SignAnnouncement(message []byte) (crypto.Signature, error) {
	return f.Sign(message), nil
}

func loopbackHost(t *testing.T) *network.Host {
	_, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	host, err := network.New(network.Config{Key: key, Listen: []string{"/ip4/127.0.0.1/tcp/0"}})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, host.Close()) })
	return host
}

// haltedBy is what a pairedLedger is told when its actor has halted.
type haltedBy struct{ cause error }

func newShardPair(t *testing.T) *shardPair { return newShardPairOf(t, letterSender{}, letterSender{}) }

func newShardPairOf(t *testing.T, apps ...abci.Application) *shardPair {
	key, g := crypto.NewMinerKey(), config.NewGenesis("pair")
	g.Shards, g.CommitteeSize, g.Miners = 2, 1, []config.Miner{config.NewMiner("", key, 1)}
	g.ConsensusParams.Block.MaxBytes = pairBlockBytes
	require.NoError(t, g.Validate())
	pair := &shardPair{headers: &pairHeaders{chain: g.Chain()}}
	host, system := loopbackHost(t), actors.NewSystem(slog.New(slog.DiscardHandler))
	t.Cleanup(system.Shutdown)

	var siblings [2]atomic.Pointer[ledger.Ledger]
	for index := range uint32(2) {
		l := &pairedLedger{t: t, pair: pair, index: index, host: host, self: actors.NewRef(system, 64), told: make(chan any, 1024)}
		consensus := actors.NewRef(system, 64)
		consensus.Spawn(system.Root, func() actor.Actor {
			return actor.ReceiveFunc(func(ctx actor.Context) { l.told <- ctx.Message() })
		})
		var err error
		l.Ledger, err = ledger.Open(ledger.Config{
			Genesis: g, Chain: pair.headers.chain, Shard: index, Dir: t.TempDir(), App: abciconn.Local(apps[index]),
			Host: host, Headers: pair.headers, Self: l.self, Consensus: consensus, Main: actors.NewRef(system, 64),
			Mempool: config.Default().Mempool, Miner: founder{key},
			Plan: func(crypto.Hash) *membership.Plan { return nil }, Evidence: func() []*wire.Evidence { return nil },
			Sibling: func(shard uint32) *ledger.Ledger { return siblings[shard].Load() },
		})
		require.NoError(t, err)
		siblings[index].Store(l.Ledger)
		parent := actor.PropsFromFunc(func(ctx actor.Context) {
			if _, started := ctx.Message().(*actor.Started); started {
				l.self.Spawn(ctx, l.Actor)
			}
		}, actors.Supervise(slog.New(slog.DiscardHandler), func(cause error) { l.told <- haltedBy{cause} }))
		pid := system.Root.Spawn(parent)
		t.Cleanup(func() {
			l.Interrupt()
			require.NoError(t, errors.Join(system.Root.StopFuture(pid).Wait(), l.Close()))
		})
		toldBy[actors.Executed](l)
		pair.shards[index] = l
	}
	return pair
}

// toldBy returns the ledger's next message of a type.
func toldBy[M any](l *pairedLedger) M {
	l.t.Helper()
	for giveUp := time.After(pairPatience); ; {
		select {
		case message := <-l.told:
			if m, ok := message.(M); ok {
				return m
			}
		case <-giveUp:
			l.t.Fatalf("shard %d never said %T: %v", l.index, *new(M), l.Problem())
		}
	}
}

// propose returns the block that an honest leader would send now, in a height's first round.
func (l *pairedLedger) propose() *wire.MsgBlock { return l.proposeIn(0) }

func (l *pairedLedger) proposeIn(round uint32) *wire.MsgBlock {
	tip := l.pair.headers.Tip(l.index)
	at := tip.Time.Add(time.Second)
	l.self.Tell(actors.AskExecuted{}) // So that it answers again for a round.
	l.self.Tell(actors.ProposeBlockImmediately{Terms: actors.Terms{Height: tip.Height + 1, Round: round, Time: func() time.Time { return at }}})
	block := toldBy[actors.BlockProposed](l).Block
	h := &block.Header
	h.Format, h.ChainID, h.Shard, h.Height = wire.Format, tip.ChainID, l.index, tip.Height+1
	h.Time, h.Parent, h.Committee, h.Round = at, tip.Hash, tip.Next.Hash(), round
	return block
}

// proposeMessages waits until the ledger has fetched that many messages.
func (l *pairedLedger) proposeMessages(count int) *wire.MsgBlock {
	for giveUp := time.Now().Add(pairPatience); ; time.Sleep(5 * time.Millisecond) {
		if block := l.propose(); len(block.Txs) == count {
			return block
		}
		require.True(l.t, time.Now().Before(giveUp), "the messages never came")
	}
}

// ask has a block verified, and returns a function that waits for the verdict. That must be the next.
func (l *pairedLedger) ask(block *wire.MsgBlock) (verdict func() error) {
	l.self.Tell(actors.VerifyBlock{Block: block})
	return func() error {
		answer := toldBy[actors.BlockVerified](l)
		require.Equal(l.t, block.Hash(), answer.Block, "another block was judged: %v", answer.Err)
		return answer.Err
	}
}

func (l *pairedLedger) validate(block *wire.MsgBlock) error { return l.ask(block)() }

func (l *pairedLedger) decide(block *wire.MsgBlock) {
	require.NoError(l.t, l.validate(block))
	certificate := certificateOf(&block.Header)
	l.self.Tell(actors.AcceptBlock{Block: block, Certificate: certificate})
	toldBy[actors.Executed](l)
	l.pair.certify(block.Certified(certificate))
}

// certificateOf has no signature, which is not for a ledger to check.
func certificateOf(h *wire.BlockHeader) *wire.Certificate {
	return &wire.Certificate{
		Ballot: wire.Ballot{Shard: h.Shard, Height: h.Height, Step: wire.StepGC2, Block: h.Hash()}, Signers: wire.Bitmap{1},
	}
}

func (p *shardPair) certify(h *wire.CertifiedHeader) {
	p.headers.mu.Lock()
	p.headers.certified[h.Shard] = append(p.headers.certified[h.Shard], h)
	p.headers.mu.Unlock()
	for _, l := range p.shards {
		l.self.Tell(h)
	}
}

// pairHeaders stands for the main thread's store: what is here counts as certified.
type pairHeaders struct {
	chain     *wire.Chain
	sought    atomic.Int64
	mu        sync.Mutex
	certified [2][]*wire.CertifiedHeader
}

func (s *pairHeaders) retract(shard uint32) (newest *wire.CertifiedHeader) {
	s.mu.Lock()
	defer s.mu.Unlock()
	last := len(s.certified[shard]) - 1
	newest, s.certified[shard] = s.certified[shard][last], s.certified[shard][:last]
	return newest
}

func (s *pairHeaders) Tip(shard uint32) wire.Tip {
	s.mu.Lock()
	defer s.mu.Unlock()
	if count := len(s.certified[shard]); count > 0 {
		return wire.TipAt(s.certified[shard][count-1], s.chain.Committees[shard])
	}
	return s.chain.Origin(shard)
}

func (s *pairHeaders) Header(shard uint32, height int64) (*wire.CertifiedHeader, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if height < 1 || height > int64(len(s.certified[shard])) {
		return nil, actors.ErrNoHeader
	}
	return s.certified[shard][height-1], nil
}

func (s *pairHeaders) Committee(shard uint32, _ int64) (*wire.Committee, error) {
	return s.chain.Committees[shard], nil
}

// Changed never fires: these ledgers are handed every block, and have no need to catch up.
func (*pairHeaders) Changed(uint32) <-chan struct{} { return nil }

func (s *pairHeaders) Seek(_ uint32, height int64) { s.sought.Store(height) }
