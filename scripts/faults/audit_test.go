package main

import (
	"encoding/json"
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/rpcresult"
	"github.com/shardmint/shardmint/internal/testnet"
)

// soundRecord is two nodes with two blocks of one shard, the first of which has a transfer of 7.
func soundRecord(t *testing.T) (r *record, from, to coin.Address) {
	l := newLoad(1, 1, 2)
	from, to = l.accounts[0].Address, l.accounts[1].Address
	tx, err := coin.Tx{Kind: coin.KindTransfer, To: to, Amount: 7}.Sign(l.accounts[0].Key, coin.Network{ChainID: "test", Shards: 1})
	require.NoError(t, err)
	l.acked[crypto.Sum(tx)] = place{0, 1}

	r = newRecord(l, newVoteLog())
	for range 2 {
		r.headers = append(r.headers, [][]header{{{Own: rpcresult.Header{Hash: []byte{1}}}, {Own: rpcresult.Header{Hash: []byte{2}}}}})
		r.logs = append(r.logs, `{"level":"WARN","msg":"the shard is not advancing"}`+"\n")
	}
	r.blocks = [][]block{make([]block, 2)}
	r.blocks[0][0].Block.Data.Txs = [][]byte{tx}
	r.supplies = []coin.Supply{{Balances: 2 * testnet.Balance}}
	r.accounts = map[coin.Address]coin.Account{from: {Balance: testnet.Balance - 7, Nonce: 1}, to: {Balance: testnet.Balance + 7}}
	return r, from, to
}

func TestTheAuditFindsEachBreach(t *testing.T) {
	const diskFull = `{"level":"ERROR","err":"the disk is almost full"}` + "\n"
	_, from, to := soundRecord(t)
	vote := ballot{height: 1, step: cmtproto.PrevoteType, miner: "A"}
	for name, test := range map[string]struct {
		change func(*record)
		want   error
	}{
		"nothing":           {func(*record) {}, nil},
		"a fork":            {func(r *record) { r.headers[1][0][1].Own.Hash = []byte{3} }, errFork},
		"a node behind":     {func(r *record) { r.headers[1][0] = r.headers[1][0][:1] }, errBehind},
		"a lost transfer":   {func(r *record) { r.blocks[0][0] = block{} }, errTransaction},
		"a moved transfer":  {func(r *record) { r.blocks[0] = []block{{}, r.blocks[0][0]} }, errTransaction},
		"a transfer twice":  {func(r *record) { r.blocks[0][1] = r.blocks[0][0]; clear(r.acked) }, errTransaction},
		"a made-up one":     {func(r *record) { r.blocks[0][1].Block.Data.Txs = [][]byte{{1}} }, errTransaction},
		"minted coins":      {func(r *record) { r.supplies[0].Balances++ }, errSupply},
		"a stuck message":   {func(r *record) { r.supplies[0].Sent++ }, errSupply},
		"a missing credit":  {func(r *record) { r.accounts[to] = coin.Account{Balance: testnet.Balance} }, errSupply},
		"swapped balances":  {func(r *record) { r.accounts[to], r.accounts[from] = r.accounts[from], r.accounts[to] }, errSupply},
		"a vote seen again": {func(r *record) { r.votes.add(vote, "x"); r.votes.add(vote, "x") }, nil},
		"two votes":         {func(r *record) { r.votes.add(vote, "x"); r.votes.add(vote, "y") }, errSignedTwice},
		"two values in BA":  {func(r *record) { r.votes.add(ballot{}, "x"); r.votes.add(ballot{}, "y") }, nil},
		"logged evidence":   {func(r *record) { r.logs[1] += `{"level":"WARN","msg":"a member signed twice"}` }, errSignedTwice},
		"evidence":          {func(r *record) { r.blocks[0][1].Block.Evidence.Evidence = []json.RawMessage{nil} }, errSignedTwice},
		"a panic":           {func(r *record) { r.logs[0] += "panic: oh\n" }, errLog},
		"the filled disk":   {func(r *record) { r.logs[1], r.smallDisk = diskFull, 1 }, nil},
		"another full disk": {func(r *record) { r.logs[0], r.smallDisk = diskFull, 1 }, errLog},
	} {
		t.Run(name, func(t *testing.T) {
			r, _, _ := soundRecord(t)
			test.change(r)
			require.ErrorIs(t, r.audit(), test.want)
		})
	}
}
