package audit

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// place is where a transaction was committed.
type place struct {
	shard  uint32
	height int64
}

// Load is accounts that pay each other, mostly across shards, each one transfer at a time.
type Load struct {
	// Pause is the mean time between one transfer of an account and its next.
	Pause time.Duration

	accounts []testnet.Account
	nonces   []uint64
	// spare counts the accounts, at the end, that the caller sends from.
	spare  int
	shards uint32
	seed   uint64

	mu sync.Mutex
	// acked holds the transactions for which broadcast_tx_commit named a block.
	acked map[crypto.Hash]place
}

// NewLoad makes the accounts, spread evenly over the shards.
func NewLoad(seed uint64, shards, accounts uint32) *Load {
	l := &Load{seed: seed, shards: shards, acked: map[crypto.Hash]place{}}
	for range accounts {
		l.addAccount()
	}
	return l
}

func (l *Load) addAccount() testnet.Account {
	i := uint32(len(l.accounts))
	secret := sha256.Sum256(fmt.Append(nil, l.seed, i))
	l.accounts = append(l.accounts, testnet.NewAccount(fmt.Sprint("load", i), coin.KeyOnShard(secret[:], i%l.shards, l.shards)))
	l.nonces = append(l.nonces, 0)
	return l.accounts[i]
}

// Spare returns one more account, which is funded and audited, and sends only through Commit.
func (l *Load) Spare() testnet.Account {
	l.spare++
	return l.addAccount()
}

// Fund gives the accounts all the coins of a genesis.
func (l *Load) Fund(g *config.Genesis) {
	if err := testnet.Fund(g, l.accounts); err != nil {
		panic(err) // The accounts are distinct, and their sum is small.
	}
}

// Start runs the load until stop is called. Started again, it goes on where it stopped.
func (l *Load) Start(ctx context.Context, n Network) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var senders sync.WaitGroup
	for i, from := range l.accounts[:len(l.accounts)-l.spare] {
		senders.Go(func() {
			for Sleep(ctx, rand.N(2*l.Pause+1)) && l.Commit(ctx, n, from, l.transfer(i)) {
				l.nonces[i]++
			}
		})
	}
	return func() { cancel(); senders.Wait() }
}

// transfer returns an account's next transaction, which depends only on the seed and its nonce.
func (l *Load) transfer(from int) coin.Tx {
	random := rand.New(rand.NewPCG(l.seed, uint64(from)<<32|l.nonces[from]))
	to := l.accounts[random.IntN(len(l.accounts))]
	for range 3 {
		if to.Address.Shard(l.shards) == l.accounts[from].Address.Shard(l.shards) {
			to = l.accounts[random.IntN(len(l.accounts))]
		}
	}
	return coin.Tx{Kind: coin.KindTransfer, Nonce: l.nonces[from], To: to.Address, Amount: 1 + random.Uint64N(50)}
}

// Commit sends a transaction through any node until it is committed, and reports whether that came
// before ctx ended. Like a real client it sends the same bytes again when in doubt, which must do no harm.
func (l *Load) Commit(ctx context.Context, n Network, from testnet.Account, tx coin.Tx) bool {
	signed, err := tx.Sign(from.Key, coin.Network{ChainID: n.Genesis.ChainID, Shards: l.shards})
	if err != nil {
		panic(err) // The callers' transactions are well formed.
	}
	for pause := 200 * time.Millisecond; !l.try(ctx, n.Clients[rand.IntN(len(n.Clients))], from.Address, tx.Nonce, signed); pause = min(2*pause, 2*time.Second) {
		if !Sleep(ctx, pause) {
			return false
		}
	}
	return true
}

// try reports whether the transaction is known to be committed.
func (l *Load) try(ctx context.Context, c *Client, from coin.Address, nonce uint64, tx []byte) bool {
	ctx, cancel := context.WithTimeout(ctx, 4*time.Second)
	defer cancel()
	shard := from.Shard(l.shards)
	result, err := Get[struct {
		Height int64 `json:"height,string"`
	}](ctx, c, fmt.Sprintf("/shard/%d/broadcast_tx_commit?tx=0x%x", shard, tx))
	if err == nil && result.Height > 0 {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.acked[crypto.Sum(tx)] = place{shard, result.Height}
		return true
	}
	account, err := c.account(ctx, shard, 0, from)
	return err == nil && account.Nonce > nonce
}

// Count returns how many transactions have been acknowledged.
func (l *Load) Count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.acked)
}

// AwaitMore waits until that many more transactions have been acknowledged.
func (l *Load) AwaitMore(ctx context.Context, more int) error {
	want := l.Count() + more
	return Await(ctx, Patience, func() error {
		if count := l.Count(); count < want {
			return fmt.Errorf("%d transfers are acknowledged, with %d awaited", count, want)
		}
		return nil
	})
}
