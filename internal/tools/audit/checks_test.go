package audit

import (
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// soundRecord is two nodes with two blocks of one shard, the first of which has a transfer of 7.
func soundRecord(t *testing.T) (r *Record, from, to coin.Address) {
	l := NewLoad(1, 1, 2)
	from, to = l.accounts[0].Address, l.accounts[1].Address
	tx, err := coin.Tx{Kind: coin.KindTransfer, To: to, Amount: 7}.Sign(l.accounts[0].Key, coin.Network{ChainID: "test", Shards: 1})
	require.NoError(t, err)
	l.acked[crypto.Sum(tx)] = place{0, 1}

	r = NewRecord(l, NewVotes())
	for range 2 {
		chain := []Header{{Own: rpcresult.Header{Hash: []byte{1}}}, {Own: rpcresult.Header{Hash: []byte{2}}}}
		chain[0].Header.Height, chain[1].Header.Height = 1, 2
		r.Headers = append(r.Headers, [][]Header{chain})
		r.Logs = append(r.Logs, `{"level":"WARN","msg":"the shard is not advancing"}`+"\n")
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
	secondNode := func(node int, _ string) bool { return node == 1 }
	against := func(miner string) []evidence {
		e := make([]evidence, 1)
		e[0].Value.Vote.Miner = miner
		return e
	}
	for name, test := range map[string]struct {
		change func(*Record)
		want   error
	}{
		"nothing":            {func(*Record) {}, nil},
		"a fork":             {func(r *Record) { r.Headers[1][0][1].Own.Hash = []byte{3} }, ErrFork},
		"a node behind":      {func(r *Record) { r.Headers[1][0] = r.Headers[1][0][:1] }, ErrBehind},
		"a lost transfer":    {func(r *Record) { r.blocks[0][0] = block{} }, ErrTransaction},
		"a moved transfer":   {func(r *Record) { r.blocks[0] = []block{{}, r.blocks[0][0]} }, ErrTransaction},
		"a transfer twice":   {func(r *Record) { r.blocks[0][1] = r.blocks[0][0]; clear(r.acked) }, ErrTransaction},
		"a made-up one":      {func(r *Record) { r.blocks[0][1].Block.Data.Txs = [][]byte{{1}} }, ErrTransaction},
		"minted coins":       {func(r *Record) { r.supplies[0].Balances++ }, ErrSupply},
		"a stuck message":    {func(r *Record) { r.supplies[0].Sent++ }, ErrSupply},
		"a missing credit":   {func(r *Record) { r.accounts[to] = coin.Account{Balance: testnet.Balance} }, ErrSupply},
		"swapped balances":   {func(r *Record) { r.accounts[to], r.accounts[from] = r.accounts[from], r.accounts[to] }, ErrSupply},
		"a vote seen again":  {func(r *Record) { r.votes.add(vote, "x"); r.votes.add(vote, "x") }, nil},
		"two votes":          {func(r *Record) { r.votes.add(vote, "x"); r.votes.add(vote, "y") }, ErrSignedTwice},
		"two values in BA":   {func(r *Record) { r.votes.add(ballot{}, "x"); r.votes.add(ballot{}, "y") }, nil},
		"logged evidence":    {func(r *Record) { r.Logs[1] += `{"level":"WARN","msg":"a member signed twice"}` }, ErrSignedTwice},
		"evidence":           {func(r *Record) { r.blocks[0][1].Block.Evidence.Evidence = against("A") }, ErrSignedTwice},
		"a cheat's evidence": {func(r *Record) { r.blocks[0][1].Block.Evidence.Evidence, r.Cheats = against("A"), []string{"A"} }, nil},
		"another's evidence": {func(r *Record) { r.blocks[0][1].Block.Evidence.Evidence, r.Cheats = against("B"), []string{"A"} }, ErrSignedTwice},
		"pruned headers":     {func(r *Record) { r.Headers[1][0] = r.Headers[1][0][1:] }, nil},
		"a panic":            {func(r *Record) { r.Logs[0] += "panic: oh\n" }, ErrLog},
		"the filled disk":    {func(r *Record) { r.Logs[1], r.Excused = diskFull, secondNode }, nil},
		"another full disk":  {func(r *Record) { r.Logs[0], r.Excused = diskFull, secondNode }, ErrLog},
	} {
		t.Run(name, func(t *testing.T) {
			r, _, _ := soundRecord(t)
			test.change(r)
			require.ErrorIs(t, r.Audit(), test.want)
		})
	}
}
