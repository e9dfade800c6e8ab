package coin_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/crossshard"
)

func TestTransfers(t *testing.T) {
	n := newNetwork(t, coin.Genesis{})
	stranger := newUser("stranger", 2)
	res := n.shards[0].block(
		alice.pay(0, anna, 100, 1),
		alice.pay(1, alice, 500, 2),
		alice.sign(coin.Tx{Kind: coin.KindTransfer, Nonce: 2, To: stranger.address, Amount: 30, Fee: 4, Memo: "rent"}),
	)
	want := fmt.Sprintf("transfer *sender=%s *recipient=%s amount=30 memo=rent", alice.address, stranger.address)
	require.Equal(t, want, describe(res.TxResults[2].Events[0]))
	require.Equal(t, coin.Supply{Balances: 2*funds - 37, Undistributed: 7, Sent: 30}, n.shards[0].supply())
	require.Zero(t, n.account(stranger))
	require.Equal(t, want, describe(n.shards[2].block().TxResults[0].Events[0]))

	n.shards[1].block(bob.pay(0, carol, funds-8, 8))
	require.EqualValues(t, 8, n.account(founder).Balance, "fees on the proposer's own shard arrive at once")
	n.settle()
	require.Equal(t, coin.Account{Balance: funds - 137, Nonce: 3}, n.account(alice))
	require.Equal(t, coin.Account{Balance: funds + 100}, n.account(anna))
	require.Equal(t, coin.Account{Nonce: 1}, n.account(bob))
	require.Equal(t, coin.Account{Balance: 30}, n.account(stranger))
	require.Equal(t, coin.Account{Balance: 15}, n.account(founder))
}

func TestBadTransactionsAreRefusedOnEveryPath(t *testing.T) {
	n := newNetwork(t, coin.Genesis{MinFee: 1})
	s := n.shards[0]
	s.block(alice.pay(0, anna, 1, 1))
	n.settle()
	good := alice.pay(1, bob, 5, 1)
	signedFor := func(network coin.Network) []byte {
		raw, err := coin.Tx{Kind: coin.KindTransfer, Nonce: 1, To: bob.address, Amount: 5, Fee: 1}.Sign(alice.key, network)
		require.NoError(t, err)
		return raw
	}
	altered := bytes.Clone(good)
	altered[57]++
	minusFive := int64(-5)

	type badTx struct {
		tx   []byte
		code uint32
		log  string
	}
	cases := []badTx{
		{alice.pay(1, bob, 0, 1), coin.CodeBadAmount, "at least 1"},
		{alice.pay(1, bob, math.MaxUint64, 2), coin.CodeBadAmount, "more coins than can exist"},
		{alice.pay(1, bob, uint64(minusFive), 1), coin.CodeInsufficientFunds, "has 9998 coins"},
		{alice.pay(1, alice, 9998, 1), coin.CodeInsufficientFunds, "has 9998 coins and needs 9999"},
		{alice.pay(1, bob, 5, 0), coin.CodeLowFee, "at least 1"},
		{alice.pay(0, anna, 1, 1), coin.CodeNonceUsed, "its next is 1"},
		{alice.pay(1+coin.NonceWindow, bob, 5, 1), coin.CodeNonceGap, "too far ahead"},
		{carol.pay(0, alice, 5, 1), coin.CodeWrongShard, "is on shard 2"},
		{newUser("nobody", 0).pay(0, bob, 1, 1), coin.CodeInsufficientFunds, "has 0 coins"},
		{signedFor(coin.Network{ChainID: "other", Shards: shards}), coin.CodeBadSignature, "test.shard0of3"},
		{signedFor(coin.Network{ChainID: "test", Shards: 1}), coin.CodeBadSignature, "test.shard0of3"},
		{altered, coin.CodeBadSignature, "not valid"},
		{append(bytes.Clone(good), 0), coin.CodeMalformed, "padded"},
		{[]byte("name=satoshi"), coin.CodeMalformed, "no coin transaction"},
	}
	for _, size := range []int{0, 1, 2, 50, 78, 79, len(good) - 1} {
		cases = append(cases, badTx{good[:size], coin.CodeMalformed, "transaction"})
	}
	before := s.hash
	for _, c := range cases {
		check, err := s.CheckTx(t.Context(), &abci.RequestCheckTx{Tx: c.tx})
		require.NoError(t, err)
		require.Equal(t, c.code, check.Code, check.Log)
		require.Contains(t, check.Log, c.log)
		require.Equal(t, [][]byte{good}, s.prepare(1<<20, c.tx, good), c.log)
		require.False(t, s.accepts(c.tx), c.log)
		require.Equal(t, c.code, s.block(c.tx).TxResults[0].Code, c.log)
		require.Equal(t, before, s.hash, c.log)
	}
	require.Equal(t, []uint32{0, coin.CodeBadSignature}, s.check(good, altered))
}

func payload(kind coin.Kind, amount uint64, from user, rest []byte) []byte {
	return slices.Concat(binary.BigEndian.AppendUint64([]byte{byte(kind)}, amount), from.address[:], rest)
}

func TestReservedTransactionsComeOnlyFromTheNode(t *testing.T) {
	s := newNetwork(t, coin.Genesis{}).shards[0]
	message := crossshard.Message{Source: 1, Payload: payload(coin.KindTransfer, 5, bob, alice.address[:])}.Tx()
	require.Equal(t, []uint32{coin.CodeMalformed}, s.check(message))
	require.Empty(t, s.prepare(1<<20, message))
	require.True(t, s.accepts(message, crossshard.Released{}.Tx(), alice.pay(0, bob, 1, 0)))
	require.Zero(t, s.block(message).TxResults[0].Code)
}

func TestBadMessagesAreRefused(t *testing.T) {
	s := newNetwork(t, coin.Genesis{}).shards[0]
	before := s.hash
	for _, c := range []struct {
		payload []byte
		code    uint32
	}{
		{nil, coin.CodeMalformed},
		{payload(coin.KindTransfer, 5, bob, nil), coin.CodeMalformed},
		{payload(coin.KindUnstake, 5, bob, founder.public[:]), coin.CodeMalformed},
		{payload(coin.KindTransfer, 5, bob, carol.address[:]), coin.CodeWrongShard},
		{payload(coin.KindUnstake, 0, carol, founder.public[:]), coin.CodeWrongShard},
		{payload(coin.KindTransfer, math.MaxUint64-5, bob, alice.address[:]), coin.CodeBadAmount},
	} {
		require.Equal(t, c.code, s.block(crossshard.Message{Source: 1, Payload: c.payload}.Tx()).TxResults[0].Code)
		require.Equal(t, before, s.hash)
	}
}

func TestUnsendableTransferIsRefundedEvenIfCut(t *testing.T) {
	n := newNetwork(t, coin.Genesis{})
	n.unsendable = func() bool { return true }
	s := n.shards[1]
	s.block(bob.pay(0, carol, 70, 3))
	s.inbox[0] = s.inbox[0][:crossshard.HeaderBytes+29]
	require.Equal(t, fmt.Sprintf("refund *recipient=%s amount=70 reason=backlog", bob.address), describe(s.block().TxResults[0].Events[0]))
	n.settle()
	require.Equal(t, coin.Account{Balance: funds - 3, Nonce: 1}, n.account(bob))
}

func TestFeesWaitQuietlyForAStalledShard(t *testing.T) {
	n := newNetwork(t, coin.Genesis{})
	n.unsendable = func() bool { return true }
	s := n.shards[0]
	s.block(alice.pay(0, anna, 1, 9))
	require.Len(t, s.block().Events, 1)
	hash := s.block().AppHash
	require.Equal(t, hash, s.block().AppHash)
	require.EqualValues(t, 9, s.supply().Undistributed)

	n.unsendable = func() bool { return false }
	n.settle()
	require.EqualValues(t, 9, n.account(founder).Balance)
}

func TestFeesAreSentOnUnderSteadyLoad(t *testing.T) {
	n := newNetwork(t, coin.Genesis{})
	for nonce := range uint64(40) {
		n.shards[0].block(alice.pay(nonce, anna, 1, 1))
	}
	require.Len(t, n.shards[1].block().TxResults, 1)
	require.EqualValues(t, 32, n.account(founder).Balance)
}

func TestQueries(t *testing.T) {
	n := newNetwork(t, coin.Genesis{})
	s := n.shards[1]
	s.block()
	s.block(bob.pay(0, alice, 1, 0))
	ask := func(path string, data []byte, height int64) *abci.ResponseQuery {
		res, err := s.Query(t.Context(), &abci.RequestQuery{Path: path, Data: data, Height: height})
		require.NoError(t, err)
		return res
	}
	old := ask("", []byte(bob.address.String()), 1)
	require.Equal(t, bob.address[:], old.Key)
	require.Equal(t, []byte{0, 0, 0, 0, 0, 0, 0x27, 0x10, 0, 0, 0, 0, 0, 0, 0, 0}, old.Value)
	params, err := coin.DecodeParams(ask(coin.QueryParams, nil, 0).Value)
	require.NoError(t, err)
	require.Equal(t, coin.Params{MinStake: 1000, CoinsPerPower: 100, UnbondingBlocks: 13, UnbondingSeconds: 13}, params)

	require.Contains(t, ask(coin.QueryAccount, carol.address[:], 0).Log, "is on shard 2")
	require.Equal(t, coin.CodeWrongShard, ask(coin.QueryStake, founder.public[:], 0).Code)
	require.Equal(t, coin.CodeMalformed, ask(coin.QueryAccount, []byte("bob"), 0).Code)
	require.Equal(t, coin.CodeMalformed, ask("/other", nil, 0).Code)
	require.Equal(t, coin.CodeNoSuchHeight, ask(coin.QuerySupply, nil, 3).Code)
}

func FuzzExecute(f *testing.F) {
	f.Add(alice.pay(0, bob, 5, 1), false)
	f.Add(alice.stake(0, newcomer, 1000), false)
	f.Add(payload(coin.KindTransfer, 5, bob, alice.address[:]), false)
	f.Add(payload(coin.KindStake, 1000, bob, newcomer.public[:]), false)
	f.Add(payload(coin.KindTransfer, 5, alice, nil), true)
	s := newNetwork(f, coin.Genesis{}).shards[0]
	f.Fuzz(func(t *testing.T, data []byte, bounced bool) {
		s.net.t = t
		m := crossshard.Message{Source: 1, Payload: data}
		if bounced {
			m.Bounce = crossshard.Refused
		}
		s.block(data, m.Tx())
		supply := s.supply()
		require.EqualValues(t, 2*funds, supply.Held()+supply.Sent-supply.Received)
	})
}
