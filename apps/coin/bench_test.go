package coin_test

import (
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/apps/coin/internal/sigcheck"
)

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkTransfers takes blocks of transfers through all that a leader does with them, and
// compares that with checking their signatures alone.
func BenchmarkTransfers(b *testing.B) {
	const blockTxs, checkBatch, senders = 2000, 250, 40_000
	keys := make([]ed25519.PrivateKey, senders)
	for i := range keys {
		keys[i] = coin.KeyOnShard(fmt.Append(nil, i), 0, 1)
	}
	for _, accounts := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(accounts, " accounts"), func(b *testing.B) {
			genesis := coin.Genesis{Accounts: make([]coin.GenesisAccount, accounts)}
			for i := range genesis.Accounts {
				public := binary.BigEndian.AppendUint32(nil, uint32(i))
				if i < senders {
					public = keys[i][32:]
				}
				genesis.Accounts[i] = coin.GenesisAccount{Address: coin.AddressOf(public), Balance: 1 << 30}
			}
			app, ctx, random := openApp(b, b.TempDir()), b.Context(), rand.New(rand.NewPCG(1, 1))
			_, err := app.InitChain(ctx, initRequest(b, genesis, "bench"))
			require.NoError(b, err)

			var all, signatures time.Duration
			sent := 0
			for b.Loop() {
				b.StopTimer()
				txs, reqs, claims := make([][]byte, blockTxs), make([]*abci.RequestCheckTx, blockTxs), make([]sigcheck.Claim, blockTxs)
				for i := range txs {
					tx := coin.Tx{Kind: coin.KindTransfer, Nonce: uint64(sent / senders), Fee: 1, Amount: 1, To: genesis.Accounts[random.IntN(accounts)].Address}
					txs[i], err = tx.Sign(keys[sent%senders], coin.NetworkOf("bench"))
					require.NoError(b, err)
					unsigned := len(txs[i]) - 64
					reqs[i] = &abci.RequestCheckTx{Tx: txs[i]}
					claims[i] = sigcheck.Claim{
						Key: [32]byte(txs[i][2:]), Signature: [64]byte(txs[i][unsigned:]),
						Message: append([]byte("shardmint/coin/tx/v1\x00\x05bench"), txs[i][:unsigned]...),
					}
					sent++
				}
				start := cpuTime(b)
				for i := 0; i < blockTxs; i += checkBatch {
					require.True(b, sigcheck.Verify(claims[i:][:checkBatch])[0])
				}
				signatures += cpuTime(b) - start

				b.StartTimer()
				start = cpuTime(b)
				for i := 0; i < blockTxs; i += checkBatch {
					_, err := app.CheckTxBatch(ctx, reqs[i:][:checkBatch])
					require.NoError(b, err)
				}
				lead(b, app, txs)
				all += cpuTime(b) - start
			}
			b.ReportMetric(float64(all.Microseconds())/float64(sent), "cpu-µs/transfer")
			b.ReportMetric(float64(signatures.Microseconds())/float64(sent), "cpu-µs/signature")
			b.ReportMetric(float64(all)/float64(signatures), "signatures/transfer")
		})
	}
}

func lead(b *testing.B, app *coin.App, txs [][]byte) {
	ctx := b.Context()
	proposal, err := app.PrepareProposal(ctx, &abci.RequestPrepareProposal{Txs: txs, MaxTxBytes: 8 << 20})
	require.NoError(b, err)
	require.Equal(b, len(txs), len(proposal.Txs))
	verdict, err := app.ProcessProposal(ctx, &abci.RequestProcessProposal{Txs: proposal.Txs})
	require.NoError(b, err)
	require.True(b, verdict.IsAccepted())
	_, err = app.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{Txs: proposal.Txs, ProposerAddress: founder.address[:]})
	require.NoError(b, err)
	_, err = app.Commit(ctx, &abci.RequestCommit{})
	require.NoError(b, err)
}
