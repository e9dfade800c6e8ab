package main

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
	"github.com/shardmint/shardmint/internal/testnet"
)

// place is where a transaction was committed.
type place struct {
	shard  uint32
	height int64
}

// load is accounts that pay each other, mostly across shards, each one transfer at a time.
type load struct {
	accounts []testnet.Account
	shards   uint32
	seed     uint64

	mu sync.Mutex
	// acked holds the transfers for which broadcast_tx_commit named a block.
	acked map[crypto.Hash]place
}

func newLoad(seed uint64, shards, accounts uint32) *load {
	l := &load{seed: seed, shards: shards, acked: map[crypto.Hash]place{}}
	for i := range accounts {
		secret := sha256.Sum256(fmt.Append(nil, seed, i))
		l.accounts = append(l.accounts, testnet.NewAccount(fmt.Sprint("load", i), coin.KeyOnShard(secret[:], i%shards, shards)))
	}
	return l
}

// fund gives the accounts all the coins of a genesis.
func (l *load) fund(g *config.Genesis) {
	if err := testnet.Fund(g, l.accounts); err != nil {
		panic(err) // The accounts are distinct, and their sum is small.
	}
}

// start runs the load until stop is called.
func (l *load) start(ctx context.Context, c *cluster) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var senders sync.WaitGroup
	for i, from := range l.accounts {
		random := rand.New(rand.NewPCG(l.seed, uint64(i)))
		senders.Go(func() { l.send(ctx, c, from, random) })
	}
	return func() { cancel(); senders.Wait() }
}

func (l *load) send(ctx context.Context, c *cluster, from testnet.Account, random *rand.Rand) {
	network := coin.Network{ChainID: c.Genesis.ChainID, Shards: l.shards}
	for nonce := uint64(0); ctx.Err() == nil; nonce++ {
		to := l.accounts[random.IntN(len(l.accounts))]
		for range 3 {
			if to.Address.Shard(l.shards) == from.Address.Shard(l.shards) {
				to = l.accounts[random.IntN(len(l.accounts))]
			}
		}
		tx, err := coin.Tx{Kind: coin.KindTransfer, Nonce: nonce, To: to.Address, Amount: 1 + random.Uint64N(50)}.Sign(from.Key, network)
		if err != nil {
			panic(err) // The transfer is well formed.
		}
		// Like a real client it sends the same bytes again when in doubt, which must do no harm.
		for !l.try(ctx, c.nodes[random.IntN(len(c.nodes))], from.Address, nonce, tx) && sleep(ctx, 200*time.Millisecond) {
		}
	}
}

// try reports whether the transfer is known to be committed.
func (l *load) try(ctx context.Context, n *node, from coin.Address, nonce uint64, tx []byte) bool {
	ctx, cancel := context.WithTimeout(ctx, 4*time.Second)
	defer cancel()
	shard := from.Shard(l.shards)
	result, err := get[struct {
		Height int64 `json:"height,string"`
	}](ctx, n, "/shard/%d/broadcast_tx_commit?tx=0x%x", shard, tx)
	if err == nil && result.Height > 0 {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.acked[crypto.Sum(tx)] = place{shard, result.Height}
		return true
	}
	account, err := n.account(ctx, from, l.shards)
	return err == nil && account.Nonce > nonce
}

func (l *load) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.acked)
}
