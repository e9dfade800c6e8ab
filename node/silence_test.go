package node_test

import (
	"testing"
	"time"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/nodetest"
)

func TestLogsSayWhyAShardIsNotAdvancing(t *testing.T) {
	t.Parallel()
	const headerNode = 4
	options := kvstoreNetwork(1, 4, 1)
	options.Config = func(i int, settings *config.Config) {
		if settings.Consensus.RoundTimeout = 500 * time.Millisecond; i == headerNode {
			settings.Consensus.RoundTimeout = time.Millisecond // It only sets how soon this node speaks up.
		}
	}
	net := nodetest.New(t, options)
	address := func(i int) string { return net.Nodes[i].MinerKey.PublicKey().Address().String() }

	net.Start(headerNode, 0, 1)
	net.Logs().Await(0, "the shard is not advancing", "shard=0", "none from", address(2), address(3))
	net.Logs().Await(headerNode, "no new header of the shard", "shard=0", "cause=")

	net.Start(2)
	net.Logs().Await(headerNode, "the shard's headers are coming again", "shard=0")
}
