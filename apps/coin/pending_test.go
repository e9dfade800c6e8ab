package coin_test

import (
	"bytes"
	"slices"
	"sync"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
)

func TestTransfersCommitWhateverTheOrderOfArrival(t *testing.T) {
	n := newNetwork(t, coin.Genesis{})
	s := n.shards[0]
	var txs [][]byte
	for nonce := range uint64(5) {
		txs = append(txs, alice.pay(nonce, anna, 10, 0))
	}
	other := anna.pay(0, alice, 1, 0)
	mempool := [][]byte{txs[4], txs[1], other, txs[3], txs[0]}
	require.Equal(t, make([]uint32, 5), s.check(mempool...))
	require.Equal(t, [][]byte{other, txs[0]}, s.prepare(400, mempool...))
	block := s.prepare(1<<20, mempool...)
	require.Equal(t, [][]byte{other, txs[0], txs[1]}, block)
	require.True(t, s.accepts(block...))
	require.False(t, s.accepts(txs[1], txs[0]))
	require.False(t, s.accepts(txs[0], txs[0]))
	s.block(block...)

	require.Equal(t, []uint32{0, 0}, s.recheck(txs[4], txs[3]))
	require.Empty(t, s.prepare(1<<20, txs[4], txs[3]))
	require.Equal(t, []uint32{0}, s.check(txs[2]))
	s.block(s.prepare(1<<20, txs[4], txs[3], txs[2])...)
	require.Equal(t, coin.Account{Balance: funds - 49, Nonce: 5}, n.account(alice))
}

func TestPendingTransactionsAreBoundedByTheBalance(t *testing.T) {
	s := newNetwork(t, coin.Genesis{}).shards[0]
	first, rival, second := alice.pay(0, bob, 6000, 0), alice.pay(0, carol, 1, 0), alice.pay(1, bob, 3999, 2)
	require.Equal(t, []uint32{0, 0, coin.CodeNoncePending, coin.CodeInsufficientFunds}, s.check(first, first, rival, second))
	require.Equal(t, [][]byte{first}, s.prepare(1<<20, first, rival, second))
	require.False(t, s.accepts(first, second))

	// What the mempool no longer rechecks no longer counts.
	s.block()
	require.Equal(t, []uint32{0, 0}, s.check(rival, second))
}

func TestAGapDoesNotHoldTheMempoolForEver(t *testing.T) {
	s := newNetwork(t, coin.Genesis{}).shards[0]
	stuck, waiting := alice.pay(1, bob, 1, 0), [][]byte{anna.pay(1, bob, 1, 0), anna.pay(0, bob, 1, 0)}
	require.Equal(t, []uint32{0}, s.check(stuck))
	for range 1000 {
		s.block()
		require.Equal(t, []uint32{0, 0, 0}, s.recheck(stuck, waiting[0], waiting[1]))
	}
	s.block()
	require.Equal(t, []uint32{coin.CodeNonceGap, 0, 0}, s.recheck(stuck, waiting[0], waiting[1]))
	require.Equal(t, []uint32{0, 0}, s.check(alice.pay(0, bob, 1, 0), stuck))
}

func TestEarlyTransactionsCannotKeepOthersOutOfBlocks(t *testing.T) {
	var genesis coin.Genesis
	var mempool, firsts [][]byte
	for _, name := range []string{"x", "y", "z"} {
		u := newUser(name, 0)
		genesis.Accounts = append(genesis.Accounts, coin.GenesisAccount{Address: u.address, Balance: funds})
		for nonce := uint64(1); nonce < coin.NonceWindow; nonce++ {
			mempool = append(mempool, u.pay(nonce, anna, 1, 0))
		}
		firsts = append(firsts, u.pay(0, anna, 1, 0))
	}
	// No account has a gap, but the nonces that unlock the rest lie beyond what fits a block.
	const fitsBlock = 9000
	honest := alice.pay(0, anna, 1, 0)
	mempool = append(append(mempool, honest), firsts...)
	s := newNetwork(t, genesis).shards[0]
	for range 10 {
		require.Zero(t, slices.Max(s.recheck(mempool...)), "a passing disorder costs nobody a transaction")
		s.block()
	}
	var kept [][]byte
	for i, code := range s.recheck(mempool...) {
		if code == 0 {
			kept = append(kept, mempool[i])
		}
	}
	require.True(t, slices.ContainsFunc(s.prepare(1<<22, kept[:min(len(kept), fitsBlock)]...), func(tx []byte) bool { return bytes.Equal(tx, honest) }))
}

func TestChecksRunBesideBlocks(t *testing.T) {
	n := newNetwork(t, coin.Genesis{})
	s := n.shards[0]
	var checker sync.WaitGroup
	checker.Go(func() {
		for nonce := range uint64(50) {
			answers, err := s.CheckTxBatch(t.Context(), []*abci.RequestCheckTx{{Tx: anna.pay(nonce, bob, 1, 0)}})
			if err != nil || answers[0].Code != 0 {
				t.Errorf("check of nonce %d: %v, %v", nonce, answers, err)
			}
		}
	})
	for nonce := range uint64(20) {
		block := s.prepare(1<<20, alice.pay(nonce, anna, 1, 0))
		require.True(t, s.accepts(block...))
		s.block(block...)
	}
	checker.Wait()
	require.EqualValues(t, 20, n.account(alice).Nonce)
}
