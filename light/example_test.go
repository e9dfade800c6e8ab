package light_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
	"github.com/shardmint/shardmint/light"
	"github.com/shardmint/shardmint/node"
	"github.com/shardmint/shardmint/wire"
)

func Example() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	genesis, peers, trusted, stop := startKVStore(ctx, "colour=blue")
	defer stop()

	client, err := light.Open(ctx, light.Config{Genesis: genesis, Peers: peers, TrustHeight: trusted.Height, TrustHash: trusted.Hash})
	if err != nil {
		log.Panic(err)
	}
	defer client.Close()

	for _, key := range []string{"colour", "shape"} {
		value, err := client.Query(ctx, 0, light.Query{Key: []byte(key)})
		if err != nil {
			log.Panic(err)
		}
		fmt.Printf("%s is proven to be %q\n", key, value.Bytes)
	}
	// Output:
	// colour is proven to be "blue"
	// shape is proven to be ""
}

// startKVStore stands in for a real network: it runs one miner on loopback, and commits a transaction.
func startKVStore(ctx context.Context, tx string) (genesis *config.Genesis, peers []string, trusted wire.Tip, stop func()) {
	dir := must(os.MkdirTemp("", "light-example-"))
	network := must(testnet.Generate(testnet.Options{
		Dir: dir, Shards: 1, Miners: 1, App: "kvstore", Ports: must(testnet.FreePorts(1)),
		Config: func(_ int, settings *config.Config) { nodetest.Quicken(settings) },
	}))
	miner := must(node.Start(node.Config{Home: string(network.Nodes[0].Home)}))
	awaitHeight := func(height int64) {
		for miner.Tips()[0].Height < height && ctx.Err() == nil {
			time.Sleep(10 * time.Millisecond)
		}
	}
	awaitHeight(1)
	awaitHeight(must(must(rpchttp.New(miner.RPCURL(), "/websocket")).BroadcastTxCommit(ctx, []byte(tx))).Height)
	return network.Genesis, miner.Addrs(), miner.Tips()[0], func() {
		_ = miner.Close()
		_ = os.RemoveAll(dir)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}
