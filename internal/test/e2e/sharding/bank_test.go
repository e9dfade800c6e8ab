package sharding

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// founderStake is what gives a miner of genesis its power.
const founderStake = testnet.Power * coin.DefaultCoinsPerPower

// bank is a network of coin. Account i is on shard i mod the number of shards.
type bank struct {
	network
	nonces []uint64
}

// newBank writes the network, and starts no node. Account 0 has staked for every founder.
func newBank(t testing.TB, o testnet.Options) *bank {
	t.Helper()
	own := o.Genesis
	o.Genesis = func(g *config.Genesis) {
		state, err := coin.ParseGenesis(g.AppState)
		require.NoError(t, err)
		for _, m := range g.Miners {
			state.Stakes = append(state.Stakes, coin.GenesisStake{Miner: m.PubKey[:], Staker: state.Accounts[0].Address, Amount: founderStake})
		}
		g.AppState, err = state.AppState()
		require.NoError(t, err)
		if own != nil {
			own(g)
		}
	}
	n := network{nodetest.New(t, nodetest.Options{Options: o}), t}
	return &bank{n, make([]uint64, len(n.Accounts))}
}

// briefEvidence makes unbonding take about three seconds.
func briefEvidence(g *config.Genesis) {
	g.ConsensusParams.Evidence.MaxAgeNumBlocks, g.ConsensusParams.Evidence.MaxAgeDuration = 1, time.Second
}

func (b *bank) chain() coin.Network {
	return coin.Network{ChainID: b.Genesis.ChainID, Shards: b.Genesis.Shards}
}

func (b *bank) shardOf(account int) uint32 { return uint32(account) % b.Genesis.Shards }

// sign gives a transaction the account's next nonce.
func (b *bank) sign(account int, tx coin.Tx) ([]byte, error) {
	tx.Nonce = b.nonces[account]
	b.nonces[account]++
	return tx.Sign(b.Accounts[account].Key, b.chain())
}

func (b *bank) send(via, account int, tx coin.Tx) *coretypes.ResultBroadcastTxCommit {
	b.t.Helper()
	signed, err := b.sign(account, tx)
	require.NoError(b.t, err)
	return b.commit(via, b.shardOf(account), signed)
}

func (b *bank) transfer(to int, amount uint64) coin.Tx {
	return coin.Tx{Kind: coin.KindTransfer, To: b.Accounts[to].Address, Amount: amount}
}

func (n network) query(ctx context.Context, via int, shard uint32, path string, data []byte) ([]byte, error) {
	result, err := n.Client(via, shard).ABCIQuery(ctx, path, data)
	if err != nil {
		return nil, err
	}
	if !result.Response.IsOK() {
		return nil, errors.New(result.Response.Log)
	}
	return result.Response.Value, nil
}

func (b *bank) account(ctx context.Context, via, account int) (coin.Account, error) {
	value, err := b.query(ctx, via, b.shardOf(account), coin.QueryAccount, b.Accounts[account].Address[:])
	if err != nil {
		return coin.Account{}, err
	}
	return coin.DecodeAccount(value)
}

func (b *bank) awaitBalance(via, account int, want uint64) {
	b.t.Helper()
	nodetest.Retry(b.t, fmt.Sprintf("account %d to have %d", account, want), func(ctx context.Context) error {
		got, err := b.account(ctx, via, account)
		if err == nil && got.Balance != want {
			err = fmt.Errorf("it has %d", got.Balance)
		}
		return err
	})
}

func (b *bank) awaitStake(via, miner int, want coin.StakeStatus) {
	b.t.Helper()
	key := b.Nodes[miner].MinerKey.PublicKey()
	nodetest.Retry(b.t, fmt.Sprintf("the stake of node %d to be %s", miner, want), func(ctx context.Context) error {
		value, err := b.query(ctx, via, 0, coin.QueryStake, key[:])
		if err != nil {
			return err
		}
		stake, err := coin.DecodeStake(value)
		if err == nil && stake.Status != want {
			err = fmt.Errorf("it is %s", stake.Status)
		}
		return err
	})
}

// awaitSupply waits until the shards hold the supply of genesis, with no coins under way, and
// returns how many are burned.
func (b *bank) awaitSupply(via int) (burned uint64) {
	b.t.Helper()
	genesis, err := coin.ParseGenesis(b.Genesis.AppState)
	require.NoError(b.t, err)
	nodetest.Retry(b.t, "the supply to add up", func(ctx context.Context) error {
		var held, underWay uint64
		burned = 0
		for shard := range b.Genesis.Shards {
			value, err := b.query(ctx, via, shard, coin.QuerySupply, nil)
			if err != nil {
				return err
			}
			s, err := coin.DecodeSupply(value)
			require.NoError(b.t, err)
			held, underWay, burned = held+s.Held(), underWay+s.Sent-s.Received, burned+s.Burned
		}
		if held != genesis.Supply() || underWay != 0 {
			return fmt.Errorf("%d of %d coins are held, and %d under way", held, genesis.Supply(), underWay)
		}
		return nil
	})
	return burned
}

// load is every account sending random transfers, one after another.
type load struct {
	*bank
	stopped  atomic.Bool
	senders  sync.WaitGroup
	balances []atomic.Int64
	// acknowledged counts the committed transfers of each account.
	acknowledged []atomic.Int64
}

// startLoad has deliver get each transfer committed.
func (b *bank) startLoad(deliver func(ctx context.Context, account int, tx []byte) error) *load {
	count := len(b.Accounts)
	l := &load{bank: b, balances: make([]atomic.Int64, count), acknowledged: make([]atomic.Int64, count)}
	b.t.Cleanup(l.senders.Wait)
	for from := range count {
		l.balances[from].Add(testnet.Balance)
		l.senders.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(from)))
			for ctx := b.t.Context(); !l.stopped.Load(); {
				to, amount := random.IntN(count), 1+random.Int64N(100)
				tx, err := b.sign(from, b.transfer(to, uint64(amount)))
				if err == nil {
					err = deliver(ctx, from, tx)
				}
				if err != nil {
					if ctx.Err() == nil {
						b.t.Errorf("transfer %d of account %d: %v", b.nonces[from]-1, from, err)
					}
					return
				}
				l.balances[from].Add(-amount)
				l.balances[to].Add(amount)
				l.acknowledged[from].Add(1)
			}
		})
	}
	return l
}

// awaitMore waits until every account has had that many more transfers committed.
func (l *load) awaitMore(count int64) {
	l.t.Helper()
	want := make([]int64, len(l.acknowledged))
	for i := range want {
		want[i] = l.acknowledged[i].Load() + count
	}
	for i := range want {
		nodetest.Await(l.t, fmt.Sprint("transfers of account ", i), func() bool { return l.acknowledged[i].Load() >= want[i] || l.t.Failed() })
	}
}

// audit ends the load, and requires that every transfer was applied once on each side.
func (l *load) audit(via int) {
	l.t.Helper()
	l.stopped.Store(true)
	if l.senders.Wait(); l.t.Failed() {
		l.t.FailNow()
	}
	require.Zero(l.t, l.awaitSupply(via))
	for i := range l.Accounts {
		l.awaitBalance(via, i, uint64(l.balances[i].Load()))
	}
}
