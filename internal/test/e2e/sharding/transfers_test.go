package sharding

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// measured keeps a network of many nodes from taking the whole machine.
func measured(_ int, settings *config.Config) {
	settings.Consensus.BlockInterval = 150 * time.Millisecond
}

func TestCoinsAreConservedWhileMinersStopAndRestart(t *testing.T) {
	t.Parallel()
	const gateway = 12
	o := layout(3, 4)
	o.HeaderNodes, o.Config = 1, measured
	b := newBank(t, o)
	b.Nodes[gateway].Settings.RPC.CommitTimeout = 2 * time.Second
	b.startAll()

	// A pending transaction is lost if every mempool that has it stops. A wallet then sends the same
	// bytes again, until its nonce shows that they were committed.
	l := b.startLoad(func(ctx context.Context, account int, tx []byte) error {
		ctx, cancel := context.WithTimeout(ctx, nodetest.Patience)
		defer cancel()
		for client := b.Client(gateway, b.shardOf(account)); ; time.Sleep(50 * time.Millisecond) {
			err := outcome(client.BroadcastTxCommit(ctx, tx))
			if err == nil || ctx.Err() != nil {
				return err
			}
			if now, err := b.account(ctx, gateway, account); err == nil && now.Nonce == b.nonces[account] {
				return nil
			}
		}
	})
	l.awaitMore(2)
	for _, oneOfEachShard := range [][]int{{0, 5, 10}, {1, 6, 11}} {
		b.Stop(oneOfEachShard...)
		l.awaitMore(3)
		b.Start(oneOfEachShard...)
	}
	b.Stop(4, 5, 6, 7)
	b.AwaitBlocks(gateway, 2, 3)
	b.Start(4, 5, 6, 7)
	l.awaitMore(3)
	l.audit(gateway)
}

func TestBacklogOfAStoppedShardIsBoundedThenDelivered(t *testing.T) {
	t.Parallel()
	const limit, sent, amount = 4, 9, 100
	o := layout(2, 1)
	o.Genesis = func(g *config.Genesis) { g.CrossShard.MaxBacklogMessages = limit }
	b := newBank(t, o)
	b.startAll()
	b.Stop(1)

	var hashes [][]byte
	for range sent {
		hashes = append(hashes, b.send(0, 0, b.transfer(1, amount)).Hash)
	}
	for _, hash := range hashes[limit:] {
		require.Equal(t, "backlog", b.awaitMessage(0, hash, rpcresult.Bounced).Reason)
	}
	b.awaitBalance(0, 0, testnet.Balance-limit*amount)

	b.Start(1)
	for _, hash := range hashes[:limit] {
		b.awaitMessage(0, hash, rpcresult.Delivered)
	}
	b.awaitBalance(0, 1, testnet.Balance+limit*amount)
	b.awaitSupply(0)

	// Once the acknowledgement is in one of the source's blocks, the channel has room again.
	nodetest.Await(t, "room in the channel", func() bool {
		var result rpcresult.Messages
		require.NoError(t, b.get(t.Context(), 0, "/message?hash=0x"+b.send(0, 0, b.transfer(1, amount)).Hash.String(), &result))
		return result.Messages[0].Status != rpcresult.Bounced
	})
	b.awaitBalance(0, 1, testnet.Balance+(limit+1)*amount)
}
